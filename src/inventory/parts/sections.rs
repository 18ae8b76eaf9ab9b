//! Chooses the signs, defaults and definitions that one box needs.

use std::collections::{BTreeSet, HashMap};

use crate::content::Values;
use crate::input::Node;
use crate::inventory::references::{References, entries_of, mapping};

/// The sections of which a box gets only some entries.
const DEFINITIONS: [&str; 4] = ["playlists", "profiles", "calendars", "variables"];
/// Published messages can use these too, so one that no sign's content uses goes to every box.
const USED_BY_REQUESTS: [&str; 2] = ["calendars", "variables"];

/// A section, and a position among its entries.
type Definition = (&'static str, usize);

pub(super) struct Splitter<'a> {
    content: &'a Node,
    values: &'a Values,
    /// By section and name.
    positions: HashMap<(&'static str, &'a str), usize>,
    for_every_box: BTreeSet<Definition>,
    /// If no sign's content has `fit`, the abbreviations are for published messages too.
    is_fit_used: bool,
}

impl<'a> Splitter<'a> {
    /// `values` are those that `content` resolves to.
    pub fn new(content: &'a Node, values: &'a Values) -> Self {
        let names =
            |section| entries_of(content, section).iter().zip(0..).map(move |((name, _), at)| ((section, &**name), at));
        let positions = DEFINITIONS.into_iter().flat_map(names).collect();
        let mut splitter = Self { content, values, positions, for_every_box: BTreeSet::new(), is_fit_used: false };
        let all = splitter.signs_and_defaults(&entries_of(content, "signs").iter().collect::<Vec<_>>());
        let references = splitter.references(&all);
        let used = splitter.definitions(&references);
        let defined = |section| (0..entries_of(content, section).len()).map(move |position| (section, position));
        splitter.for_every_box =
            USED_BY_REQUESTS.into_iter().flat_map(defined).filter(|it| !used.contains(it)).collect();
        splitter.is_fit_used = references.has_fit;
        splitter
    }

    /// Returns the sections for a box with these signs, and the names of the files that they may need.
    pub fn sections_for(&self, signs: &[&'a (String, Node)]) -> (Node, BTreeSet<String>) {
        let mut part = self.signs_and_defaults(signs);
        let own = part.clone();
        let mut references = self.references(&own);
        let owners = entries_of(&own, "signs").iter().map(|(_, sign)| sign).chain(own.get("defaults"));
        let own_vars: BTreeSet<&str> = owners.flat_map(|it| entries_of(it, "vars")).map(|(name, _)| &**name).collect();
        // Without a variable that has a var's name, a published message would take that name for the var.
        references.words.extend(own_vars.iter().filter(|name| self.values.is_variable(name)));
        let mut needed = self.definitions(&references);
        needed.extend(&self.for_every_box);
        for (key, section) in self.content.entries().iter().filter(|(key, _)| key != "signs" && key != "defaults") {
            if let Some(name) = DEFINITIONS.into_iter().find(|name| name == key) {
                let entries: Vec<_> =
                    needed.range((name, 0)..(name, usize::MAX)).map(|(_, at)| &section.entries()[*at]).collect();
                for (_, definition) in entries.iter().filter(|_| name != "playlists") {
                    references.add(if name == "profiles" { "file" } else { name }, definition);
                }
                if !entries.is_empty() {
                    part.set(key, mapping(entries.into_iter().cloned()));
                }
            } else if key != "abbreviations" || references.has_fit || !self.is_fit_used {
                part.set(key, section.clone());
            }
        }
        let is_of_other_boxes = |name: &&&str| self.values.var_names().contains(**name) && !own_vars.contains(**name);
        for name in references.words.iter().filter(is_of_other_boxes) {
            declare_var(&mut part, name);
        }
        (part, references.files.into_iter().map(str::to_owned).collect())
    }

    /// Leaves out `allow`, and the defaults that every one of these signs overrides.
    fn signs_and_defaults(&self, signs: &[&(String, Node)]) -> Node {
        let sets = |entries: &[(String, Node)], key: &str| entries.iter().any(|(own, _)| own == key);
        let mut defaults = Vec::new();
        for (key, default) in entries_of(self.content, "defaults").iter().filter(|(key, _)| key != "allow") {
            if key == "vars" {
                let mut vars = default.clone();
                vars.split_off(|name| signs.iter().all(|(_, sign)| sets(entries_of(sign, "vars"), name)));
                defaults.extend((!vars.entries().is_empty()).then(|| (key.clone(), vars)));
            } else if !signs.iter().all(|(_, sign)| sets(sign.entries(), key)) {
                defaults.push((key.clone(), default.clone()));
            }
        }
        let without_allow = |(id, sign): &&(String, Node)| {
            let mut sign = sign.clone();
            if sets(sign.entries(), "allow") {
                sign.take("allow");
            }
            (id.clone(), sign)
        };
        let signs = ("signs".to_owned(), mapping(signs.iter().map(without_allow)));
        let defaults = (!defaults.is_empty()).then(|| ("defaults".to_owned(), mapping(defaults)));
        mapping([signs].into_iter().chain(defaults))
    }

    /// What the signs and the defaults of `part` refer to, also through a playlist.
    fn references<'b>(&self, part: &'b Node) -> References<'b>
    where
        'a: 'b,
    {
        let mut references = References::default();
        for owner in entries_of(part, "signs").iter().map(|(_, sign)| sign).chain(part.get("defaults")) {
            references.add_sign(owner);
        }
        for name in references.playlists.clone() {
            if let Some(position) = self.positions.get(&("playlists", name)) {
                references.add("playlist", &entries_of(self.content, "playlists")[*position].1);
            }
        }
        references
    }

    fn definitions(&self, references: &References) -> BTreeSet<Definition> {
        let names = [&references.playlists, &references.profiles, &references.words, &references.words];
        let mut found = BTreeSet::new();
        for (section, names) in DEFINITIONS.into_iter().zip(names) {
            found.extend(names.iter().filter_map(|name| Some((section, *self.positions.get(&(section, *name))?))));
        }
        found
    }
}

/// Shared content may name a var that only other boxes' signs have, as in `floor | default(0)`.
fn declare_var(part: &mut Node, name: &str) {
    let mut defaults = part.get("defaults").cloned().unwrap_or_default();
    let mut vars = defaults.get("vars").cloned().unwrap_or_default();
    vars.set(name, Node::default());
    defaults.set("vars", vars);
    part.set("defaults", defaults);
}
