//! Turns XML into JSON, by local names.
//!
//! An element with only text is that text. Any other is an object of its attributes and its children, where children
//! with one name make a list.

use roxmltree::{Document, Error, Node, ParsingOptions};
use serde_json::{Map, Value as Json};

use super::MAX_DEPTH;
use super::body::typed;
use crate::content::OWN_TEXT;
use crate::input::{Invalid, Reason};

const MAX_NODES: u32 = 1_000_000;
/// The parser compares each attribute of an element with every other.
const MAX_ATTRIBUTES: usize = 1000;
/// Attributes such as `xml:lang` and `xsi:type` describe the document, and are not its data.
const W3C_NAMESPACES: [&str; 2] = ["http://www.w3.org/XML/1998/namespace", "http://www.w3.org/2001/XMLSchema-instance"];

/// Gives an object whose one key is the root element's name.
pub fn to_json(text: &str) -> Result<Json, Invalid> {
    let is_crowded = |tag: &str| !tag.starts_with('!') && attribute_count(tag) > MAX_ATTRIBUTES;
    if text.split('<').any(is_crowded) {
        return Err(Reason::TooLarge.because(format!("an XML element has over {MAX_ATTRIBUTES} attributes")));
    }
    let options = ParsingOptions { allow_dtd: false, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|error| match error {
        Error::DtdDetected => Reason::Unsupported.because("the XML has a DTD, which is not read"),
        Error::NodesLimitReached => Reason::TooLarge.because(format!("the XML has over {MAX_NODES} nodes")),
        other => Reason::InvalidValue.because(format!("not valid XML: {:.200}", other.to_string())),
    })?;
    let root = document.root_element();
    Ok(Json::Object(Map::from_iter([(root.tag_name().name().to_owned(), convert(root, 1)?)])))
}

/// Counts the quoted values before the `>` that ends a tag.
fn attribute_count(tag: &str) -> usize {
    let (mut rest, mut count) = (tag, 0);
    while let Some(at) = rest.find(['"', '\'', '>']).filter(|at| !rest[*at..].starts_with('>')) {
        rest = rest[at + 1..].split_once(&rest[at..=at]).map_or("", |(_, after)| after);
        count += 1;
    }
    count
}

fn convert(element: Node, depth: usize) -> Result<Json, Invalid> {
    if depth > MAX_DEPTH {
        return Err(Reason::TooLarge.because(format!("the XML nests deeper than {MAX_DEPTH} levels")));
    }
    let mut members = Map::new();
    for child in element.children().filter(Node::is_element) {
        let (name, value) = (child.tag_name().name(), convert(child, depth + 1)?);
        match members.get_mut(name) {
            None => _ = members.insert(name.to_owned(), value),
            Some(Json::Array(items)) => items.push(value),
            Some(first) => *first = Json::Array(vec![first.take(), value]),
        }
    }
    let has_children = !members.is_empty();
    for attribute in element.attributes().filter(|it| !W3C_NAMESPACES.contains(&it.namespace().unwrap_or_default())) {
        let name = attribute.name();
        let key = if members.contains_key(name) { format!("@{name}") } else { name.to_owned() };
        members.insert(key, typed(attribute.value()));
    }
    let text: String = element.children().filter(Node::is_text).filter_map(|child| child.text()).collect();
    if members.is_empty() {
        return Ok(typed(text.trim()));
    }
    if !has_children && !text.trim().is_empty() {
        members.insert(OWN_TEXT.to_owned(), typed(text.trim()));
    }
    Ok(Json::Object(members))
}
