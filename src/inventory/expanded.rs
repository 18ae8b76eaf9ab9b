//! An inventory with its `signs_from` and its `include`s written out. Everything else works on this form: the checks,
//! the hash, and the parts of a rollout.

use std::collections::BTreeSet;

use super::budget::MemoryBudget;
use super::include::Includer;
use super::signs_from::{Origins, SheetSigns, Surroundings};
use super::{Files, default_agent_name};
use crate::content::Name;
use crate::input::{Invalid, Node, Value};

pub(super) struct Expanded {
    pub root: Node,
    pub budget: MemoryBudget,
    pub origins: Origins,
    /// The vars that the sheets declare.
    pub sheet_vars: BTreeSet<Name>,
    pub warnings: Vec<String>,
    /// The `sign.agent` of a sign that names none.
    pub default_agent: Name,
}

impl Expanded {
    /// `size` is the memory that `root` takes. `agent` is the one that will run it, and None at a desk.
    pub fn new(mut root: Node, size: usize, files: &Files, agent: Option<&Name>) -> Result<Self, Invalid> {
        let mut budget = MemoryBudget::new(size);
        let default_agent = agent.cloned().unwrap_or_else(default_agent_name);
        let surroundings = Surroundings { root: &root, files, default_agent: &default_agent };
        let SheetSigns { signs, origins, var_names, mut warnings } = SheetSigns::read(&surroundings, &mut budget)?;
        // A `signs` that is no mapping stays, to be refused with the other mistakes in signs.
        let listed = root.get("signs").cloned().unwrap_or_default();
        if root.take("signs_from").is_some() && matches!(listed.value, Value::Map(_) | Value::Null) {
            let all = listed.entries().iter().cloned().chain(signs).collect();
            root.set("signs", Node { value: Value::Map(all), line: listed.line });
        }
        let root = without_includes(&root, &origins, &mut budget, &mut warnings)?;
        Ok(Self { root, budget, origins, sheet_vars: var_names, warnings, default_agent })
    }
}

fn without_includes(
    root: &Node,
    origins: &Origins,
    budget: &mut MemoryBudget,
    warnings: &mut Vec<String>,
) -> Result<Node, Invalid> {
    let mut includer = Includer::new(root.get("playlists"));
    let mut result = root.clone();
    if let Some(section) = root.get("playlists") {
        let flatten = |name, _| {
            includer.flatten_named(name, budget).map_err(|error| error.within(format!("playlist {name:.80}")))
        };
        result.set("playlists", replace_values(section, flatten)?);
    }
    let mut flatten_own = |owner| flatten_playlist_of(owner, &mut includer, budget);
    if let Some(defaults) = root.get("defaults")
        && let Some(flattened) = flatten_own(defaults).map_err(|error| error.within("defaults"))?
    {
        result.set("defaults", flattened);
    }
    if let Some(section) = root.get("signs") {
        let flatten = |id, sign| flatten_own(sign).map_err(|error| origins.explain(id, error));
        result.set("signs", replace_values(section, flatten)?);
    }
    // The rows of a sheet each repeat the warning of their entry.
    let mut seen = BTreeSet::new();
    warnings.extend(includer.warnings.into_iter().filter(|warning| seen.insert(warning.clone())));
    Ok(result)
}

/// Returns None if the `playlist` of this sign, or of `defaults`, includes nothing.
fn flatten_playlist_of<'a>(
    owner: &'a Node,
    includer: &mut Includer<'a>,
    budget: &mut MemoryBudget,
) -> Result<Option<Node>, Invalid> {
    let Some(list) = owner.get("playlist") else { return Ok(None) };
    let Some(flattened) = includer.flatten(list, budget).map_err(|error| error.within("playlist"))? else {
        return Ok(None);
    };
    budget.spend(2 * size_of_val(owner.entries()))?;
    let mut owner = owner.clone();
    owner.set("playlist", flattened);
    Ok(Some(owner))
}

/// The mapping with each value that `replace` returns in place of the old one. It is copied only if there is one.
fn replace_values<'a>(
    section: &'a Node,
    mut replace: impl FnMut(&'a str, &'a Node) -> Result<Option<Node>, Invalid>,
) -> Result<Node, Invalid> {
    let mut result = section.clone();
    for (index, (key, value)) in section.entries().iter().enumerate() {
        if let (Some(new), Value::Map(entries)) = (replace(key, value)?, &mut result.value) {
            entries[index].1 = new;
        }
    }
    Ok(result)
}
