//! Resolves each sign's `vars`, and the variables whose `topic` or `url` uses them.
//!
//! Such a variable gets a copy for each source that its signs give it. The agent follows a copy like any other.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::budget::MemoryBudget;
use super::feeds::url_for_sign;
use super::mqtt::check_topic;
use super::references::entries_of;
use crate::content::{Name, SignVars, Template, Values, Variable};
use crate::input::{Invalid, Node, Reason, Value};

const MAX_VARS: usize = 256;
pub(super) const MAX_VAR_BYTES: usize = 32 * 1024;
/// Roughly what a var, or a copy of a variable, takes apart from its text.
const OVERHEAD: usize = 384;

/// The names of the vars that any sign has. A var that is null is declared, but has no value.
pub(super) fn declared_names(root: &Node) -> Result<BTreeSet<Name>, Invalid> {
    let signs = root.get("signs").map(Node::entries).unwrap_or_default().iter().map(|(id, sign)| (Some(id), sign));
    let (mut names, mut seen) = (BTreeSet::new(), HashSet::new());
    for (id, owner) in root.get("defaults").map(|defaults| (None, defaults)).into_iter().chain(signs) {
        // Any number of signs may share one mapping through an alias.
        let Some(vars) = owner.get("vars").filter(|vars| seen.insert(vars.entries().as_ptr())) else { continue };
        let place = || id.map_or("defaults: vars".to_owned(), |id| format!("sign {id:.80}: vars"));
        add_names(vars, &mut names).map_err(|error| error.within(place()).at(vars.line))?;
    }
    Ok(names)
}

pub(super) fn add_names(vars: &Node, names: &mut BTreeSet<Name>) -> Result<(), Invalid> {
    if !matches!(vars.value, Value::Map(_)) {
        return Err(Reason::InvalidValue.because("expected names with their values, as in {street: High Street}"));
    }
    if vars.entries().len() > MAX_VARS {
        return Err(Reason::TooMany.because(format!("a sign has {MAX_VARS} vars at most")));
    }
    for (name, value) in vars.entries() {
        let locate = |error: Invalid| error.within(format!("{name:.80}")).at(value.line);
        if matches!(value.value, Value::List(_) | Value::Map(_)) {
            let cause = "a var is a single value; quote it if it starts with `[` or `{`";
            return Err(locate(Reason::InvalidValue.because(cause)));
        }
        if value.text().is_some_and(|text| text.len() > MAX_VAR_BYTES) {
            return Err(locate(Reason::TooLarge.because("it is over 32 KiB; shorten it")));
        }
        if !names.contains(name.as_str()) {
            names.insert(name.parse().map_err(|error: Invalid| error.at(value.line))?);
        }
    }
    Ok(())
}

/// A sign's own `vars`, and then those of `defaults` that it does not set.
pub(super) fn merged<'a>(own: &'a Node, defaults: &'a Node) -> impl Iterator<Item = (&'a str, &'a str)> {
    let [own, defaults] = [own, defaults].map(|owner| owner.get("vars").map(Node::entries).unwrap_or_default());
    let inherited = defaults.iter().filter(move |(name, _)| own.iter().all(|(other, _)| other != name));
    own.iter().chain(inherited).filter_map(|(name, value)| Some((name.as_str(), value.text()?)))
}

/// The topics of the variables and calendars in an inventory's sections, for all of its signs. `unnamed` is the agent
/// of those that name none.
pub fn followed_topics(content: &Node, unnamed: Option<&Name>) -> BTreeSet<String> {
    let topics_of = |section| entries_of(content, section).iter().filter_map(|(_, it)| it.get("topic")?.text());
    let (with_braces, plain): (Vec<&str>, Vec<&str>) = topics_of("variables").partition(|topic| topic.contains("{{"));
    let mut topics: BTreeSet<String> = plain.into_iter().chain(topics_of("calendars")).map(str::to_owned).collect();
    if with_braces.is_empty() {
        return topics;
    }
    let mut values = Values::new();
    values.declare_vars(declared_names(content).unwrap_or_default());
    let defaults = content.get("defaults").cloned().unwrap_or_default();
    let as_seen_by = |(id, sign): &(String, Node)| {
        let agent = sign.get("agent").or(defaults.get("agent")).and_then(Node::text).or(unnamed.map(|name| &**name));
        let vars = merged(sign, &defaults).filter_map(|(name, text)| Some((name.parse().ok()?, text)));
        values.for_sign(&Arc::new(SignVars::new(id, agent.unwrap_or_default(), vars)))
    };
    let signs: Vec<Values> = entries_of(content, "signs").iter().map(as_seen_by).collect();
    for topic in with_braces {
        match Template::parse(topic, &values) {
            Ok(template) => {
                let with_topic = signs.iter().filter(|sign| empty_var(&template, sign).is_none());
                topics.extend(with_topic.filter_map(|sign| template.expand(sign).ok()));
            }
            Err(_) => _ = topics.insert(topic.to_owned()),
        }
    }
    topics
}

