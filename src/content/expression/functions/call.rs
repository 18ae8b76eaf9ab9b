//! A function's parameters, and how the arguments of a call are matched to them.

use std::borrow::Cow;

use minijinja::value::Kwargs;
use minijinja::{Error, ErrorKind, State, Value};

use crate::content::expression::convert::{to_integer, to_items, to_text};
use crate::content::expression::errors::invalid;

pub struct Function {
    /// Its name, and then any other names, with spaces between them.
    names: &'static str,
    /// Those after the subject. `?` ends an optional one, and `*` takes all further arguments. With a parameter
    /// `default?`, that argument is the result if the function fails.
    parameters: &'static [&'static str],
    run: fn(&Call) -> Result<Value, Error>,
}

/// The arguments of a call: syntax when an expression is read, and values when it runs.
pub struct Arguments<'a, T> {
    pub named: Vec<(&'a str, T)>,
    /// Those that `*` takes and that have no name.
    pub rest: Vec<T>,
}

impl<T> Arguments<'_, T> {
    pub fn get(&self, parameter: &str) -> Option<&T> {
        self.named.iter().find(|(name, _)| *name == parameter).map(|(_, argument)| argument)
    }
}

impl Function {
    pub const fn new(
        names: &'static str,
        parameters: &'static [&'static str],
        run: fn(&Call) -> Result<Value, Error>,
    ) -> Self {
        Self { names, parameters, run }
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + Clone + use<> {
        self.names.split(' ')
    }

    pub fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    /// Gives each positional argument the name of its parameter. The error says what the function takes.
    pub fn bind<'a, T>(&self, positional: Vec<T>, named: Vec<(&'a str, T)>) -> Result<Arguments<'a, T>, String> {
        let takes_any = self.parameters.contains(&"*");
        let names = self.parameters.iter().filter(|name| **name != "*").map(|name| name.trim_end_matches('?'));
        let mistake = |what: String| {
            let takes = names.clone().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
            Err(format!("`{}` {what}; it takes {}", self.name(), if takes.is_empty() { "none" } else { &takes }))
        };
        let mut positional = positional.into_iter();
        let mut bound = Arguments { named: names.clone().zip(&mut positional).collect(), rest: positional.collect() };
        if !bound.rest.is_empty() && !takes_any {
            return mistake("has too many arguments".to_owned());
        }
        for (name, argument) in named {
            if bound.get(name).is_some() {
                return mistake(format!("has the argument `{name:.40}` twice"));
            }
            if !takes_any && names.clone().all(|known| known != name) {
                return mistake(format!("has no argument `{name:.40}`"));
            }
            bound.named.push((name, argument));
        }
        match self.parameters.iter().find(|name| !name.ends_with(['?', '*']) && bound.get(name).is_none()) {
            Some(missing) => mistake(format!("lacks the argument `{missing}`")),
            None => Ok(bound),
        }
    }

    pub fn call(
        &self,
        state: &State,
        subject: &Value,
        positional: Vec<Value>,
        named: Vec<(&str, Value)>,
    ) -> Result<Value, Error> {
        let bytes = |value: &Value| value.as_str().map_or(0, str::len) as u64;
        let values = positional.iter().chain(named.iter().map(|(_, value)| value)).chain([subject]);
        state.consume_fuel(1 + values.map(bytes).sum::<u64>() / 64)?;
        let call = Call { state, subject, arguments: self.bind(positional, named).map_err(invalid)? };
        let default = call.arguments.get("default").filter(|_| self.parameters.contains(&"default?"));
        let result = match ((self.run)(&call), default) {
            (Err(error), Some(default)) if error.kind() != ErrorKind::OutOfFuel => default.clone(),
            (result, _) => result?,
        };
        state.consume_fuel(bytes(&result) / 64)?;
        Ok(result)
    }

    /// `values` are the subject, the positional arguments, and perhaps one value that holds the named ones.
    pub(super) fn call_from_code(&self, state: &State, mut values: Vec<Value>) -> Result<Value, Error> {
        let keywords = Kwargs::try_from(values.pop_if(|last| last.is_kwargs()).unwrap_or_default())?;
        let named = keywords.args().map(|name| Ok((name, keywords.peek(name)?))).collect::<Result<_, Error>>()?;
        let (subject, positional) = values.split_first().ok_or(ErrorKind::MissingArgument)?;
        self.call(state, subject, positional.to_vec(), named)
    }
}

/// What a function is given.
pub struct Call<'a, 'template, 'env> {
    pub state: &'a State<'template, 'env>,
    pub subject: &'a Value,
    pub arguments: Arguments<'a, Value>,
}

impl Call<'_, '_, '_> {
    pub fn text(&self) -> Result<Cow<'_, str>, Error> {
        to_text(self.subject)
    }

    pub fn items(&self) -> Result<Vec<Value>, Error> {
        to_items(self.state, self.subject)
    }

    /// Is undefined if the argument was not given.
    pub fn value(&self, parameter: &str) -> Value {
        self.arguments.get(parameter).cloned().unwrap_or_default()
    }

    /// As in Python, `none` stands for an argument that is left out.
    pub fn optional(&self, parameter: &str) -> Option<&Value> {
        self.arguments.get(parameter).filter(|value| !value.is_none())
    }

    pub fn flag(&self, parameter: &str) -> bool {
        self.optional(parameter).is_some_and(Value::is_true)
    }

    pub fn text_or<'a>(&'a self, parameter: &str, absent: &'a str) -> Result<Cow<'a, str>, Error> {
        self.optional(parameter).map_or(Ok(absent.into()), to_text)
    }

    pub fn integer_or(&self, parameter: &str, absent: i64) -> Result<i64, Error> {
        self.optional(parameter).map_or(Ok(absent), to_integer)
    }
}
