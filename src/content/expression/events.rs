//! How an expression reads a calendar's events, as in `rota.summary` and `rota.next.start`.

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use minijinja::Value;
use minijinja::machinery::ast::Expr;

use super::translate::Writer;
use super::{Expression, Failure};
use crate::content::calendar::{Agenda, Occurrence};
use crate::content::{Environment, Name, Template, Timed, Values, sooner};
use crate::input::{Invalid, Reason, suggest};
use crate::zone::Zone;

/// The name of the list that holds the calendars' events while the code runs.
pub const EVENTS: &str = "events";
const FIELDS: [&str; 5] = ["summary", "location", "start", "end", "last_day"];
/// What an event stands for when no field is named: its title, or else its start. So `if: rota` tests for an event.
const WHOLE: &str = "whole";

/// The current or the next event of a calendar, which an expression uses.
#[derive(PartialEq)]
pub struct EventInput {
    pub calendar: Name,
    is_next: bool,
    /// The `match` of each of its message's windows.
    any_of: Vec<Template>,
}

/// Splits `a.b['c']` into `a` and its path.
fn path_of<'a>(tree: &'a Expr) -> Option<(&'a str, Vec<&'a str>)> {
    let (inner, key) = match tree {
        Expr::Var(variable) => return Some((variable.id, Vec::new())),
        Expr::GetAttr(get) => (&get.expr, get.name),
        Expr::GetItem(get) => match &get.subscript_expr {
            Expr::Const(key) => (&get.expr, key.value.as_str()?),
            _ => return None,
        },
        _ => return None,
    };
    let (root, mut path) = path_of(inner)?;
    path.push(key);
    Some((root, path))
}

impl Writer<'_> {
    /// Returns `None` if this node names no calendar.
    pub(super) fn write_event(&mut self, tree: &Expr) -> Result<Option<String>, Invalid> {
        let Some((root, path)) = path_of(tree) else { return Ok(None) };
        let (name, values) = (self.name_of(root), self.values);
        // A variable keeps its meaning. A var is text, so with a field the name means the calendar.
        let is_taken = values.is_variable(name) || (path.is_empty() && values.is_var(name));
        if is_taken || values.calendar(name).is_none() || (name == "sign" && matches!(path[..], ["id" | "agent"])) {
            return Ok(None);
        }
        let (is_next, path) = path.strip_prefix(&["next"]).map_or((false, &path[..]), |rest| (true, rest));
        let field = match path {
            [] => WHOLE,
            [field] if FIELDS.contains(field) => field,
            _ => {
                let hint = suggest(&path.join("."), FIELDS.into_iter().chain(["next"]));
                return Err(Reason::UnknownName.because(format!("the events of `{name}` have no {hint}")));
            }
        };
        let any_of = values.calendar_matches.of_windows.get(name).cloned().unwrap_or_default();
        let input = EventInput { calendar: Name::known(name), is_next, any_of };
        let index = self.events.iter().position(|known| *known == input).unwrap_or(self.events.len());
        if index == self.events.len() {
            self.events.push(input);
        }
        Ok(Some(format!("{EVENTS}[{index}].{field}")))
    }
}

/// The event of each of an expression's `EventInput`s, if there is one.
#[derive(Clone, Default, PartialEq)]
pub struct Events(Vec<Option<Occurrence>>);

impl Events {
    pub fn to_jinja(&self, zone: &Zone) -> Value {
        self.0.iter().map(|event| Value::from_pairs(event.iter().flat_map(|event| fields(event, zone)))).collect()
    }
}

/// A field that is empty is left out, so that `default` applies to it.
fn fields(Occurrence { span, details }: &Occurrence, zone: &Zone) -> impl Iterator<Item = (&'static str, String)> {
    let (start, end) = (local_text(span.start, zone), local_text(span.end, zone));
    let last_day = zone.local(span.start.max(span.end - TimeDelta::seconds(1))).date_naive().to_string();
    let whole = if details.summary.is_empty() { start.clone() } else { details.summary.clone() };
    let texts = [details.summary.clone(), details.location.clone(), start, end, last_day];
    FIELDS.into_iter().zip(texts).chain([(WHOLE, whole)]).filter(|(_, text)| !text.is_empty())
}

/// Writes an instant as `now()` prints, in a form that the time filters read back exactly.
fn local_text(instant: DateTime<Utc>, zone: &Zone) -> String {
    let local = zone.local(instant);
    let is_repeated_hour = zone.instant(local.naive_local()) != Some(instant);
    let format = match local.second() {
        _ if is_repeated_hour => "%Y-%m-%d %H:%M:%S%:z",
        0 => "%Y-%m-%d %H:%M",
        _ => "%Y-%m-%d %H:%M:%S",
    };
    local.format(format).to_string()
}

impl Expression {
    /// The calendars whose events it reads, each with the `match` of its message's windows.
    pub fn calendars(&self) -> impl Iterator<Item = (&Name, &[Template])> {
        self.events.iter().map(|input| (&input.calendar, &input.any_of[..]))
    }

    pub fn calendars_differ(&self, old: &Values, new: &Values) -> bool {
        !self.events.is_empty() && old.calendars_differ(new)
    }

    pub(in crate::content) fn find_events(&self, environment: &Environment) -> Timed<Events> {
        let mut found = Timed { value: Events::default(), until: None };
        for input in &self.events {
            let calendar = environment.values.matching_events(&input.calendar, &input.any_of);
            let Timed { value: Agenda { current, next }, until } = calendar.agenda(environment);
            found.value.0.push(if input.is_next { next } else { current });
            found.until = sooner(found.until, until);
        }
        found
    }

    /// To fail for want of an event is no fault, just as for a variable that has no value yet.
    pub(super) fn missing_event(&self, events: &Events) -> Option<Failure> {
        let (input, _) = self.events.iter().zip(&events.0).find(|(_, event)| event.is_none())?;
        Some(Failure::NoEvent(input.calendar.clone()))
    }
}
