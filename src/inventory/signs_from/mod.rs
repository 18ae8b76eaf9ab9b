//! `signs_from`: makes a sign of each row of a sheet, as if it had been written under `signs` with the row as its `vars`.

mod origins;
mod pattern;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

pub(super) use origins::Origins;

use super::budget::MemoryBudget;
use super::references::names_in_expressions;
use super::sheet::{Row, Sheet};
use super::{Files, MAX_SIGNS, vars};
use crate::content::{Environment, Expression, Name, SIGN_AGENT, SIGN_ID, SignVars, Template, Values, without_braces};
use crate::input::{Invalid, Node, Reason, Value};
use origins::Source;
use pattern::Setting;

/// The signs that the sheets give.
#[derive(Default)]
pub(super) struct SheetSigns {
    pub signs: Vec<(String, Node)>,
    pub origins: Origins,
    /// Also those of a sheet that gives no sign.
    pub var_names: BTreeSet<Name>,
    pub warnings: Vec<String>,
}

/// What the rest of the inventory gives to every sheet.
pub(super) struct Surroundings<'a> {
    pub root: &'a Node,
    pub files: &'a Files,
    /// The `sign.agent` of a sign that names none.
    pub default_agent: &'a Name,
}

/// One entry of `signs_from`, with its braces parsed.
struct Entry<'a> {
    line: Option<u32>,
    /// Knows the names that the braces may use.
    values: Values,
    defaults: Option<&'a Node>,
    default_agent: &'a str,
    own_vars: Vec<(Name, Option<Template>, Option<u32>)>,
    condition: Option<(Expression, Option<u32>)>,
    id: (Template, Option<u32>),
    agent: Option<(Template, Option<u32>)>,
    settings: Vec<Setting>,
}

fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

fn text_node(text: String, line: Option<u32>) -> Node {
    Node { value: Value::Text(text), line }
}

impl SheetSigns {
    pub fn read(surroundings: &Surroundings, budget: &mut MemoryBudget) -> Result<Self, Invalid> {
        let mut all = Self::default();
        let Some(section) = surroundings.root.get("signs_from") else { return Ok(all) };
        let entries = match &section.value {
            Value::List(entries) => entries,
            _ => std::slice::from_ref(section),
        };
        let listed = surroundings.root.get("signs").map(Node::entries).unwrap_or_default();
        let listed: HashSet<&str> = listed.iter().map(|(id, _)| id.as_str()).collect();
        for entry in entries {
            all.add_sheet(entry, surroundings, &listed, budget).map_err(|error| error.at(entry.line))?;
        }
        Ok(all)
    }

    fn add_sheet(
        &mut self,
        node: &Node,
        surroundings: &Surroundings,
        listed: &HashSet<&str>,
        budget: &mut MemoryBudget,
    ) -> Result<(), Invalid> {
        budget.check_room(node.cost_of_copy())?;
        let Some((file, _)) = node.get("file").and_then(Node::text).zip(node.get("id")) else {
            let cause = "an entry of `signs_from` needs `file` and `id`, as in {file: shops.csv, id: \"{{shop}}\"}";
            return Err(Reason::MissingField.because(cause));
        };
        let bytes = surroundings.files.read_and_watch("sheet", file).map_err(|error| error.at(node.line_of("file")))?;
        let sheet = Sheet::read(&bytes, &names_in_expressions(node));
        let sheet = sheet.map_err(|error| error.within(file).at(node.line_of("file")))?;
        let mut entry = Entry::parse(node, &sheet, surroundings, budget).map_err(|error| error.within(file))?;
        self.var_names.extend(entry.values.var_names().iter().cloned());
        let source = Arc::new(Source::new(file, &sheet.columns, node));
        let count_before = self.signs.len();
        for row in &sheet.rows {
            let columns = entry.cells_as_vars(&sheet, row);
            let explain = |error| source.explain(row.number, &columns, error);
            let Some((id, sign)) = entry.sign(&columns, budget).map_err(explain)? else { continue };
            let other = self.origins.place_of(&id).or_else(|| listed.contains(&*id).then(|| "`signs`".to_owned()));
            if let Some(other) = other {
                return Err(explain(invalid(format!("id: {other} has the id `{id}` too; change one")).at(entry.id.1)));
            }
            if listed.len() + self.signs.len() >= MAX_SIGNS {
                return Err(Reason::TooMany.because(format!("there are over {MAX_SIGNS} signs; split the file")));
            }
            self.origins.add(&id, &source, row.number, columns);
            self.signs.push((id, sign));
        }
        if self.signs.len() == count_before {
            let cause = if sheet.rows.is_empty() { "it has no row below its header" } else { "`if` skips every row" };
            self.warnings.push(invalid(format!("{file} gives no sign, since {cause}")).at(node.line).with_line());
        }
        Ok(())
    }
}

