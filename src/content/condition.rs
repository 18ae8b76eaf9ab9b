//! Decides whether a message is due, from its `expires_at`, its `when` and its `if`.

use super::expression::Failure;
use super::{Environment, Expression, Message, Timed, sooner};
use crate::input::Invalid;

/// The condition that keeps a message off its sign.
#[derive(Clone, Debug, PartialEq)]
pub enum Unmet {
    Expired,
    When,
    /// With the reason, if the expression has no result at all.
    If(Option<Failure>),
}

impl Message {
    /// Whether anything but another message can keep it off the sign.
    pub fn is_conditional(&self) -> bool {
        !self.when.is_always() || self.expires_at.is_some() || self.condition.is_some()
    }

    /// Yields the expressions in its text, and its `if`.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.content.expressions().chain(self.condition.as_deref())
    }

    /// Refuses what this sign cannot follow: the sun without a location, or `hours` and a `match` without their vars.
    pub fn check_for_sign(&self, environment: &Environment) -> Result<(), Invalid> {
        self.when.check_for_sign(environment.values, environment.location)?;
        let mut calendars = self.expressions().flat_map(Expression::calendars);
        calendars.try_for_each(|(name, any_of)| environment.values.check_matches(name, any_of))
    }

    /// Returns the first condition that is not met, and when time alone may change that.
    pub fn unmet_condition(&self, environment: &Environment) -> Timed<Option<Unmet>> {
        // An unset clock expires nothing.
        let expires_at = self.expires_at.filter(|_| environment.now.is_some());
        if expires_at.is_some() && expires_at <= environment.now {
            return Timed { value: Some(Unmet::Expired), until: None };
        }
        let in_window = self.when.is_due(environment);
        let until = sooner(expires_at, in_window.until);
        let Some(condition) = self.condition.as_ref().filter(|_| in_window.value) else {
            return Timed { value: (!in_window.value).then_some(Unmet::When), until };
        };
        let holds = condition.holds(environment);
        let value = if holds.value == Ok(true) { None } else { Some(Unmet::If(holds.value.err())) };
        Timed { value, until: sooner(until, holds.until) }
    }

    /// Its `when` and its `if`, in the words that they were written in.
    pub fn describe_conditions(&self) -> String {
        let when = (!self.when.is_always()).then(|| format!("when: {}", self.when.abridged()));
        let condition = self.condition.as_ref().map(|condition| format!("if: {}", condition.source()));
        when.into_iter().chain(condition).collect::<Vec<_>>().join(", ")
    }

    /// Says which condition hides the message, in the words that it was written in. `None` if it is due.
    pub fn hidden_by(&self, environment: &Environment) -> Option<String> {
        let source = self.condition.as_ref().map_or("", |condition| condition.source());
        Some(match self.unmet_condition(environment).value? {
            Unmet::Expired => "expires_at has passed".to_owned(),
            Unmet::When if environment.now.is_none() => {
                format!("when: {} ({})", self.when.abridged(), Failure::ClockUnset)
            }
            Unmet::When => format!("when: {}", self.when.abridged()),
            Unmet::If(None) => format!("if: {source}"),
            Unmet::If(Some(failure)) => format!("if: {source} ({failure})"),
        })
    }
}
