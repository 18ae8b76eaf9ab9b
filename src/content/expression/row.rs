//! What a table needs of expressions: the name `row`, and results that are not yet text.

use minijinja::Value;

use super::clock::Time;
use super::{Expression, Failure};
use crate::content::{Environment, Timed, sooner};

/// The name of the present row, in the expressions that a table evaluates for each.
pub const ROW: &str = "row";

/// Home Assistant's users are used to braces around an expression that stands alone.
pub fn without_braces(source: &str) -> &str {
    source.trim().strip_prefix("{{").and_then(|inside| inside.strip_suffix("}}")).unwrap_or(source)
}

impl Expression {
    /// Evaluates it, and keeps a list as a list. The result is not remembered.
    pub fn value(&self, environment: &Environment) -> Timed<Result<Value, Failure>> {
        let print_time = |value: Value| {
            if value.downcast_object_ref::<Time>().is_some() { value.to_string().into() } else { value }
        };
        let events = self.find_events(environment);
        let result = self.evaluate_afresh(&events.value, environment, print_time);
        Timed { until: sooner(result.until, events.until), ..result }
    }

    pub(super) fn is_row(&self, name: &str) -> bool {
        self.has_row && name == ROW
    }
}
