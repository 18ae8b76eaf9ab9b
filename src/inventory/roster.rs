//! The boxes and signs that a file names, for finding them on a broker that lists nothing through a wildcard.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Document, parse};
use crate::content::Name;
use crate::input::Node;

#[derive(Clone, Debug, Default)]
pub struct Roster {
    pub agents: BTreeSet<Name>,
    pub signs: BTreeSet<Name>,
}

impl Roster {
    /// The file need not be a valid inventory. If it cannot be read at all, it names nothing.
    pub fn load(path: &Path) -> Self {
        let root = Document::read(path).ok().and_then(|document| parse(&document.bytes).ok());
        root.map(|(root, _)| Self::of(&root)).unwrap_or_default()
    }

    pub(super) fn of(root: &Node) -> Self {
        let signs = root.get("signs").map(Node::entries).unwrap_or_default();
        let sections = signs.iter().map(|(_, sign)| sign).chain(root.get("defaults"));
        Self {
            agents: sections.filter_map(|section| section.get("agent")?.text()?.parse().ok()).collect(),
            signs: signs.iter().filter_map(|(id, _)| id.parse().ok()).collect(),
        }
    }

    pub fn with_agents<'a>(mut self, agents: impl IntoIterator<Item = &'a Name>) -> Self {
        self.agents.extend(agents.into_iter().cloned());
        self
    }
}
