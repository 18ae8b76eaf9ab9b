//! The operators. minijinja's own do not take text for a number, order any two values, and repeat a list without
//! charging fuel, so translated code calls these.

use minijinja::value::{Rest, ValueKind};
use minijinja::{Environment, Error, State, Value};

use super::{MAX_PADDING, format};
use crate::content::expression::clock::Time;
use crate::content::expression::convert::{
    as_number, equal, is_absent, order, own_text, to_float, to_integer, to_items, to_number, to_sequence, to_text,
};
use crate::content::expression::errors::{invalid, not_a, too_large};

pub fn add_to(jinja: &mut Environment) {
    jinja.add_function("calculate", calculate);
    jinja.add_function("compare", compare_chain);
    jinja.add_function("contains", contains);
    jinja.add_function("item", item);
    jinja.add_function("own_text", |value: &Value| own_text(value.clone()));
    jinja.add_function("repeat", repeat);
    jinja.add_function("concatenate", |left: &Value, right: &Value| Ok(to_text(left)?.into_owned() + &to_text(right)?));
    jinja.add_function("as_number", |value: &Value| to_number(value));
    jinja.add_function("as_sequence", |value: &Value| to_sequence(value));
    jinja.add_function("as_index", |value: &Value| Some(value).filter(|it| !it.is_none()).map(to_integer).transpose());
}

/// Evaluates `+ - * / // % **` on whatever Python allows them for.
pub fn calculate(state: &State, left: &Value, symbol: &str, right: &Value) -> Result<Value, Error> {
    let is_list = |value: &Value| matches!(value.kind(), ValueKind::Seq | ValueKind::Iterable);
    let is_word = |value: &Value| value.as_str().is_some() && as_number(value).is_none();
    match (left.as_str(), symbol, right.as_str()) {
        (Some(left), "+", Some(right)) => Ok([left, right].concat().into()),
        (_, "+", _) if is_list(left) && is_list(right) => {
            Ok([to_items(state, left)?, to_items(state, right)?].concat().into())
        }
        (_, "*", _) if is_list(left) || is_list(right) => {
            Err(too_large("`*` repeats only text, not a list".to_owned()))
        }
        (_, "*", _) if is_word(left) && right.is_integer() => repeat(left, right),
        (_, "*", _) if is_word(right) && left.is_integer() => repeat(right, left),
        (Some(pattern), "%", _) if pattern.contains('%') => {
            let values = if is_list(right) { to_items(state, right)? } else { vec![right.clone()] };
            format::percent_style(pattern, &values, &|key| right.get_attr(key).ok()).map(Value::from)
        }
        _ => arithmetic(&to_number(left)?, symbol, &to_number(right)?),
    }
}

/// As in Python, `//` rounds down, and the result of `%` has the sign of the divisor.
pub fn arithmetic(left: &Value, symbol: &str, right: &Value) -> Result<Value, Error> {
    let (first, second) = (to_float(left)?, to_float(right)?);
    if second == 0.0 && matches!(symbol, "/" | "//" | "%") {
        return Err(invalid("it divides by zero".to_owned()));
    }
    let integer = |value: &Value| i128::try_from(value.clone()).ok().filter(|_| value.is_integer());
    if let Some(exact) = integer(left).zip(integer(right)).and_then(|(left, right)| whole(left, symbol, right)) {
        return Ok(i64::try_from(exact).map_or(exact.into(), Value::from));
    }
    let remainder = || match first % second {
        rest if rest != 0.0 && (rest < 0.0) != (second < 0.0) => rest + second,
        rest => rest,
    };
    let result = match symbol {
        "+" => first + second,
        "-" => first - second,
        "*" => first * second,
        "/" => first / second,
        "//" => ((first - remainder()) / second).round(),
        "%" => remainder(),
        _ => first.powf(second),
    };
    Ok(Value::from(result + 0.0))
}

/// `None` if the result is not an integer, or is too large for one.
fn whole(left: i128, symbol: &str, right: i128) -> Option<i128> {
    let remainder = || left.checked_rem(right)?.checked_add(right)?.checked_rem(right);
    match symbol {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "//" => left.checked_sub(remainder()?)?.checked_div(right),
        "%" => remainder(),
        "**" => left.checked_pow(right.try_into().ok()?),
        _ => None,
    }
}

fn repeat(text: &Value, times: &Value) -> Result<Value, Error> {
    let (text, times) = (to_text(text)?, to_float(times)?.max(0.0) as usize);
    if text.len().max(1).saturating_mul(times) > MAX_PADDING {
        return Err(too_large(format!("repeated text is over {MAX_PADDING} bytes")));
    }
    Ok(text.repeat(times).into())
}

/// Evaluates a chain such as `1, '<', x, '<=', 5`.
fn compare_chain(chain: Rest<Value>) -> Result<bool, Error> {
    for link in chain.windows(3).step_by(2) {
        if !compare(&link[0], link[1].as_str().unwrap_or_default(), &link[2])? {
            return Ok(false);
        }
    }
    Ok(true)
}

pub fn compare(left: &Value, symbol: &str, right: &Value) -> Result<bool, Error> {
    let order = match (left.downcast_object_ref::<Time>(), right.downcast_object_ref::<Time>()) {
        _ if matches!(symbol, "==" | "!=") => return Ok(equal(left, right) == (symbol == "==")),
        (Some(time), _) => time.order(right)?,
        (_, Some(time)) => time.order(left)?.reverse(),
        (None, None) => order(left, right)?,
    };
    Ok(match symbol {
        "<" => order.is_lt(),
        "<=" => order.is_le(),
        ">" => order.is_gt(),
        _ => order.is_ge(),
    })
}

/// Evaluates `wanted in container`.
pub fn contains(state: &State, container: &Value, wanted: &Value) -> Result<bool, Error> {
    if let Some(text) = to_sequence(container).as_str() {
        state.consume_fuel(text.len() as u64 / 64)?;
        return Ok(text.contains(&*to_text(wanted)?));
    }
    Ok(to_items(state, container)?.iter().any(|item| equal(item, wanted)))
}

/// Evaluates `container[key]`. It is undefined if there is no such item.
pub fn item(state: &State, container: &Value, key: &Value) -> Result<Value, Error> {
    if is_absent(container) {
        return Err(not_a("list or an object", container));
    }
    let container = to_sequence(container);
    let found = container.get_item(key)?;
    if !found.is_undefined() {
        return Ok(found);
    }
    match (container.kind(), as_number(key)) {
        (_, None) => Ok(found),
        (ValueKind::Map, Some(_)) => {
            let own_key = to_items(state, &container)?.into_iter().find(|own| equal(own, key));
            own_key.map_or(Ok(found), |key| container.get_item(&key))
        }
        (_, Some(index)) => container.get_item(&to_integer(&index)?.into()),
    }
}
