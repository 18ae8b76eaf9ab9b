//! Builds a [`Node`] from the YAML parser's events.
//!
//! An alias shares the list or mapping that it names, where serde would copy it. That lets a thousand
//! signs name one long playlist, and lets nested aliases be refused before they take any memory.

use std::collections::{HashMap, HashSet};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, StrInput, Tag};

use super::node::{VALUE_OVERHEAD, cost_of_text};
use super::{Invalid, Node, Reason, Value};

const MAX_DEPTH: usize = 64;
/// The most memory that a tree may take.
const MAX_HELD: usize = 128 << 20;
/// The most that it would take with every alias written out. This bounds the time to walk it.
const MAX_EXPANDED: u64 = 1 << 30;

/// Returns the tree, and an estimate of the memory that it takes.
pub(super) fn build(source: &str) -> Result<(Node, usize), Invalid> {
    let mut builder = Builder { parser: Parser::new_from_str(source), anchors: HashMap::new(), held: 0 };
    let mut root = None;
    loop {
        match builder.next_event()? {
            (Event::StreamEnd { .. }, _) => return Ok((root.unwrap_or_default(), builder.held)),
            (event, line) if event.is_node() => {
                let node = builder.value(event, line, 0)?.node;
                if root.is_none() {
                    root = Some(node);
                } else if node.value != Value::Null {
                    return Err(not_yaml("a second document starts here; remove its `---`", line));
                }
            }
            _ => {}
        }
    }
}

/// A node, with its size and depth as they would be with every alias written out.
#[derive(Clone)]
struct Measured {
    node: Node,
    extent: Extent,
}

#[derive(Clone, Copy, Default)]
struct Extent {
    bytes: u64,
    depth: usize,
}

impl Extent {
    fn add_child(&mut self, child: Extent, line: Option<u32>) -> Result<(), Invalid> {
        self.bytes += child.bytes;
        self.depth = self.depth.max(child.depth + 1);
        if self.bytes > MAX_EXPANDED {
            let cause = "the aliases expand to over 1 GiB; nest them less, or share a playlist by its name";
            return Err(Reason::TooLarge.because(cause).at(line));
        }
        check_depth(self.depth, line)
    }
}

struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Measured>,
    /// The memory taken so far.
    held: usize,
}

