//! Python's two kinds of format, `%-8s` and `{:<8}`. minijinja writes the numbers. Text is padded here, by characters.

use minijinja::formatting::{FormatStyle, format};
use minijinja::{Error, Value};

use super::MAX_PADDING;
use crate::content::expression::convert::{is_number, to_float, to_integer, to_number, to_text};
use crate::content::expression::errors::{invalid, too_large};

/// Finds the value that a format asks for by name.
type Named<'a> = &'a dyn Fn(&str) -> Option<Value>;

/// The most that one format may make, which bounds the memory before fuel is charged for the result.
const MAX_RESULT: usize = 64 * 1024;

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Right,
    Center,
}

pub fn pad(text: &str, width: usize, fill: char, align: Align) -> Result<String, Error> {
    let room = check_size(Some(width))?.saturating_sub(text.chars().count());
    let before = match align {
        Align::Left => 0,
        Align::Right => room,
        Align::Center => room / 2,
    };
    let fill = |count| std::iter::repeat_n(fill, count);
    Ok(fill(before).chain(text.chars()).chain(fill(room - before)).collect())
}

fn check_size(size: Option<usize>) -> Result<usize, Error> {
    size.filter(|size| *size <= MAX_PADDING).ok_or_else(|| too_large(format!("a width is over {MAX_PADDING}")))
}

/// Reads the width and the precision from what stands before the type, such as `-8.3`.
fn sizes(options: &str) -> Result<(usize, Option<usize>), Error> {
    let (width, precision) = options.split_once('.').map_or((options, None), |(width, rest)| (width, Some(rest)));
    let read = |part: &str| check_size(format!("0{}", part.replace(|c: char| !c.is_ascii_digit(), "")).parse().ok());
    Ok((read(width)?, precision.map(read).transpose()?))
}

/// Converts a value to what a type such as `d` or `f` needs.
fn number_for(kind: char, value: &Value) -> Result<Value, Error> {
    match kind {
        'b' | 'c' | 'd' | 'i' | 'o' | 'x' | 'X' => Ok(to_integer(value)?.into()),
        'e' | 'E' | 'f' | 'F' | 'g' | 'G' => Ok(to_float(value)?.into()),
        _ => Err(invalid(format!("a format has no type `{kind}`; use one such as s, d or f"))),
    }
}

fn shortened(value: &Value, precision: Option<usize>) -> Result<String, Error> {
    Ok(to_text(value)?.chars().take(precision.unwrap_or(usize::MAX)).collect())
}

fn append(result: &mut String, part: &str) -> Result<(), Error> {
    *result += part;
    if result.len() > MAX_RESULT { Err(too_large("a format makes too much text".to_owned())) } else { Ok(()) }
}

fn too_few_values() -> Error {
    invalid("the format has more places than values".to_owned())
}

/// Evaluates `'%.1f' % value`, and the filter `format`.
pub fn percent_style(pattern: &str, values: &[Value], named: Named) -> Result<String, Error> {
    if !pattern.contains('%') && !values.is_empty() {
        return Err(invalid(format!("`{pattern:.40}` has no place for a value; write one as %s, %d or %.1f")));
    }
    let (mut result, mut rest, mut values) = (String::new(), pattern, values.iter().cloned());
    while let Some((before, after)) = rest.split_once('%') {
        result += before;
        let keyed = after.strip_prefix('(').and_then(|after| after.split_once(')'));
        let after = keyed.map_or(after, |(_, after)| after);
        let (options, after) = after.split_at(after.find(|c| !"-+ #.0123456789".contains(c)).unwrap_or(after.len()));
        let kind =
            after.chars().next().ok_or_else(|| invalid("a format ends in `%`; write `%%` for that".to_owned()))?;
        rest = &after[kind.len_utf8()..];
        if kind == '%' {
            result.push('%');
            continue;
        }
        let value = keyed.map_or_else(|| values.next(), |(key, _)| named(key)).ok_or_else(too_few_values)?;
        let (width, precision) = sizes(options)?;
        let align = if options.contains('-') { Align::Left } else { Align::Right };
        let part = if kind == 's' {
            pad(&shortened(&value, precision)?, width, ' ', align)?
        } else if let Some(digits) = precision.filter(|_| matches!(kind, 'd' | 'i')) {
            // The precision of an integer is its least number of digits.
            let integer = to_integer(&value)?;
            let sign = if integer < 0 {
                "-"
            } else if options.contains('+') {
                "+"
            } else {
                ""
            };
            pad(&format!("{sign}{:0digits$}", integer.unsigned_abs()), width, ' ', align)?
        } else {
            format(FormatStyle::Printf, &format!("%{options}{kind}"), &[number_for(kind, &value)?])?
        };
        append(&mut result, &part)?;
    }
    Ok(result + rest)
}

