//! Jinja's filters and Python's methods for text. Each counts characters, not bytes.

use minijinja::value::{StringInput, ValueKind};
use minijinja::{Error, Value};

use super::format::{Align, brace_style, pad, percent_style};
use super::{Call, Function};
use crate::content::expression::convert::{to_items, to_text};
use crate::content::expression::errors::invalid;

const CAPITALIZE: Function = Function::new("capitalize", &[], |call| {
    Ok(minijinja::filters::capitalize(StringInput::new(call.state, &call.text()?.into())?))
});
const CENTER: Function = Function::new("center", &["width", "fillchar?"], center);
const LOWER: Function = Function::new("lower", &[], |call| Ok(call.text()?.to_lowercase().into()));
const UPPER: Function = Function::new("upper", &[], |call| Ok(call.text()?.to_uppercase().into()));
const REPLACE: Function = Function::new("replace", &["old", "new", "count?"], replace);
const SPLIT: Function = Function::new("split", &["sep?", "maxsplit?"], split);

pub const FILTERS: &[Function] = &[
    CAPITALIZE,
    CENTER,
    LOWER,
    REPLACE,
    SPLIT,
    UPPER,
    Function::new("format", &["*"], |call| {
        Ok(percent_style(&call.text()?, &call.arguments.rest, &|key| call.arguments.get(key).cloned())?.into())
    }),
    Function::new("string", &[], |call| Ok(call.text()?.into())),
    Function::new("title", &[], |call| Ok(minijinja::filters::title(call.text()?).into())),
    Function::new("trim", &["chars?"], |call| strip(call, true, true)),
    Function::new("truncate", &["length", "killwords?", "end?", "leeway?"], truncate),
];

pub const METHODS: &[Function] = &[
    CAPITALIZE,
    CENTER,
    LOWER,
    REPLACE,
    SPLIT,
    UPPER,
    Function::new("endswith", &["text"], ends_with),
    Function::new("find", &["text"], find),
    Function::new("format", &["*"], |call| {
        Ok(brace_style(&call.text()?, &call.arguments.rest, &|key| call.arguments.get(key).cloned())?.into())
    }),
    Function::new("isdigit isnumeric", &[], |call| {
        Ok(call.text().map(|text| !text.is_empty() && text.chars().all(char::is_numeric))?.into())
    }),
    Function::new("join", &["items"], |call| join(call, &to_items(call.state, &call.value("items"))?, &call.text()?)),
    Function::new("ljust", &["width", "fillchar?"], |call| Ok(justify(call, Align::Left)?.into())),
    Function::new("lstrip", &["chars?"], |call| strip(call, true, false)),
    Function::new("rjust", &["width", "fillchar?"], |call| Ok(justify(call, Align::Right)?.into())),
    Function::new("rstrip", &["chars?"], |call| strip(call, false, true)),
    Function::new("splitlines", &[], |call| Ok(call.text()?.lines().map(Value::from).collect())),
    Function::new("startswith", &["text"], starts_with),
    Function::new("strip", &["chars?"], |call| strip(call, true, true)),
    Function::new("title", &[], title),
    Function::new("zfill", &["width"], zfill),
];

fn width(call: &Call) -> Result<usize, Error> {
    Ok(call.integer_or("width", 0)?.try_into().unwrap_or(0))
}

fn fill(call: &Call) -> Result<char, Error> {
    Ok(call.text_or("fillchar", " ")?.chars().next().unwrap_or(' '))
}

fn justify(call: &Call, align: Align) -> Result<String, Error> {
    pad(&call.text()?, width(call)?, fill(call)?, align)
}

/// Python puts an odd space first if the width is odd, and last if it is even.
fn center(call: &Call) -> Result<Value, Error> {
    let (text, width) = (call.text()?, width(call)?);
    let length = text.chars().count();
    let text = if width % 2 == 1 && width > length && length % 2 == 0 {
        format!("{}{text}", fill(call)?).into()
    } else {
        text
    };
    Ok(pad(&text, width, fill(call)?, Align::Center)?.into())
}

fn zfill(call: &Call) -> Result<Value, Error> {
    let text = call.text()?;
    let (sign, digits) = text.split_at(usize::from(text.starts_with(['+', '-'])));
    Ok(format!("{sign}{}", pad(digits, width(call)?.saturating_sub(sign.len()), '0', Align::Right)?).into())
}

