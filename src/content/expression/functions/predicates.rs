//! The tests that follow `is`, and the filters that decide or choose.

use minijinja::value::ValueKind;
use minijinja::{Error, Value};

use super::operators::{arithmetic, compare, contains};
use super::{Call, Function, text};
use crate::content::expression::convert::{as_number, is_absent, is_number, to_number};
use crate::content::expression::errors::not_a;

const IS_NUMBER: Function = Function::new("is_number", &[], |call| Ok(as_number(call.subject).is_some().into()));

pub const FILTERS: &[Function] = &[
    IS_NUMBER,
    Function::new("bool", &["default?"], boolean),
    Function::new("default d", &["default_value?", "boolean?"], |call| {
        let is_missing = is_absent(call.subject) || (call.flag("boolean") && !call.subject.is_true());
        Ok(if is_missing {
            call.arguments.get("default_value").cloned().unwrap_or("".into())
        } else {
            call.subject.clone()
        })
    }),
    Function::new("iif", &["if_true?", "if_false?", "if_none?"], |call| {
        let holds = call.subject.is_true();
        let if_none = call.arguments.get("if_none").filter(|_| is_absent(call.subject));
        Ok(if_none.or(call.arguments.get(if holds { "if_true" } else { "if_false" })).cloned().unwrap_or(holds.into()))
    }),
];

pub const TESTS: &[Function] = &[
    IS_NUMBER,
    Function::new("boolean", &[], |call| Ok((call.subject.kind() == ValueKind::Bool).into())),
    Function::new("contains", &["value"], |call| Ok(contains(call.state, call.subject, &call.value("value"))?.into())),
    Function::new("defined", &[], |call| Ok((!call.subject.is_undefined()).into())),
    Function::new("divisibleby", &["num"], |call| has_remainder(call, &call.value("num"), 0)),
    Function::new("endingwith", &["text"], text::ends_with),
    Function::new("eq equalto ==", &["other"], |call| compared(call, "==")),
    Function::new("even", &[], |call| has_remainder(call, &2.into(), 0)),
    Function::new("false", &[], |call| Ok((call.subject.kind() == ValueKind::Bool && !call.subject.is_true()).into())),
    Function::new("float", &[], |call| Ok((is_number(call.subject) && !is_integer(call.subject)).into())),
    Function::new("ge >=", &["other"], |call| compared(call, ">=")),
    Function::new("gt greaterthan >", &["other"], |call| compared(call, ">")),
    Function::new("in", &["seq"], |call| Ok(contains(call.state, &call.value("seq"), call.subject)?.into())),
    Function::new("integer", &[], |call| Ok(is_integer(call.subject).into())),
    Function::new("iterable", &[], |call| Ok(call.subject.len().is_some().into())),
    Function::new("le <=", &["other"], |call| compared(call, "<=")),
    Function::new("lt lessthan <", &["other"], |call| compared(call, "<")),
    Function::new("mapping", &[], |call| Ok((call.subject.kind() == ValueKind::Map).into())),
    Function::new("ne !=", &["other"], |call| compared(call, "!=")),
    Function::new("none", &[], |call| Ok(is_absent(call.subject).into())),
    Function::new("number", &[], |call| Ok(is_number(call.subject).into())),
    Function::new("odd", &[], |call| has_remainder(call, &2.into(), 1)),
    Function::new("sequence list", &[], |call| {
        Ok(matches!(call.subject.kind(), ValueKind::Seq | ValueKind::Iterable).into())
    }),
    Function::new("startingwith", &["text"], text::starts_with),
    Function::new("string", &[], |call| Ok(call.subject.as_str().is_some().into())),
    Function::new("true", &[], |call| Ok((call.subject.kind() == ValueKind::Bool && call.subject.is_true()).into())),
    Function::new("undefined", &[], |call| Ok(call.subject.is_undefined().into())),
];

/// Takes the words that Home Assistant takes. Any other is an error, so that `unavailable` is neither.
fn boolean(call: &Call) -> Result<Value, Error> {
    match call.subject.as_str().map(|word| word.trim().to_lowercase()).as_deref() {
        Some("true" | "yes" | "on" | "enable") => Ok(true.into()),
        Some("false" | "no" | "off" | "disable") => Ok(false.into()),
        _ => as_number(call.subject).map(|it| it.is_true().into()).ok_or_else(|| not_a("yes or a no", call.subject)),
    }
}

fn is_integer(value: &Value) -> bool {
    is_number(value) && as_number(value).is_some_and(|number| number.is_integer())
}

fn compared(call: &Call, symbol: &str) -> Result<Value, Error> {
    Ok(compare(call.subject, symbol, &call.value("other"))?.into())
}

fn has_remainder(call: &Call, divisor: &Value, remainder: i64) -> Result<Value, Error> {
    Ok((arithmetic(&to_number(call.subject)?, "%", &to_number(divisor)?)? == remainder.into()).into())
}
