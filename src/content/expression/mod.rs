//! Jinja expressions, as in `{{ temp | round(1) }}` and `if: temp > 30`.
//!
//! They arrive in payloads, so their cost is bounded: the source has a limit, `translate` admits only what is listed in
//! `functions`, and each evaluation has a fixed amount of fuel.

mod clock;
mod convert;
mod errors;
mod events;
mod functions;
#[cfg(test)]
mod idioms;
mod row;
mod scan;
#[cfg(test)]
mod tests;
mod translate;
mod vars;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use minijinja::{ErrorKind, Value};

pub use events::Events;
pub use row::{ROW, without_braces};
pub use scan::find_end;

use super::memo::Memo;
use super::variable::{DEFAULT_FALLBACK, cut_warning};
use super::{Environment, Name, Reading, Timed, Values, sooner};
use crate::input::{Invalid, Reason};
use clock::Clock;
use events::EventInput;
use functions::JINJA;
use translate::{Input, Purpose, Translation};

const MAX_SOURCE: usize = 1000;

type Readings = Vec<Option<Arc<Reading>>>;

pub struct Expression {
    source: String,
    inputs: Vec<Input>,
    events: Vec<EventInput>,
    /// It is one of those that a table evaluates for each row.
    has_row: bool,
    compiled: minijinja::Expression<'static, 'static>,
    /// By the readings of its inputs, and its events.
    result: Memo<(Readings, Events), Result<Value, Failure>>,
}

/// Why text is not an expression.
#[derive(Debug)]
pub enum ExpressionError {
    /// It does not parse, so it may never have been meant as one.
    Syntax(Invalid),
    /// It parses, but names something unknown or costs too much.
    Refused(Invalid),
}

impl From<ExpressionError> for Invalid {
    fn from(error: ExpressionError) -> Self {
        match error {
            ExpressionError::Syntax(invalid) | ExpressionError::Refused(invalid) => invalid,
        }
    }
}

/// Why an expression has no result at the moment.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    NoValue(Name),
    NoEvent(Name),
    ClockUnset,
    Error(String),
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::NoValue(name) => write!(formatter, "`{name}` has no fresh value"),
            Self::NoEvent(name) => write!(formatter, "`{name}` has no such event"),
            Self::ClockUnset => formatter.write_str("the host's clock is not set"),
            Self::Error(cause) => formatter.write_str(cause),
        }
    }
}

fn describe(error: &minijinja::Error) -> String {
    match (error.kind(), error.detail()) {
        (ErrorKind::OutOfFuel, None) => "it makes too much text, or takes too many steps".to_owned(),
        (_, Some(detail)) => format!("{detail:.200}"),
        (kind, None) => kind.to_string(),
    }
}

/// Runs compiled code. `inputs` are the values of the variables, in the order in which `translate` numbered them.
fn run(
    compiled: &minijinja::Expression,
    inputs: Vec<Value>,
    events: Value,
    clock: &Clock,
) -> Result<Value, minijinja::Error> {
    compiled.eval(Value::from_pairs([
        (translate::INPUTS, Value::from(inputs)),
        (events::EVENTS, events),
        (clock::NAME, clock.to_value()),
    ]))
}

impl Expression {
    pub fn parse(source: &str, values: &Values) -> Result<Self, ExpressionError> {
        Self::parse_for(Purpose::Value, source, values)
    }

    /// For an `if`.
    pub fn parse_condition(source: &str, values: &Values) -> Result<Self, ExpressionError> {
        Self::parse_for(Purpose::Condition, source, values)
    }

