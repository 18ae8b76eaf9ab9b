//! The filters and methods for lists and objects. A list of numbers may hold text that spells them.

use std::collections::BTreeSet;

use minijinja::value::ValueKind;
use minijinja::{Error, Value};

use super::operators::{arithmetic, contains, item};
use super::{Call, Function, Notation, text};
use crate::content::expression::convert::{SortKey, equal, own_text, to_float, to_number, to_sequence, to_text};
use crate::content::expression::errors::{invalid, not_a};

const ITEMS: Function = Function::new("items", &[], |call| members(call, |key, value| vec![key, value].into()));

pub const FILTERS: &[Function] = &[
    ITEMS,
    Function::new("average", &["default?"], average),
    Function::new("contains", &["value"], |call| Ok(contains(call.state, call.subject, &call.value("value"))?.into())),
    Function::new("first", &[], |call| at_end(call, 0)),
    Function::new("join", &["d?", "attribute?"], |call| text::join(call, &attributes(call)?, &call.text_or("d", "")?)),
    Function::new("last", &[], |call| at_end(call, -1)),
    Function::new("length count", &[], |call| {
        to_sequence(call.subject).len().map(Value::from).ok_or_else(|| not_a("list or a text", call.subject))
    }),
    Function::new("list", &[], |call| Ok(call.items()?.into())),
    Function::new("map", &["*"], map),
    Function::new("max", &["case_sensitive?", "attribute?"], |call| extreme(call, true)),
    Function::new("min", &["case_sensitive?", "attribute?"], |call| extreme(call, false)),
    Function::new("reject", &["test?", "*"], |call| select(call, false)),
    Function::new("rejectattr", &["attribute", "test?", "*"], |call| select(call, false)),
    Function::new("reverse", &[], |call| match to_sequence(call.subject).as_str() {
        Some(text) => Ok(text.chars().rev().collect::<String>().into()),
        None => Ok(call.items()?.into_iter().rev().collect()),
    }),
    Function::new("select", &["test?", "*"], |call| select(call, true)),
    Function::new("selectattr", &["attribute", "test?", "*"], |call| select(call, true)),
    Function::new("sort", &["reverse?", "case_sensitive?", "attribute?"], sort),
    Function::new("sum", &["attribute?", "start?"], sum),
    Function::new("unique", &["case_sensitive?", "attribute?"], unique),
];

pub const METHODS: &[Function] = &[
    ITEMS,
    Function::new("count", &["value"], count),
    Function::new("get", &["key", "otherwise?"], get),
    Function::new("index", &["value"], index),
    Function::new("keys", &[], |call| members(call, |key, _| key)),
    Function::new("values", &[], |call| members(call, |_, value| value)),
];

/// Follows a path such as `stop.name` or `0`. The result is undefined if the item has no such part.
fn follow(call: &Call, start: &Value, path: &str) -> Result<Value, Error> {
    let mut value = start.clone();
    for key in path.split('.') {
        call.state.consume_fuel(1)?;
        value = item(call.state, &value, &key.trim().into()).unwrap_or_default();
    }
    Ok(own_text(value))
}

/// Returns the item's `attribute` if the call names one, and otherwise the item.
fn attribute_of(call: &Call, item: &Value) -> Result<Value, Error> {
    call.optional("attribute").map_or(Ok(item.clone()), |path| follow(call, item, &to_text(path)?))
}

fn attributes(call: &Call) -> Result<Vec<Value>, Error> {
    call.items()?.iter().map(|item| attribute_of(call, item)).collect()
}

fn members(call: &Call, make: fn(Value, Value) -> Value) -> Result<Value, Error> {
    if call.subject.kind() != ValueKind::Map {
        return Err(not_a("JSON object", call.subject));
    }
    call.items()?.into_iter().map(|key| call.subject.get_item(&key).map(|value| make(key, value))).collect()
}

fn get(call: &Call) -> Result<Value, Error> {
    if call.subject.kind() != ValueKind::Map {
        return Err(not_a("JSON object", call.subject));
    }
    let found = item(call.state, call.subject, &call.value("key"))?;
    Ok(if found.is_undefined() {
        call.arguments.get("otherwise").cloned().unwrap_or(().into())
    } else {
        own_text(found)
    })
}

fn count(call: &Call) -> Result<Value, Error> {
    let wanted = call.value("value");
    Ok(match to_sequence(call.subject).as_str() {
        Some(text) => text.matches(&*to_text(&wanted)?).count().into(),
        None => call.items()?.iter().filter(|item| equal(item, &wanted)).count().into(),
    })
}

fn index(call: &Call) -> Result<Value, Error> {
    let wanted = call.value("value");
    let index = match to_sequence(call.subject).as_str() {
        Some(text) => text.find(&*to_text(&wanted)?).map(|at| text[..at].chars().count()),
        None => call.items()?.iter().position(|item| equal(item, &wanted)),
    };
    index.map(Value::from).ok_or_else(|| invalid("`index` does not find the value".to_owned()))
}

