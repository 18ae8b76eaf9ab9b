//! The filters for numbers.

use minijinja::{Error, Value};

use super::operators::arithmetic;
use super::{Call, Function};
use crate::content::expression::convert::{to_float, to_integer, to_number};
use crate::content::expression::errors::{invalid, not_a, too_large};
use crate::content::variable::{self, MAX_DECIMALS};

pub const ROUNDING_METHODS: [&str; 4] = ["common", "ceil", "floor", "half"];

pub const FILTERS: &[Function] = &[
    Function::new("abs", &[], |call| minijinja::filters::abs(to_number(call.subject)?)),
    Function::new("add", &["amount", "default?"], |call| with_amount(call, "+")),
    Function::new("float", &["default?"], |call| Ok(to_float(call.subject)?.into())),
    Function::new("int", &["default?", "base?"], int),
    Function::new("multiply", &["amount", "default?"], |call| with_amount(call, "*")),
    Function::new("number", &["decimals?", "point?", "thousands?", "default?"], number),
    Function::new("round", &["precision?", "method?", "default?"], round),
    Function::new("sqrt", &["default?"], |call| Ok(to_float(call.subject)?.sqrt().into())),
];

fn with_amount(call: &Call, symbol: &str) -> Result<Value, Error> {
    arithmetic(&to_float(call.subject)?.into(), symbol, &to_number(&call.value("amount"))?)
}

fn int(call: &Call) -> Result<Value, Error> {
    let (base, prefix) = match call.integer_or("base", 10)? {
        10 => return Ok(to_integer(call.subject)?.into()),
        2 => (2, "0b"),
        8 => (8, "0o"),
        16 => (16, "0x"),
        base @ 3..=36 => (base as u32, ""),
        _ => return Err(invalid("`base` is 2 to 36".to_owned())),
    };
    let digits = call.text()?.trim().to_lowercase();
    let integer = i64::from_str_radix(digits.strip_prefix(prefix).unwrap_or(&digits), base);
    integer.map(Value::from).map_err(|_| not_a("number", call.subject))
}

/// As in Home Assistant, the result is an integer if no decimals are asked for. A half goes to the even digit.
fn round(call: &Call) -> Result<Value, Error> {
    let (value, precision) = (to_float(call.subject)?, call.integer_or("precision", 0)?.clamp(-18, 18) as i32);
    // Shifting in decimal keeps 1.1 from becoming 110.00000000000001, which would round up.
    let shift = |value: f64, places: i32| format!("{value}e{places}").parse().unwrap_or(value);
    let rounded = match &*call.text_or("method", "common")? {
        "half" => (value * 2.0).round_ties_even() / 2.0,
        "ceil" => shift(shift(value, precision).ceil(), -precision),
        "floor" => shift(shift(value, precision).floor(), -precision),
        "common" if precision < 0 => shift(shift(value, precision).round_ties_even(), -precision),
        "common" => format!("{value:.*}", precision as usize).parse().unwrap_or(value),
        other => return Err(invalid(format!("`{other:.40}` is not a way to round"))),
    };
    let rounded = Value::from(rounded + 0.0);
    if precision <= 0 || to_number(call.subject)?.is_integer() { Ok(to_integer(&rounded)?.into()) } else { Ok(rounded) }
}

/// `1234.5 | number(2, ',', '.')` gives `1.234,50`.
fn number(call: &Call) -> Result<Value, Error> {
    let (point, thousands) = (call.text_or("point", ".")?, call.text_or("thousands", "")?);
    let decimals = u8::try_from(call.integer_or("decimals", 0)?).ok();
    let Some(decimals) = decimals.filter(|it| *it <= MAX_DECIMALS && point.len() <= 8 && thousands.len() <= 8) else {
        return Err(too_large(format!("`number` takes 0 to {MAX_DECIMALS} decimals, and short separators")));
    };
    let rounded = variable::round(to_float(call.subject)?, decimals);
    let (whole, fraction) = rounded.split_once('.').unwrap_or((&rounded, ""));
    let mut text = String::new();
    for (index, c) in whole.char_indices() {
        if (whole.len() - index) % 3 == 0 && text.ends_with(|c: char| c.is_ascii_digit()) {
            text += &thousands;
        }
        text.push(c);
    }
    Ok(if fraction.is_empty() { text } else { format!("{text}{point}{fraction}") }.into())
}
