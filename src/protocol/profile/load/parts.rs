//! Flattens the nested parts of one frame or reply into a [`Layout`].

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys::{self, Key};
use super::leaves::{self, Leaf};
use super::names::{Names, derivation_order};
use super::scope::{Place, Scope, amount};
use super::section::{Section, entries, identifier, invalid, items};
use crate::input::{Invalid, Node, Reason, Value, suggest};
use crate::protocol::profile::bytes::{parse_bytes, read_byte, read_bytes};
use crate::protocol::profile::escape::{Escape, MAX_REPLACEMENT, Recoding};
use crate::protocol::profile::inputs::Amount;
use crate::protocol::profile::layout::{Derived, Field, FieldKind, Layout, MAX_FRAME, Rule};

const MAX_DEPTH: usize = 8;
const MAX_FIELDS: usize = 256;
/// The slot that `send` fills.
pub const BODY: &str = "body";

pub struct Builder<'a> {
    scope: &'a Scope<'a>,
    place: Place,
    /// For a reply, the named parts of its request.
    request: Option<&'a Names>,
    /// The slots that have not been used yet.
    slots: BTreeMap<&'a str, &'a Node>,
    fields: Vec<Field>,
    names: Names,
    /// Each length and checksum, with the names of what it covers.
    references: Vec<(usize, Vec<String>)>,
}

/// What a part inherits from the parts around it.
#[derive(Clone, Default)]
struct Enclosing {
    escape: Arc<Escape>,
    label: String,
    depth: usize,
}

impl<'a> Builder<'a> {
    pub fn frame(scope: &'a Scope<'a>, place: Place, slots: BTreeMap<&'a str, &'a Node>) -> Self {
        Self { scope, place, request: None, slots, fields: Vec::new(), names: Names::default(), references: Vec::new() }
    }

    pub fn reply(scope: &'a Scope<'a>, place: Place, request: &'a Names) -> Self {
        Self { request: Some(request), ..Self::frame(scope, place, BTreeMap::new()) }
    }

    pub fn build(mut self, parts: &'a Node) -> Result<(Layout, Names), Invalid> {
        self.add_all(parts, &Enclosing::default())?;
        if let Some((name, node)) = self.slots.first_key_value() {
            return Err(invalid(format!("`frame` has no place for `{name:.32}`; add one, or use `raw`")).at(node.line));
        }
        if self.fields.is_empty() {
            return Err(invalid("there are no parts; add some").at(parts.line));
        }
        self.names.imply("frame", 0..self.fields.len());
        for (index, names) in &self.references {
            let field = &mut self.fields[*index];
            if let FieldKind::Derived(derived) = &mut field.kind {
                let covers: Result<_, _> = names.iter().map(|name| self.names.find(name)).collect();
                derived.covers = covers.map_err(|error| error.at(field.line))?;
            }
        }
        Ok((Layout { derivation_order: derivation_order(&self.fields)?, fields: self.fields }, self.names))
    }

    fn add_all(&mut self, parts: &'a Node, enclosing: &Enclosing) -> Result<(), Invalid> {
        if enclosing.depth > MAX_DEPTH {
            let cause = format!("parts nest more than {MAX_DEPTH} deep; flatten them");
            return Err(Reason::TooLarge.because(cause).at(parts.line));
        }
        let inside = Enclosing { depth: enclosing.depth + 1, ..enclosing.clone() };
        for part in items(parts) {
            self.add(part, &inside).map_err(|error| error.at(part.line))?;
        }
        Ok(())
    }

    fn add(&mut self, part: &'a Node, enclosing: &Enclosing) -> Result<(), Invalid> {
        self.scope.spend(1)?;
        match &part.value {
            Value::Null => Err(invalid("a part is empty; for the byte 00, write `00` or `NUL`")),
            Value::List(_) => self.add_all(part, enclosing),
            Value::Map(_) => self.add_mapping(part, enclosing),
            Value::Text(word) if word == BODY => self.add_slot(BODY, enclosing),
            Value::Text(word) if word == "text" => self.push(leaves::text(self.place)?, part, enclosing),
            Value::Text(word) => match parse_bytes(word) {
                Ok(bytes) => self.push(Leaf::literal(bytes), part, enclosing),
                Err(_) if self.scope.quantity(word, self.place).is_ok() => {
                    Err(invalid(format!("`{word}` is a number; write `{{number: {word}}}`")))
                }
                Err(error) => Err(error),
            },
        }
    }