fn at_end(call: &Call, index: i64) -> Result<Value, Error> {
    let list = if call.subject.kind() == ValueKind::Map { call.items()?.into() } else { call.subject.clone() };
    item(call.state, &list, &index.into())
}

fn find_function(notation: Notation, name: &Value) -> Result<&'static Function, Error> {
    notation.find(&to_text(name)?).map_err(|error| invalid(error.message))
}

/// Either `map('round', 1)` or `map(attribute='line', default='?')`.
fn map(call: &Call) -> Result<Value, Error> {
    let Some((name, arguments)) = call.arguments.rest.split_first() else {
        let or_default = |value: Value| if value.is_undefined() { call.value("default") } else { value };
        return Ok(attributes(call)?.into_iter().map(or_default).collect());
    };
    let filter = find_function(Notation::Filter, name)?;
    let apply = |item| filter.call(call.state, item, arguments.to_vec(), call.arguments.named.clone());
    call.items()?.iter().map(apply).collect()
}

/// An item that the test cannot judge, such as one without the attribute, does not pass it.
fn select(call: &Call, wanted: bool) -> Result<Value, Error> {
    let test = call.optional("test").map(|name| find_function(Notation::Test, name)).transpose()?;
    let mut selected = Vec::new();
    for item in call.items()? {
        let value = attribute_of(call, &item)?;
        let result =
            test.map_or(Ok(value.clone()), |test| test.call(call.state, &value, call.arguments.rest.clone(), vec![]));
        // Running out of fuel is not lost here: every later charge fails too.
        if result.is_ok_and(|passes| passes.is_true()) == wanted {
            selected.push(item);
        }
    }
    call.state.consume_fuel(1)?;
    Ok(selected.into())
}

/// Pairs each item with its key. `attribute` may name several, as in `'line,due'`.
fn keyed(call: &Call) -> Result<Vec<(Vec<SortKey>, Value)>, Error> {
    let paths = call.optional("attribute").map(to_text).transpose()?;
    let key = |value: &Value| SortKey::of(value, call.flag("case_sensitive"));
    let keys = |item: &Value| match &paths {
        Some(paths) => paths.split(',').map(|path| Ok(key(&follow(call, item, path)?))).collect(),
        None if item.kind() == ValueKind::Seq => {
            call.state.consume_fuel(item.len().unwrap_or(0) as u64)?;
            Ok(item.try_iter()?.map(|part| key(&part)).collect())
        }
        None => Ok::<_, Error>(vec![key(item)]),
    };
    call.items()?.into_iter().map(|item| Ok((keys(&item)?, item))).collect()
}

fn sort(call: &Call) -> Result<Value, Error> {
    let (mut items, reverse) = (keyed(call)?, call.flag("reverse"));
    call.state.consume_fuel(items.len() as u64 * 2)?;
    items.sort_by(|(first, _), (second, _)| if reverse { second.cmp(first) } else { first.cmp(second) });
    Ok(items.into_iter().map(|(_, item)| item).collect())
}

/// Items without a value are passed over. A word among numbers is an error, since it would always be the greatest.
fn extreme(call: &Call, greatest: bool) -> Result<Value, Error> {
    let mut items = keyed(call)?;
    items.retain(|(keys, _)| keys[..] != [SortKey::Other]);
    if items.iter().any(|(keys, _)| matches!(keys[..], [SortKey::Number(_)]))
        && let Some((_, word)) = items.iter().find(|(keys, _)| matches!(keys[..], [SortKey::Text(_)]))
    {
        return Err(not_a("number", &attribute_of(call, word)?));
    }
    let best = items
        .into_iter()
        .min_by(|(first, _), (second, _)| if greatest { second.cmp(first) } else { first.cmp(second) });
    Ok(best.map(|(_, item)| item).unwrap_or_default())
}

fn unique(call: &Call) -> Result<Value, Error> {
    let mut seen = BTreeSet::new();
    let items = keyed(call)?.into_iter();
    Ok(items.filter_map(|(keys, item)| (keys.contains(&SortKey::Other) || seen.insert(keys)).then_some(item)).collect())
}

fn sum(call: &Call) -> Result<Value, Error> {
    let start = call.optional("start").map_or(Ok(0.into()), to_number)?;
    let values = attributes(call)?;
    values
        .iter()
        .filter(|it| !it.is_undefined())
        .try_fold(start, |sum, value| arithmetic(&sum, "+", &to_number(value)?))
}

fn average(call: &Call) -> Result<Value, Error> {
    let numbers = call.items()?.iter().map(to_float).collect::<Result<Vec<_>, _>>()?;
    arithmetic(&numbers.iter().sum::<f64>().into(), "/", &numbers.len().into())
}