/// A var without which the topic would lack a part.
fn empty_var<'a>(template: &'a Template, values: &Values) -> Option<&'a Name> {
    template.plain_vars().find(|var| values.var_text(var) == Some(""))
}

/// The variables whose topic differs from sign to sign, in the order of their names.
#[derive(Default)]
pub(super) struct PerSignVariables(Vec<(Name, Variable, Template)>);

/// What one sign makes of one such variable.
#[derive(Debug)]
pub enum OwnVariable {
    Followed {
        copy: Name,
        variable: Box<Variable>,
    },
    /// A var of its topic is empty, as the cell of a shop without that sensor is.
    Empty {
        var: Name,
    },
    /// The sign lacks a var of its topic. That is an error only if the sign uses the variable.
    Lacking(Invalid),
}

impl PerSignVariables {
    /// `section` is the inventory's `variables`, for the lines.
    pub fn new(
        variables: &BTreeMap<Name, Variable>,
        section: Option<&Node>,
        values: &Values,
        budget: &mut MemoryBudget,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Invalid> {
        let mut found = Vec::new();
        for (name, variable) in variables {
            let line = section.and_then(|all| all.line_of(name));
            let mut warn = |text: String| warnings.push(Reason::InvalidValue.because(text).at(line).with_line());
            for warning in variable.warnings() {
                warn(format!("{name}: {warning}"));
            }
            let written = variable.topic.as_ref().or(variable.url.as_ref().map(|url| &url.0)).map_or("", |text| text);
            if values.var_names().contains(name) && !written.contains("{{") {
                warn(format!("`{name}` is both a variable and a var; in a message it means the variable"));
            }
            match Template::parse(written, values) {
                Ok(topic) if topic.as_constant().is_some() => {}
                Ok(topic) => {
                    budget.spend(topic.heap_size()).map_err(|error| error.at(line))?;
                    found.push((name.clone(), variable.clone(), topic));
                    continue;
                }
                Err(error) if variable.url.is_some() => return Err(error.within("url").within(name).at(line)),
                // Braces in a topic meant nothing before there were vars.
                Err(error) if values.var_names().is_empty() => warn(format!("{name}: its topic is as typed: {error}")),
                Err(error) => return Err(error.within("topic").within(name).at(line)),
            }
            variable.topic.as_deref().map_or(Ok(()), check_topic).map_err(|error| error.within(name).at(line))?;
        }
        Ok(Self(found))
    }

    pub fn contains(&self, name: &Name) -> bool {
        self.0.binary_search_by_key(&name, |(own, ..)| own).is_ok()
    }

    /// Adds the names of the sign's copies to `vars`.
    pub fn for_sign(
        &self,
        vars: &mut Arc<SignVars>,
        values: &Values,
        budget: &mut MemoryBudget,
    ) -> Result<BTreeMap<Name, OwnVariable>, Invalid> {
        budget.spend(vars.given().map(|(_, text)| OVERHEAD + 2 * text.len()).sum())?;
        let mut own = BTreeMap::new();
        for (name, variable, template) in &self.0 {
            let locate = |error: Invalid| match variable.url {
                Some(_) => error.within(format!("variable {name}")),
                None => error.within(format!("variable {name}: topic `{template:.80}`")),
            };
            let expanded = copy_for_sign(name, variable, template, &values.for_sign(vars));
            let empty = empty_var(template, &values.for_sign(vars));
            let resolved = match (expanded, empty) {
                (Err(error), _) if error.reason == Reason::UnknownName => OwnVariable::Lacking(locate(error)),
                (_, Some(var)) => OwnVariable::Empty { var: var.clone() },
                (expanded, None) => {
                    let variable = expanded.map_err(locate)?;
                    let feed_size = variable.feed().map_or(0, |feed| feed.size());
                    budget.spend(2 * (variable.source().len() + feed_size + variable.fallback().len()))?;
                    let copy = name_of_copy(name, &variable.source());
                    Arc::make_mut(vars).add_copy(name.clone(), copy.clone());
                    OwnVariable::Followed { copy, variable: Box::new(variable) }
                }
            };
            budget.spend(2 * OVERHEAD)?;
            own.insert(name.clone(), resolved);
        }
        Ok(own)
    }
}

fn copy_for_sign(name: &Name, variable: &Variable, template: &Template, values: &Values) -> Result<Variable, Invalid> {
    let mut copy = variable.clone();
    copy.copy_of = Some(name.clone());
    if variable.url.is_some() {
        copy.url = Some(url_for_sign(template, values)?);
    } else {
        check_topic(copy.topic.insert(template.expand(values)?))?;
    }
    copy.check().map(|()| copy)
}

/// Returns a warning for each variable that the sign uses, but that has no topic there.
pub(super) fn check_use(own: &BTreeMap<Name, OwnVariable>, used: &BTreeSet<Name>) -> Result<Vec<String>, Invalid> {
    let mut warnings = Vec::new();
    for (name, variable) in own.iter().filter(|(name, _)| used.contains(*name)) {
        match variable {
            OwnVariable::Followed { .. } => {}
            OwnVariable::Empty { var } => {
                warnings.push(format!("`{var}` is empty, so the variable {name} has no source and keeps its fallback"));
            }
            OwnVariable::Lacking(error) => return Err(error.clone()),
        }
    }
    Ok(warnings)
}

/// The agent stores a copy's value under this name, so it must be the same at the next start.
fn name_of_copy(variable: &Name, source: &str) -> Name {
    let digest = Sha256::digest(format!("{variable}/{source}"));
    Name::known(&format!("{variable:.40}-{}", hex::encode(&digest[..8])))
}

#[cfg(test)]
mod tests {
    use crate::inventory::{Document, Fleet};