/// Evaluates `'{:.1f}'.format(value)`.
pub fn brace_style(pattern: &str, values: &[Value], named: Named) -> Result<String, Error> {
    let (mut result, mut rest, mut in_order) = (String::new(), pattern, values.iter().cloned());
    while let Some(at) = rest.find(['{', '}']) {
        let (brace, after) = rest[at..].split_at(1);
        result += &rest[..at];
        if let Some(after) = after.strip_prefix(brace) {
            result += brace;
            rest = after;
            continue;
        }
        let closed = after.split_once('}').filter(|(field, _)| brace == "{" && !field.contains('{'));
        let (field, after) = closed.ok_or_else(|| invalid("the braces of a format do not pair up".to_owned()))?;
        let (name, options) = field.split_once(':').unwrap_or((field, ""));
        let value = match name.parse::<usize>() {
            _ if name.is_empty() => in_order.next(),
            Ok(index) => values.get(index).cloned(),
            Err(_) => named(name),
        };
        append(&mut result, &brace_field(&value.ok_or_else(too_few_values)?, options)?)?;
        rest = after;
    }
    Ok(result + rest)
}

/// `options` is what follows the colon, such as `*>8.1f`.
fn brace_field(value: &Value, options: &str) -> Result<String, Error> {
    let align_of =
        |c: char| [('<', Align::Left), ('>', Align::Right), ('^', Align::Center)].into_iter().find(|it| it.0 == c);
    let (fill, align, options) = match options.chars().take(2).collect::<Vec<_>>()[..] {
        [fill, second] if align_of(second).is_some() => (fill, align_of(second), &options[fill.len_utf8() + 1..]),
        [first, ..] if align_of(first).is_some() => (' ', align_of(first), &options[1..]),
        _ => (' ', None, options),
    };
    let kind = options.chars().last().filter(|c| c.is_alphabetic() || *c == '%');
    let options = &options[..options.len() - kind.map_or(0, char::len_utf8)];
    let (width, precision) = sizes(options)?;
    let is_for_numbers = options.starts_with(['+', '-', ' ', '0']) || options.contains([',', '_']);
    // A number is padded by minijinja only with zeros, which go after its sign.
    let own_width = if options.trim_start_matches(['+', '-', ' ', '#']).starts_with('0') { width } else { 0 };
    let number = |value: Value, kind: &str, width: usize| {
        let flags = options.split(|c: char| !"+- #".contains(c)).next().unwrap_or_default();
        let width = if width > 0 { format!("0{width}") } else { String::new() };
        let rest = options[flags.len()..].trim_start_matches(|c: char| c.is_ascii_digit());
        format(FormatStyle::StrFormat, &format!("{{:{flags}{width}{rest}{kind}}}"), &[value])
    };
    let text = match kind {
        Some('s') => shortened(value, precision)?,
        Some('%') => number((to_float(value)? * 100.0).into(), "f", own_width.saturating_sub(1))? + "%",
        Some(kind) => number(number_for(kind, value)?, &kind.to_string(), own_width)?,
        None if is_for_numbers || (is_number(value) && precision.is_some()) => {
            number(to_number(value)?, "", own_width)?
        }
        None => shortened(value, precision)?,
    };
    let is_text = kind == Some('s') || (kind.is_none() && !is_for_numbers && !is_number(value));
    pad(&text, width, fill, align.map_or(if is_text { Align::Left } else { Align::Right }, |(_, align)| align))
}