impl<'a> Entry<'a> {
    fn parse(
        node: &Node,
        sheet: &Sheet,
        surroundings: &Surroundings<'a>,
        budget: &mut MemoryBudget,
    ) -> Result<Self, Invalid> {
        let defaults = surroundings.root.get("defaults");
        let mut names: BTreeSet<Name> = sheet.columns.iter().map(|column| column.name.clone()).collect();
        for own in defaults.into_iter().chain([node]).filter_map(|owner| owner.get("vars")) {
            vars::add_names(own, &mut names).map_err(|error| error.within("vars").at(own.line))?;
        }
        let mut values = Values::new();
        values.declare_vars(names);
        let template = |key: &str, node: &Node| {
            let parsed = node.read::<String>().and_then(|text| Template::parse(&text, &values));
            Ok::<_, Invalid>((parsed.map_err(|error| error.within(key).at(node.line))?, node.line))
        };
        let condition = |node: &Node| {
            let source = node.read::<String>()?;
            let parsed = Expression::parse_condition(without_braces(&source), &values);
            Ok::<_, Invalid>((parsed.map_err(|error| Invalid::from(error).at(node.line))?, node.line))
        };
        let mut own_vars = Vec::new();
        for (name, value) in node.get("vars").map(Node::entries).unwrap_or_default() {
            let parsed = value.text().map(|_| template(name, value)).transpose()?;
            budget.spend(parsed.as_ref().map_or(0, |(template, _)| template.heap_size()))?;
            own_vars.push((name.parse()?, parsed.map(|(template, _)| template), value.line));
        }
        let is_setting = |key: &str, value: &Node| {
            !["file", "id", "if", "vars"].contains(&key) && (key != "agent" || value.value == Value::Null)
        };
        let settings = node.entries().iter().filter(|(key, value)| is_setting(key, value));
        let default_agent = defaults.and_then(|defaults| defaults.get("agent")?.text());
        Ok(Self {
            line: node.line,
            defaults,
            default_agent: default_agent.unwrap_or(surroundings.default_agent),
            own_vars,
            condition: node.get("if").map(condition).transpose().map_err(|error| error.within("if"))?,
            id: template("id", node.get("id").expect("the caller has checked it"))?,
            agent: node.get("agent").map(|agent| template("agent", agent)).transpose()?,
            settings: settings
                .map(|(key, value)| Setting::parse(key, value, &values, budget))
                .collect::<Result<_, _>>()?,
            values,
        })
    }

    /// An empty cell gives way to a var of that name in `defaults`.
    fn cells_as_vars(&self, sheet: &Sheet, row: &Row) -> Node {
        let has_default = |name: &str| self.defaults.and_then(|defaults| defaults.get("vars")?.get(name)).is_some();
        let cells = sheet.columns.iter().zip(&row.cells);
        let cells = cells.filter(|(column, cell)| !cell.is_empty() || !has_default(&column.name));
        let vars = cells.map(|(column, cell)| (column.name.to_string(), text_node(cell.clone(), None)));
        Value::Map(vars.collect()).into()
    }

    /// Returns the id and the keys of the row's sign, or None if `if` skips the row.
    fn sign(&mut self, columns: &Node, budget: &mut MemoryBudget) -> Result<Option<(String, Node)>, Invalid> {
        let mut written = columns.entries().to_vec();
        let mut vars = Arc::new(SignVars::default());
        let inherited = self.defaults.and_then(|defaults| defaults.get("vars")).map(Node::entries).unwrap_or_default();
        for (name, value) in inherited.iter().chain(columns.entries()) {
            Arc::make_mut(&mut vars).set(name.parse()?, value.text());
        }
        // The entry's own vars see only the row and the defaults, so that their order does not matter.
        let of_the_row = self.values.for_sign(&vars);
        for (name, template, line) in &self.own_vars {
            let text = template.as_ref().map(|template| template.expand(&of_the_row)).transpose();
            let text = text.map_err(|error| error.within(name).at(*line))?;
            if text.as_ref().is_some_and(|text| text.len() > vars::MAX_VAR_BYTES) {
                return Err(Reason::TooLarge.because("it is over 32 KiB; shorten it").within(name).at(*line));
            }
            Arc::make_mut(&mut vars).set(name.clone(), text.as_deref());
            written.retain(|(other, _)| **name != **other);
            written.push((name.to_string(), text.map(|text| text_node(text, *line)).unwrap_or_default()));
        }
        drop(of_the_row);
        if let Some((condition, line)) = &self.condition {
            let holds = condition.holds(&Environment::timeless(&self.values.for_sign(&vars))).value;
            let failed = |cause| invalid(format!("if: `{:.80}` has no result: {cause}", condition.source())).at(*line);
            if !holds.map_err(failed)? {
                return Ok(None);
            }
        }
        let agent = self.agent.as_ref().map(|agent| self.name("agent", agent, &vars)).transpose()?;
        Arc::make_mut(&mut vars).set(Name::known(SIGN_AGENT), Some(agent.as_deref().unwrap_or(self.default_agent)));
        let id = self.name("id", &self.id, &vars)?;
        Arc::make_mut(&mut vars).set(Name::known(SIGN_ID), Some(&id));

        let written = Node::from(Value::Map(written.into()));
        // Once for the sign, and once for the row that its errors name.
        budget.spend(2 * written.cost_of_copy())?;
        let mut keys = Vec::with_capacity(self.settings.len() + 2);
        let agent_line = self.agent.as_ref().and_then(|(_, line)| *line);
        keys.extend(agent.map(|agent| ("agent".to_owned(), text_node(agent.to_string(), agent_line))));
        let values = self.values.for_sign(&vars);
        for setting in &mut self.settings {
            keys.extend(setting.fill(&values, budget)?);
        }
        keys.push(("vars".to_owned(), written));
        Ok(Some((id.to_string(), Node { value: Value::Map(keys.into()), line: self.line })))
    }

    /// Expands `id` or `agent`. With an empty cell, `{{shop}}-door` would still be a name, but not the one meant.
    fn name(
        &self,
        key: &str,
        (template, line): &(Template, Option<u32>),
        vars: &Arc<SignVars>,
    ) -> Result<Name, Invalid> {
        let name = match template.plain_vars().find(|var| vars.text(var) == Some("")) {
            Some(var) => {
                Err(invalid(format!("`{{{{{var}}}}}` is empty; fill the cell in, or skip the row with `if: {var}`")))
            }
            None => template.expand(&self.values.for_sign(vars)).and_then(|text| text.parse()),
        };
        name.map_err(|error| error.within(key).at(*line))
    }
}
