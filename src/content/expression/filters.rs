//! The filters, tests and functions that an expression may use. The cost of each is bounded.

use std::sync::LazyLock;

use minijinja::value::{Kwargs, Rest, ValueKind, ValueOrKwargs};
use minijinja::{Environment, Error, State, UndefinedBehavior, Value};

use super::clock;
use super::errors::{not_a, too_large};
use crate::content::variable::{MAX_DECIMALS, round};

/// A unit of fuel pays for one step, or for 64 bytes of text that a step makes.
const FUEL: u64 = 2000;
/// The longest text that `*`, or a width in a format, may ask for.
const MAX_PADDING: usize = 1000;

/// minijinja's own filters, and `number`.
pub const FILTERS: &[&str] = &[
    "abs",
    "bool",
    "capitalize",
    "count",
    "d",
    "default",
    "first",
    "float",
    "format",
    "int",
    "join",
    "last",
    "length",
    "lower",
    "max",
    "min",
    "number",
    "replace",
    "round",
    "sort",
    "split",
    "string",
    "sum",
    "title",
    "trim",
    "truncate",
    "upper",
];
pub const TIME_FILTERS: &[&str] = &[
    "strftime",
    "seconds_until",
    "minutes_until",
    "hours_until",
    "days_until",
    "seconds_since",
    "minutes_since",
    "hours_since",
    "days_since",
];
pub const TESTS: &[&str] = &[
    "boolean",
    "defined",
    "divisibleby",
    "endingwith",
    "even",
    "false",
    "float",
    "in",
    "integer",
    "mapping",
    "none",
    "number",
    "odd",
    "sequence",
    "startingwith",
    "string",
    "true",
    "undefined",
];
/// The methods of `now()`.
pub const METHODS: &[&str] = &["strftime", "weekday", "isoweekday"];

pub static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut jinja = Environment::new();
    jinja.set_fuel(Some(FUEL));
    jinja.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    jinja.add_function("compare", compare);
    jinja.add_function("multiply", multiply);
    jinja.add_filter("format", format);
    jinja.add_filter("number", number);
    jinja.add_filter("truncate", truncate);
    clock::add_filters(&mut jinja);
    super::vars::add_functions(&mut jinja);
    jinja
});

/// Takes a number, or text that spells one.
fn to_number(value: &Value) -> Result<f64, Error> {
    let number = match value.as_str() {
        Some(text) => text.trim().parse().ok(),
        None if value.kind() == ValueKind::Bool => Some(f64::from(value.is_true())),
        None => f64::try_from(value.clone()).ok(),
    };
    number.filter(|number| number.is_finite()).ok_or_else(|| not_a("number", value))
}

/// Evaluates a chain such as `1, '<', x, '<=', 5`. Text is ordered against text, and a number only against a number.
fn compare(chain: Rest<Value>) -> Result<bool, Error> {
    for link in chain.windows(3).step_by(2) {
        let (left, right) = (&link[0], &link[2]);
        let order = || match (left.as_str(), right.as_str()) {
            (Some(left), Some(right)) => Ok::<_, Error>(left.cmp(right)),
            // Adding zero makes -0 equal to 0.
            _ => Ok((to_number(left)? + 0.0).total_cmp(&(to_number(right)? + 0.0))),
        };
        let holds = match link[1].as_str() {
            Some("<") => order()?.is_lt(),
            Some("<=") => order()?.is_le(),
            Some(">") => order()?.is_gt(),
            Some(">=") => order()?.is_ge(),
            Some("==") => left == right,
            _ => left != right,
        };
        if !holds {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Multiplies numbers, or repeats text.
fn multiply(left: &Value, right: &Value) -> Result<Value, Error> {
    if left.as_object().is_some() || right.as_object().is_some() {
        return Err(too_large("`*` repeats only text, not a list".to_owned()));
    }
    if let Some((text, times)) = left.as_str().zip(Some(right)).or(right.as_str().zip(Some(left))) {
        let times = to_number(times)?.max(0.0) as usize;
        if text.len().max(1).saturating_mul(times) > MAX_PADDING {
            return Err(too_large(format!("repeated text is over {MAX_PADDING} bytes")));
        }
        return Ok(text.repeat(times).into());
    }
    let integer = |value: &Value| value.as_i64().filter(|_| value.is_integer());
    match integer(left).zip(integer(right)) {
        Some((left, right)) => Ok((i128::from(left) * i128::from(right)).into()),
        None => Ok((to_number(left)? * to_number(right)?).into()),
    }
}

/// Jinja's `format`, with a limit on widths and precisions.
fn format(state: &mut State, pattern: &Value, arguments: Rest<ValueOrKwargs>) -> Result<Value, Error> {
    for specifier in pattern.as_str().unwrap_or_default().split('%').skip(1) {
        let specifier =
            specifier.strip_prefix('(').and_then(|key| key.split_once(')')).map_or(specifier, |(_, rest)| rest);
        let sizes = specifier.split(char::is_alphabetic).next().unwrap_or_default();
        let mut sizes = sizes.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
        if sizes.any(|digits| !digits.parse().is_ok_and(|size: usize| size <= MAX_PADDING)) {
            return Err(too_large(format!("a width in the format is over {MAX_PADDING}")));
        }
    }
    minijinja::filters::format(state, pattern, arguments)
}

/// `1234.5 | number(2, ',', '.')` gives `1.234,50`.
fn number(
    value: &Value,
    decimals: Option<Value>,
    point: Option<&str>,
    thousands: Option<&str>,
    named: Kwargs,
) -> Result<String, Error> {
    let decimals = decimals.or(named.get("decimals")?).map_or(Ok(0.0), |decimals| to_number(&decimals))?;
    let point = point.or(named.get("point")?).unwrap_or(".");
    let thousands = thousands.or(named.get("thousands")?).unwrap_or("");
    named.assert_all_used()?;
    if !(0.0..=f64::from(MAX_DECIMALS)).contains(&decimals) || point.len() > 8 || thousands.len() > 8 {
        return Err(too_large(format!("`number` takes 0 to {MAX_DECIMALS} decimals, and short separators")));
    }
    let rounded = round(to_number(value)?, decimals as u8);
    let (whole, fraction) = rounded.split_once('.').unwrap_or((&rounded, ""));
    let mut text = String::new();
    for (index, c) in whole.char_indices() {
        if (whole.len() - index) % 3 == 0 && text.ends_with(|c: char| c.is_ascii_digit()) {
            text += thousands;
        }
        text.push(c);
    }
    Ok(if fraction.is_empty() { text } else { format!("{text}{point}{fraction}") })
}

/// Cuts text to `length` characters, of which the last are `end`.
fn truncate(text: String, length: usize, end: Option<&str>) -> String {
    if text.chars().count() <= length {
        return text;
    }
    let end = end.unwrap_or("...");
    text.chars().take(length.saturating_sub(end.chars().count())).chain(end.chars()).take(length).collect()
}
