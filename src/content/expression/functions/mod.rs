//! The filters, methods and tests that an expression may use. The cost of each is bounded.
//!
//! They follow Jinja, Python and Home Assistant. Each lists its parameters, so that a call which could never work is
//! refused when the expression is read, and not when a value arrives.

mod call;
pub mod format;
mod lists;
mod numbers;
mod operators;
mod predicates;
mod text;
pub mod times;

use std::sync::LazyLock;

use minijinja::value::{Rest, ValueOrKwargs};
use minijinja::{Environment, State, UndefinedBehavior};

pub use call::{Arguments, Call, Function};
pub use numbers::ROUNDING_METHODS;

use crate::input::{Invalid, Reason, suggest};

/// A unit of fuel pays for one step, one item of a list, or 64 bytes of text.
const FUEL: u64 = 20_000;
/// The longest text that `*`, or a width, may ask for.
const MAX_PADDING: usize = 1000;

/// How a function is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Notation {
    /// `value | name(...)`, or `name(value, ...)`.
    Filter,
    /// `value.name(...)`
    Method,
    /// `value is name(...)`
    Test,
}

impl Notation {
    pub fn label(self) -> &'static str {
        match self {
            Self::Filter => "filter",
            Self::Method => "method",
            Self::Test => "test",
        }
    }

    fn functions(self) -> impl Iterator<Item = &'static Function> + Clone {
        let tables: &[&[Function]] = match self {
            Self::Filter => &[numbers::FILTERS, text::FILTERS, lists::FILTERS, predicates::FILTERS, times::FILTERS],
            Self::Method => &[text::METHODS, lists::METHODS, times::METHODS],
            Self::Test => &[predicates::TESTS],
        };
        tables.iter().copied().flatten()
    }

    pub fn find(self, name: &str) -> Result<&'static Function, Invalid> {
        self.functions().find(|function| function.names().any(|own| own == name)).ok_or_else(|| {
            let hint = suggest(name, self.functions().flat_map(Function::names));
            Reason::UnknownName.because(format!("expressions have no {} {hint}", self.label()))
        })
    }

    /// The name under which translated code calls the function.
    pub fn code_name(self, function: &Function) -> String {
        format!("{}_{}", self.label(), function.name())
    }
}

/// Holds none of minijinja's own filters, so that nothing else can be reached by name.
pub static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut jinja = Environment::empty();
    jinja.set_fuel(Some(FUEL));
    jinja.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    operators::add_to(&mut jinja);
    super::vars::add_functions(&mut jinja);
    for notation in [Notation::Filter, Notation::Method, Notation::Test] {
        for function in notation.functions() {
            let run = |state: &State, values: Rest<ValueOrKwargs>| function.call_from_code(state, values.into_values());
            jinja.add_function(notation.code_name(function), run);
        }
    }
    jinja
});