impl<'a> Builder<'a> {
    fn next_event(&mut self) -> Result<(Event<'a>, Option<u32>), Invalid> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => Ok((event, u32::try_from(span.start.line()).ok())),
            Some(Err(error)) => Err(not_yaml(&error.info(), u32::try_from(error.marker().line()).ok())),
            None => Err(not_yaml("it ends too early", None)),
        }
    }

    fn hold(&mut self, bytes: usize, line: Option<u32>) -> Result<(), Invalid> {
        self.held += bytes;
        if self.held > MAX_HELD {
            let cause = "the YAML holds too many values, and would take over 128 MiB of memory; split it";
            return Err(Reason::TooLarge.because(cause).at(line));
        }
        Ok(())
    }

    /// Reads the value that starts with `event`, inside `depth` lists and mappings.
    fn value(&mut self, event: Event<'a>, line: Option<u32>, depth: usize) -> Result<Measured, Invalid> {
        check_depth(depth, line)?;
        let anchor = event.anchor_id();
        let measured = match event {
            Event::Alias { anchor_id, .. } => match self.anchors.get(&anchor_id) {
                Some(named) => named.clone(),
                None => return Err(not_yaml("an alias stands inside its own anchor", line)),
            },
            Event::Scalar { value, style, tag, .. } => {
                let node = Node { value: scalar(&value, style, tag.as_deref(), line)?, line };
                Measured { extent: Extent { bytes: node.own_cost() as u64, depth: 0 }, node }
            }
            Event::SequenceStart { .. } => self.list(line, depth)?,
            Event::MappingStart { .. } => self.mapping(line, depth)?,
            _ => return Err(not_yaml("expected a value", line)),
        };
        self.hold(measured.node.own_cost(), line)?;
        if let Some(anchor) = anchor {
            self.hold(measured.node.own_cost() + VALUE_OVERHEAD, line)?;
            self.anchors.insert(anchor, measured.clone());
        }
        Ok(measured)
    }

    fn list(&mut self, line: Option<u32>, depth: usize) -> Result<Measured, Invalid> {
        let mut items = Vec::new();
        let mut extent = Extent { bytes: VALUE_OVERHEAD as u64, depth: 0 };
        loop {
            let (event, item_line) = self.next_event()?;
            if matches!(event, Event::SequenceEnd { .. }) {
                return Ok(Measured { node: Node { value: Value::List(items.into()), line }, extent });
            }
            let item = self.value(event, item_line, depth + 1)?;
            extent.add_child(item.extent, item_line)?;
            items.push(item.node);
        }
    }

    fn mapping(&mut self, line: Option<u32>, depth: usize) -> Result<Measured, Invalid> {
        let mut entries = Vec::new();
        let mut merged = Vec::new();
        let mut extent = Extent { bytes: VALUE_OVERHEAD as u64, depth: 0 };
        loop {
            let (event, key_line) = self.next_event()?;
            if matches!(event, Event::MappingEnd { .. }) {
                break;
            }
            let is_merge = is_merge_key(&event);
            let key = self.value(event, key_line, depth + 1)?;
            let Value::Text(name) = key.node.value else {
                return Err(not_yaml(&format!("a key must be a name, not {}", key.node.describe()), key_line));
            };
            let (event, value_line) = self.next_event()?;
            let value = self.value(event, value_line, depth + 1)?;
            extent.add_child(key.extent, key_line)?;
            extent.add_child(value.extent, key_line)?;
            let node = Node { value: value.node.value, line: key_line };
            if is_merge {
                merged.push(node);
            } else {
                entries.push((name, node));
            }
        }
        let mut keys = HashSet::new();
        if let Some((key, node)) = entries.iter().find(|(key, _)| !keys.insert(key.as_str())) {
            return Err(not_yaml(&format!("duplicate key `{key:.64}`; remove or rename one"), node.line));
        }
        let mut inherited = Vec::new();
        for source in &merged {
            self.merge(source, &mut keys, &mut inherited)?;
        }
        entries.append(&mut inherited);
        Ok(Measured { node: Node { value: Value::Map(entries.into()), line }, extent })
    }

    /// Copies the entries of a `<<` whose keys are not in `keys` yet. In a list, the first mapping wins.
    fn merge<'n>(
        &mut self,
        source: &'n Node,
        keys: &mut HashSet<&'n str>,
        inherited: &mut Vec<(String, Node)>,
    ) -> Result<(), Invalid> {
        match &source.value {
            Value::Null => {}
            Value::Text(_) => return Err(not_yaml("`<<` takes a mapping or a list of mappings", source.line)),
            Value::List(sources) => {
                for source in sources.iter() {
                    self.merge(source, keys, inherited)?;
                }
            }
            Value::Map(entries) => {
                for (key, node) in entries.iter().filter(|(key, _)| keys.insert(key)) {
                    self.hold(cost_of_text(key) + node.own_cost(), source.line)?;
                    inherited.push((key.clone(), node.clone()));
                }
            }
        }
        Ok(())
    }
}

fn not_yaml(cause: &str, line: Option<u32>) -> Invalid {
    Reason::InvalidYaml.because(format!("not valid YAML: {cause}")).at(line)
}

fn check_depth(depth: usize, line: Option<u32>) -> Result<(), Invalid> {
    if depth > MAX_DEPTH {
        return Err(Reason::TooLarge.because(format!("the YAML nests deeper than {MAX_DEPTH} levels")).at(line));
    }
    Ok(())
}

fn is_merge_key(event: &Event) -> bool {
    match event.tag() {
        Some(tag) => tag.suffix_in_namespace(YAML_TAGS).as_deref() == Some("merge"),
        None => event.scalar().is_some_and(|(text, style)| text == "<<" && style.is_plain()),
    }
}

const YAML_TAGS: &str = "tag:yaml.org,2002:";

/// A scalar is text as it was typed, unless it is one of YAML's spellings of null.
fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>, line: Option<u32>) -> Result<Value, Invalid> {
    let may_be_null = match tag.and_then(|tag| tag.suffix_in_namespace(YAML_TAGS)).as_deref() {
        Some("binary") => {
            let bytes = BASE64_STANDARD.decode(text.replace(char::is_whitespace, "")).ok();
            let decoded = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
            return decoded.map(Value::Text).ok_or_else(|| not_yaml("`!!binary` holds no text; remove the tag", line));
        }
        Some("null") => true,
        Some(_) => false,
        None => style.is_plain(),
    };
    if may_be_null && matches!(text, "" | "~" | "null" | "Null" | "NULL") {
        return Ok(Value::Null);
    }
    Ok(Value::Text(text.to_owned()))
}