    fn add_slot(&mut self, name: &str, enclosing: &Enclosing) -> Result<(), Invalid> {
        let Some(parts) = self.slots.remove(name) else {
            return Err(invalid(match name {
                BODY => "`body` may stand only in `frame`, and only once".to_owned(),
                _ => format!("the slot `{name:.32}` is not filled, or stands twice; give it in this frame's `slots`"),
            }));
        };
        let start = self.fields.len();
        let label = if name == BODY { enclosing.label.clone() } else { name.to_owned() };
        self.add_all(parts, &Enclosing { label, ..enclosing.clone() })?;
        self.names.imply(name, start..self.fields.len());
        Ok(())
    }

    fn add_mapping(&mut self, node: &'a Node, enclosing: &Enclosing) -> Result<(), Invalid> {
        let (kind, part) = classify(node)?;
        let name = part.parse("name", identifier)?;
        let inside = Enclosing {
            escape: self.escape(part, &enclosing.escape)?,
            label: name.clone().unwrap_or_else(|| enclosing.label.clone()),
            depth: enclosing.depth,
        };
        let padding = part.read("pad", |pad| self.padding(Section::new(pad, &[keys::PAD])?))?;
        let start = self.fields.len();
        let (before, after) = match padding {
            Some((rule, Side::Left)) => (Some(rule), None),
            Some((rule, Side::Right)) => (None, Some(rule)),
            None => (None, None),
        };
        let mut padding_at = before.map(|rule| self.push_padding(rule, node, &inside)).transpose()?;
        let content_start = self.fields.len();
        for _ in 0..part.count("repeat", 1..=MAX_FIELDS)?.unwrap_or(1) {
            self.scope.spend(1)?;
            self.add_content(kind, part, name.as_deref(), &inside)?;
        }
        let content = content_start..self.fields.len();
        if let Some(rule) = after {
            padding_at = Some(self.push_padding(rule, node, &inside)?);
        }
        if let Some(FieldKind::Derived(padding)) = padding_at.map(|index| &mut self.fields[index].kind) {
            padding.covers.push(content);
        }
        name.map_or(Ok(()), |name| self.names.give(name, start..self.fields.len()))
    }

    fn add_content(
        &mut self,
        kind: &str,
        part: Section<'a>,
        name: Option<&str>,
        enclosing: &Enclosing,
    ) -> Result<(), Invalid> {
        let value = part.get(kind).ok_or_else(|| part.missing(kind))?;
        match kind {
            "parts" => self.add_all(value, enclosing),
            "slot" => self.add_slot(&identifier(&value.read::<String>()?)?, enclosing),
            _ => {
                let leaf = leaves::read(kind, part, self.scope, self.place, self.request)?;
                self.push(leaf, part.node, enclosing)?;
                if let Some((field, name)) = self.fields.last_mut().zip(name) {
                    (field.label, field.is_named) = (name.to_owned(), true);
                }
                Ok(())
            }
        }
    }

    fn push(
        &mut self,
        Leaf { mut kind, word, covers }: Leaf,
        node: &Node,
        enclosing: &Enclosing,
    ) -> Result<(), Invalid> {
        let index = self.fields.len();
        if index == MAX_FIELDS {
            return Err(Reason::TooLarge.because(format!("a frame may have {MAX_FIELDS} parts at most")));
        }
        self.scope.spend(kind.size_in_memory() / 64)?;
        match (&mut kind, covers) {
            (FieldKind::Literal(bytes), _) if bytes.is_empty() => {
                return Err(invalid("a part has no bytes; remove it"));
            }
            (_, Some(names)) => self.references.push((index, names)),
            (FieldKind::Derived(checksum @ Derived { rule: Rule::Checksum { .. }, .. }), None) => {
                checksum.covers.push(0..index);
            }
            _ => {}
        }
        if let Some(word) = &word {
            self.names.imply(word, index..index + 1);
        }
        let label = word.unwrap_or_else(|| enclosing.label.clone());
        self.fields.push(Field { kind, label, is_named: false, escape: enclosing.escape.clone(), line: node.line });
        Ok(())
    }