    const SHOPS: &str = r#"variables: {queue: {topic: "tills/{{till}}"}, temp: {topic: temp}}
defaults: {protocol: medialed, port: /dev/x, address: 1, vars: {till: 0, brand: Acme}, fallback: "{{brand}} {{queue}}"}
signs:
  a: {agent: one, vars: {till: 007}}
  b: {agent: two}
  c: {agent: three, vars: {till: ~}, fallback: "{{ till | default('none') }}"}
"#;

    fn topics(fleet: &Fleet) -> Vec<&str> {
        let mut topics: Vec<_> = fleet.followed_topics().collect();
        topics.sort();
        topics
    }

    #[test]
    fn an_agent_follows_only_the_topics_of_its_own_signs() {
        assert_eq!(topics(&Fleet::from_yaml(SHOPS).unwrap()), ["temp", "tills/0", "tills/007"]);
        let resolve = |yaml: &str| {
            let document = Document { path: "fleet.yaml".into(), bytes: yaml.into() };
            document.resolve_watching(Some(&"one".parse().unwrap()), &mut Default::default()).unwrap()
        };
        assert_eq!(topics(&resolve(SHOPS)), ["temp", "tills/007"]);
        let unnamed =
            "variables: {v: {topic: '{{sign.agent}}/{{sign.id}}'}}\nsigns: {a: {protocol: ncomm, port: 'tcp://h:1'}}";
        assert_eq!(topics(&resolve(unnamed)), ["one/a"]);
    }

    #[test]
    fn mistakes_name_the_sign_and_the_var() {
        for (old, new, cause) in [
            ("till: 007", "till: '#'", ":4: sign a: variable queue: topic `tills/{{till}}`: `tills/#` is not a topic"),
            ("till: 007", "till: ~", "sign a: variable queue: topic `tills/{{till}}`: this sign has no `till`"),
            ("till: 007", "brand: ~", "sign a: fallback: this sign has no `brand`"),
            ("till: 007", "till: [1]", ":4: sign a: vars: till: a var is a single value"),
            ("till: 007", "'a b': 1", ":4: sign a: vars: `a b` is not a name"),
            ("{till: 007}", "7", ":4: sign a: vars: expected names"),
            ("tills/{{till}}", "tills/{{til}}", ":1: queue: topic: no sign's `vars` or sheet's columns define `til`"),
            ("{{brand}}", "{{brnd}}", "did you mean `brand`"),
        ] {
            let error = Fleet::from_yaml(&SHOPS.replace(old, new)).unwrap_err().to_string();
            assert!(error.contains(cause), "{new}: {error}");
        }
    }

    #[test]
    fn what_may_not_be_meant_is_warned_of() {
        let fleet = Fleet::from_yaml(&SHOPS.replace("till: 007", "till: '', temp: 1")).unwrap();
        assert!(fleet.warnings[0].contains("`temp` is both a variable and a var"));
        assert!(fleet.signs[0].content_check.warnings().any(|warning| warning.contains("`till` is empty")));
        let from_before_vars = Fleet::from_yaml("variables: {v: {topic: 'a/{{b}}'}}\nsigns: {}").unwrap();
        assert_eq!((topics(&from_before_vars), from_before_vars.warnings.len()), (vec!["a/{{b}}"], 1));
    }
}