fn strip(call: &Call, start: bool, end: bool) -> Result<Value, Error> {
    let chars = call.optional("chars").map(to_text).transpose()?;
    let chars: Option<std::collections::BTreeSet<char>> = chars.map(|chars| chars.chars().collect());
    let is_stripped = |c: char| chars.as_ref().map_or(c.is_whitespace(), |chars| chars.contains(&c));
    let text = call.text()?;
    let text = if start { text.trim_start_matches(is_stripped) } else { &text };
    Ok(if end { text.trim_end_matches(is_stripped) } else { text }.into())
}

/// Python's method starts a word after anything but a letter, which Jinja's filter does not.
fn title(call: &Call) -> Result<Value, Error> {
    let (mut titled, mut in_word) = (String::new(), false);
    for c in call.text()?.chars() {
        if in_word {
            titled.extend(c.to_lowercase());
        } else {
            titled.extend(c.to_uppercase());
        }
        in_word = c.is_alphabetic();
    }
    Ok(titled.into())
}

fn replace(call: &Call) -> Result<Value, Error> {
    let (text, old, new) = (call.text()?, call.text_or("old", "None")?, call.text_or("new", "None")?);
    let count = call.integer_or("count", -1)?.try_into().unwrap_or(usize::MAX);
    // The result is paid for before it is made.
    call.state.consume_fuel((text.matches(&*old).take(count).count() as u64).saturating_mul(new.len() as u64) / 64)?;
    Ok(text.replacen(&*old, &new, count).into())
}

fn split(call: &Call) -> Result<Value, Error> {
    let separator = call.optional("sep").map(to_text).transpose()?;
    if separator.as_deref() == Some("") {
        return Err(invalid("`split` needs a separator that is not empty".to_owned()));
    }
    minijinja::filters::split(&call.text()?.into(), separator.map(Into::into), Some(call.integer_or("maxsplit", -1)?))
}

fn find(call: &Call) -> Result<Value, Error> {
    let text = call.text()?;
    Ok(text.find(&*call.text_or("text", "")?).map_or(-1, |at| text[..at].chars().count() as i64).into())
}

pub fn starts_with(call: &Call) -> Result<Value, Error> {
    has_any_affix(call, |text, prefix| text.starts_with(prefix))
}

pub fn ends_with(call: &Call) -> Result<Value, Error> {
    has_any_affix(call, |text, suffix| text.ends_with(suffix))
}

/// The argument is one text, or a list of them.
fn has_any_affix(call: &Call, has: fn(&str, &str) -> bool) -> Result<Value, Error> {
    let (text, given) = (call.text()?, call.value("text"));
    let affixes = if given.kind() == ValueKind::Seq { to_items(call.state, &given)? } else { vec![given] };
    Ok(affixes.iter().any(|affix| to_text(affix).is_ok_and(|affix| has(&text, &affix))).into())
}

pub fn join(call: &Call, items: &[Value], separator: &str) -> Result<Value, Error> {
    let mut texts = Vec::with_capacity(items.len());
    for item in items {
        let text = if item.is_undefined() { "".into() } else { to_text(item)? };
        call.state.consume_fuel((text.len() + separator.len()) as u64 / 64)?;
        texts.push(text);
    }
    Ok(texts.join(separator).into())
}

/// `truncate(length, end)` cuts to exactly that length, which is what a sign needs. With `killwords` or `leeway`,
/// which only Jinja's filter has, it does as Jinja does.
fn truncate(call: &Call) -> Result<Value, Error> {
    let (text, length) = (call.text()?, usize::try_from(call.integer_or("length", 0)?).unwrap_or(0));
    let end_in_second_place = call.optional("killwords").and_then(Value::as_str);
    let end = call.text_or("end", end_in_second_place.unwrap_or("..."))?;
    let is_jinjas = end_in_second_place.is_none() && call.optional("killwords").or(call.optional("leeway")).is_some();
    let leeway = usize::try_from(call.integer_or("leeway", if is_jinjas { 5 } else { 0 })?).unwrap_or(0);
    if text.chars().count() <= length.saturating_add(leeway) {
        return Ok(text.into());
    }
    let start: String = text.chars().take(length.saturating_sub(end.chars().count())).collect();
    let whole_words = start.rsplit_once(' ').filter(|_| is_jinjas && !call.flag("killwords"));
    let start = whole_words.map_or(&*start, |(words, _)| words);
    Ok(start.chars().chain(end.chars()).take(length).collect::<String>().into())
}
