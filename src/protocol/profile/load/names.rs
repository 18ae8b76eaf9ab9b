//! Resolves the names that lengths, checksums and echoes refer to, and orders the derived fields.

use std::ops::Range;

use super::section::invalid;
use crate::input::{Invalid, Reason, suggest};
use crate::protocol::profile::layout::{Derived, Field, FieldKind, Rule};

/// The named parts of one frame or reply.
#[derive(Default)]
pub struct Names(Vec<NamedPart>);

struct NamedPart {
    name: String,
    fields: Range<usize>,
    /// The profile gave it with `name`. Otherwise it is the part's own word, as `text` or `address`.
    is_given: bool,
}

impl Names {
    pub fn give(&mut self, name: String, fields: Range<usize>) -> Result<(), Invalid> {
        if self.0.iter().any(|part| part.is_given && part.name == name) {
            return Err(invalid(format!("two parts are named `{name}`; rename one")));
        }
        self.0.push(NamedPart { name, fields, is_given: true });
        Ok(())
    }

    pub fn imply(&mut self, name: &str, fields: Range<usize>) {
        self.0.push(NamedPart { name: name.to_owned(), fields, is_given: false });
    }

    pub fn find(&self, name: &str) -> Result<Range<usize>, Invalid> {
        let matching: Vec<&NamedPart> = self.0.iter().filter(|part| part.name == name).collect();
        match (matching.iter().find(|part| part.is_given), &matching[..]) {
            (Some(part), _) | (None, [part]) => Ok(part.fields.clone()),
            (None, []) => {
                let mut known: Vec<&str> = self.0.iter().map(|part| part.name.as_str()).collect();
                known.sort_unstable();
                known.dedup();
                Err(Reason::UnknownName.because(format!("the frame has no part named {}", suggest(name, known))))
            }
            (None, _) => Err(invalid(format!("several parts are `{name}`; give the one that is meant a `name`"))),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    NotYet,
    UnderWay,
    Done,
}

/// The indexes of the derived fields, each after those that it needs.
pub fn derivation_order(fields: &[Field]) -> Result<Vec<usize>, Invalid> {
    let mut order = Vec::new();
    let mut visits = vec![Visit::NotYet; fields.len()];
    for index in 0..fields.len() {
        visit(index, fields, &mut visits, &mut order)?;
    }
    Ok(order)
}

fn visit(index: usize, fields: &[Field], visits: &mut [Visit], order: &mut Vec<usize>) -> Result<(), Invalid> {
    let FieldKind::Derived(derived) = &fields[index].kind else { return Ok(()) };
    match visits[index] {
        Visit::Done => return Ok(()),
        Visit::NotYet => visits[index] = Visit::UnderWay,
        Visit::UnderWay => {
            let remedy = match derived.rule {
                Rule::Checksum { .. } => "leave it out of what it covers",
                _ => "give it a fixed `size`, or leave it out of what it counts",
            };
            let cause = format!("`{}` depends on itself; {remedy}", fields[index].label);
            return Err(invalid(cause).at(fields[index].line));
        }
    }
    for covered in derived.covered().filter(|covered| needs(derived, &fields[*covered])) {
        visit(covered, fields, visits, order)?;
    }
    visits[index] = Visit::Done;
    order.push(index);
    Ok(())
}

/// A checksum needs the value of what it covers. A length needs only the size, which may be known beforehand.
fn needs(derived: &Derived, covered: &Field) -> bool {
    let FieldKind::Derived(other) = &covered.kind else { return false };
    let has_fixed_size = other.rule.format().is_some_and(|format| format.size.is_some());
    let size_is_known = has_fixed_size && (!derived.on_wire || covered.escape.is_uniform());
    matches!(derived.rule, Rule::Checksum { .. }) || !size_is_known
}