    /// Returns the field's index.
    fn push_padding(&mut self, rule: Rule, node: &Node, enclosing: &Enclosing) -> Result<usize, Invalid> {
        let kind = FieldKind::Derived(Derived { rule, covers: Vec::new(), on_wire: false });
        self.push(Leaf { kind, word: Some("padding".to_owned()), covers: None }, node, enclosing)?;
        Ok(self.fields.len() - 1)
    }

    fn padding(&self, pad: Section) -> Result<(Rule, Side), Invalid> {
        pad.at_most_one(&["to", "at_least"])?;
        pad.at_most_one(&["to", "multiple"])?;
        let size = |key: &str| pad.parse(key, |text| amount(text, self.scope.settings, 0..=MAX_FRAME as u32));
        let (least, multiple) = (size("to")?.or(size("at_least")?), pad.count("multiple", 1..=256)?);
        if least.is_none() && multiple.is_none() {
            return Err(invalid("give `to`, `at_least` or `multiple`"));
        }
        let rule = Rule::Padding {
            byte: pad.read("with", read_byte)?.unwrap_or(b' '),
            least: least.unwrap_or(Amount::Fixed(0)),
            multiple: multiple.unwrap_or(1),
            exact: pad.has("to"),
        };
        Ok((rule, pad.choice("side", &[("right", Side::Right), ("left", Side::Left)])?.unwrap_or(Side::Right)))
    }

    /// The part's `encode`, then its `escape`, then those of the parts around it.
    fn escape(&self, part: Section, enclosing: &Arc<Escape>) -> Result<Arc<Escape>, Invalid> {
        let recodings = [
            ("hex", Recoding::Hex),
            ("lower_hex", Recoding::LowerHex),
            ("words", Recoding::WordsBig),
            ("words_little", Recoding::WordsLittle),
        ];
        let recoding = part.choice("encode", &recodings)?.map(Escape::from_recoding);
        let mut escape = enclosing.clone();
        for inner in part.read("escape", escape_table)?.into_iter().chain(recoding) {
            escape = Arc::new(inner.followed_by(&escape));
            self.scope.spend(escape.replacements().count() / 8)?;
            if escape.replacements().any(|(_, bytes)| bytes.len() > MAX_REPLACEMENT) {
                return Err(Reason::TooLarge.because(format!("escapes turn one byte into over {MAX_REPLACEMENT}")));
            }
        }
        Ok(escape)
    }
}

#[derive(Clone, Copy)]
enum Side {
    Left,
    Right,
}

/// Finds the key that says which kind of part this is, and checks the other keys against that kind.
fn classify(node: &Node) -> Result<(&'static str, Section<'_>), Invalid> {
    let is_given = |key: &Key| node.entries().iter().any(|(name, _)| name == key.name);
    let mut kinds = keys::PART_KINDS.iter().filter(|(key, _)| is_given(key));
    match (kinds.next(), kinds.next()) {
        (Some((key, further)), None) => {
            let tables = [&[std::slice::from_ref(key), keys::ANY_PART], *further].concat();
            Ok((key.name, Section::new(node, &tables)?))
        }
        (Some((first, _)), Some((second, _))) => Err(invalid(format!(
            "`{}` and `{}` are two kinds of part; make two parts of them",
            first.name, second.name
        ))),
        (None, _) => {
            let mut unknown =
                node.entries().iter().filter(|(name, _)| keys::ANY_PART.iter().all(|key| key.name != name));
            let hint =
                suggest(unknown.next().map_or("", |(name, _)| name), keys::PART_KINDS.iter().map(|(key, _)| key.name));
            Err(Reason::UnknownField.because(format!("unknown kind of part {hint}")))
        }
    }
}

fn escape_table(node: &Node) -> Result<Escape, Invalid> {
    let mut table = BTreeMap::new();
    for (key, value) in entries(node, 256)? {
        let fail = |cause: String| Err(invalid(cause).at(value.line));
        let [byte] = parse_bytes(key).map_err(|error| error.at(value.line))?[..] else {
            return fail(format!("`{key:.32}` is not one byte; an escape replaces single bytes"));
        };
        let replacement = read_bytes(value)?;
        if !(1..=MAX_REPLACEMENT).contains(&replacement.len()) {
            return fail(format!("replace {byte:02X} with 1 to {MAX_REPLACEMENT} bytes"));
        }
        if table.values().any(|earlier| *earlier == replacement) || table.insert(byte, replacement).is_some() {
            return fail(format!("{byte:02X} or its replacement is given twice"));
        }
    }
    Ok(Escape::from_table(table))
}
