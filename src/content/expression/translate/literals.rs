//! Checks the texts that tell a function what to do, such as a format or the name of a test. A mistake in one would
//! otherwise show only as a fallback, once a value has come.

use minijinja::machinery::ast::Expr;
use minijinja::{Error, ErrorKind, Value};

use crate::content::expression::functions::format::{brace_style, percent_style};
use crate::content::expression::functions::{Arguments, Function, Notation, ROUNDING_METHODS};
use crate::content::expression::{clock, describe};
use crate::input::{Invalid, Reason, suggest};

fn text_of<'a>(tree: &'a Expr) -> Option<&'a str> {
    match tree {
        Expr::Const(constant) => constant.value.as_str(),
        _ => None,
    }
}

fn refuse(error: Error) -> Invalid {
    let reason = if error.kind() == ErrorKind::OutOfFuel { Reason::TooLarge } else { Reason::InvalidValue };
    reason.because(describe(&error))
}

fn samples(count: usize) -> Vec<Value> {
    vec![Value::from(1); count]
}

/// Checks the format in `'%.1f' % value`.
pub fn check_operation(left: &Expr, symbol: &str, right: &Expr) -> Result<(), Invalid> {
    let Some(pattern) = text_of(left).filter(|_| symbol == "%") else { return Ok(()) };
    let count = match right {
        Expr::Tuple(tuple) => tuple.items.len(),
        Expr::List(list) => list.items.len(),
        _ => 1,
    };
    percent_style(pattern, &samples(count), &|_| Some(1.into())).map(drop).map_err(refuse)
}

pub fn check_call(
    notation: Notation,
    function: &Function,
    subject: Option<&Expr>,
    arguments: &Arguments<&Expr>,
) -> Result<(), Invalid> {
    let text = |parameter| arguments.get(parameter).and_then(|tree| text_of(tree));
    match function.name() {
        "format" => {
            let Some(pattern) = subject.and_then(text_of) else { return Ok(()) };
            let style = if notation == Notation::Method { brace_style } else { percent_style };
            style(pattern, &samples(arguments.rest.len()), &|key| arguments.get(key).map(|_| 1.into()))
                .map_err(refuse)?;
        }
        "map" => check_map(arguments)?,
        _ => {}
    }
    if let Some(name) = text("test") {
        let test = Notation::Test.find(name)?;
        test.bind(arguments.rest.clone(), Vec::new()).map_err(|cause| Reason::InvalidValue.because(cause))?;
    }
    if let Some(format) = text("format") {
        clock::parse_format(format).map_err(refuse)?;
    }
    if let Some(method) = text("method").filter(|method| !ROUNDING_METHODS.contains(method)) {
        return Err(
            Reason::InvalidValue.because(format!("`round` has no method {}", suggest(method, ROUNDING_METHODS)))
        );
    }
    if text("sep") == Some("") {
        return Err(
            Reason::InvalidValue.because("`split` needs a separator that is not empty; `list` gives characters")
        );
    }
    Ok(())
}

fn check_map(arguments: &Arguments<&Expr>) -> Result<(), Invalid> {
    let Some((name, rest)) = arguments.rest.split_first() else {
        let is_known = arguments.named.iter().all(|(name, _)| matches!(*name, "attribute" | "default"));
        let cause = "`map` takes the name of a filter, or `attribute` and `default`";
        return arguments
            .get("attribute")
            .filter(|_| is_known)
            .map(drop)
            .ok_or_else(|| Reason::InvalidValue.because(cause));
    };
    let Some(name) = text_of(name) else { return Ok(()) };
    let filter = Notation::Filter.find(name)?;
    let bound = filter.bind(rest.to_vec(), arguments.named.clone());
    check_call(Notation::Filter, filter, None, &bound.map_err(|cause| Reason::InvalidValue.because(cause))?)
}