    fn parse_for(purpose: Purpose, source: &str, values: &Values) -> Result<Self, ExpressionError> {
        let source = source.trim();
        if source.len() > MAX_SOURCE {
            let cause = format!("an expression is over {MAX_SOURCE} bytes; shorten it");
            return Err(ExpressionError::Refused(Reason::TooLarge.because(cause)));
        }
        let Translation { code, inputs, events, growing_parts } = translate::translate(source, purpose, values)?;
        let refuse = |reason: Reason, error| ExpressionError::Refused(reason.because(describe(&error)));
        let compiled = JINJA.compile_expression_owned(code).map_err(|error| refuse(Reason::InvalidValue, error))?;

        // A sample run finds what would be too large whatever the variables hold, also in a branch that is seldom taken.
        let sample_clock =
            Clock::new(&Environment { now: Some(DateTime::<Utc>::UNIX_EPOCH), ..Environment::timeless(values) });
        for part in &growing_parts {
            let ones = vec![Value::from(1); inputs.len()];
            let sample_run =
                JINJA.compile_expression(part).and_then(|part| run(&part, ones, Value::UNDEFINED, &sample_clock));
            if let Some(error) = sample_run.err().filter(|error| error.kind() == ErrorKind::OutOfFuel) {
                return Err(refuse(Reason::TooLarge, error));
            }
        }
        // Without variables, what fails once would always fail. That is not so for what depends on the time.
        if inputs.is_empty()
            && events.is_empty()
            && let Err(error) = run(&compiled, Vec::new(), Value::UNDEFINED, &sample_clock)
            && sample_clock.next_change().is_none()
        {
            return Err(refuse(Reason::InvalidValue, error));
        }
        let has_row = values.row().is_some();
        Ok(Self { source: source.to_owned(), inputs, events, has_row, compiled, result: Memo::default() })
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn variables(&self) -> impl Iterator<Item = &Name> {
        self.inputs.iter().map(|input| &input.name).filter(|name| !self.is_row(name))
    }

    /// Whether it says itself what to do without this value, by `default` or `is defined`.
    pub fn can_do_without(&self, name: &Name) -> bool {
        self.inputs.iter().any(|input| input.name == *name && input.optional)
    }

    /// The variables that it reads as times.
    pub fn time_variables(&self) -> impl Iterator<Item = &Name> {
        self.inputs.iter().filter(|input| input.is_time && !self.is_row(&input.name)).map(|input| &input.name)
    }

    /// An estimate of the memory that it takes, which is mostly minijinja's fixed share for each compiled expression.
    pub fn heap_size(&self) -> usize {
        8 * 1024 + 64 * self.source.len()
    }

    fn evaluate(&self, environment: &Environment) -> Timed<Result<Value, Failure>> {
        // Printing `now()` reads the clock, which must happen before the clock is asked for its next change.
        let print = |value: Value| {
            if value.as_object().is_some() && value.is_true() { convert::print(&value).into() } else { value }
        };
        let readings = self.variables().map(|name| environment.values.shared_reading(name).cloned()).collect();
        let events = self.find_events(environment);
        let afresh = || self.evaluate_afresh(&events.value, environment, print);
        // Each row would only displace the result of the one before.
        let result = if self.has_row {
            afresh()
        } else {
            self.result.get((readings, events.value.clone()), environment, afresh)
        };
        Timed { until: sooner(result.until, events.until), ..result }
    }

    fn evaluate_afresh(
        &self,
        events: &Events,
        environment: &Environment,
        finish: fn(Value) -> Value,
    ) -> Timed<Result<Value, Failure>> {
        let mut inputs = Vec::with_capacity(self.inputs.len());
        for input in &self.inputs {
            match environment.values.reading(&input.name) {
                _ if self.is_row(&input.name) => inputs.push(environment.values.row().cloned().unwrap_or_default()),
                Some(reading) => inputs.push(reading.to_jinja()),
                None if input.optional => inputs.push(Value::UNDEFINED),
                None => return Timed { value: Err(Failure::NoValue(input.name.clone())), until: None },
            }
        }
        let clock = Clock::new(environment);
        let value = match run(&self.compiled, inputs, events.to_jinja(environment.zone), &clock) {
            Ok(value) => Ok(finish(value)),
            Err(_) if clock.was_missed() => Err(Failure::ClockUnset),
            Err(error) => Err(self.missing_event(events).unwrap_or_else(|| Failure::Error(describe(&error)))),
        };
        Timed { value, until: clock.next_change() }
    }

    /// Evaluates it as a condition.
    pub fn holds(&self, environment: &Environment) -> Timed<Result<bool, Failure>> {
        let Timed { value, until } = self.evaluate(environment);
        Timed { value: value.map(|value| value.is_true()), until }
    }

    /// Evaluates it for a setting, where a fallback would be of no use.
    pub fn result_as_text(&self, environment: &Environment) -> Result<String, Failure> {
        match self.evaluate(environment).value {
            Ok(value) if value.is_undefined() || value.is_none() => Err(Failure::Error("it is undefined".to_owned())),
            Err(Failure::ClockUnset) => Err(Failure::Error("the time cannot be used here".to_owned())),
            result => result.map(|value| value.to_string()),
        }
    }

    /// Evaluates it as text. Without a result it shows a fallback, and adds to `warnings` if that is due to a fault.
    pub fn text(&self, environment: &Environment, warnings: &mut Vec<String>) -> Timed<String> {
        let Timed { value, until } = self.evaluate(environment);
        let values = environment.values;
        let fallback = || self.variables().next().map_or(DEFAULT_FALLBACK, |name| values.fallback(name)).to_owned();
        let is_not_a_number =
            |value: &Value| value.is_number() && f64::try_from(value.clone()).is_ok_and(|n| !n.is_finite());
        let text = match value {
            Ok(value) if value.is_undefined() || value.is_none() || is_not_a_number(&value) => fallback(),
            Ok(value) => {
                let reading = Reading::from_text(&value.to_string());
                if reading.is_cut() {
                    warnings.push(cut_warning(&self.source));
                }
                reading.text().to_owned()
            }
            Err(Failure::NoValue(name)) => values.fallback(&name).to_owned(),
            Err(Failure::ClockUnset | Failure::NoEvent(_)) => fallback(),
            Err(Failure::Error(cause)) => {
                warnings.push(format!("`{:.80}` shows its fallback: {cause}", self.source));
                fallback()
            }
        };
        Timed { value: text, until }
    }
}

impl std::fmt::Debug for Expression {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.source.fmt(formatter)
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl Eq for Expression {}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.source.hash(hasher);
    }
}
