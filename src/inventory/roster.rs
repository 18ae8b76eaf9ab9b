//! The boxes and signs that a file names, for finding them on a broker that lists nothing through a wildcard.

use std::collections::BTreeSet;
use std::path::Path;

use super::expanded::Expanded;
use super::{Document, Files, parse};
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
        let Ok(document) = Document::read(path) else { return Self::default() };
        parse(&document.bytes).map(|(root, _)| Self::of(&root, document.folder())).unwrap_or_default()
    }

    pub(super) fn of(root: &Node, folder: &Path) -> Self {
        let expand = |_| Expanded::new(root.clone(), 0, &Files::in_folder(folder), None).ok();
        let expanded = root.get("signs_from").and_then(expand);
        let root = expanded.as_ref().map_or(root, |expanded| &expanded.root);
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
