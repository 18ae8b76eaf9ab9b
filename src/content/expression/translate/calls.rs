//! Writes the calls of filters, methods and tests, and refuses those that could never work.

use minijinja::machinery::ast::{CallArg, Expr};

use super::{Writer, input_code, literals};
use crate::content::expression::clock;
use crate::content::expression::functions::{Notation, times};
use crate::input::{Invalid, Reason};

/// What is given these may be without a value, since they say what to do then.
const HANDLE_ABSENCE: [&str; 5] = ["default", "defined", "undefined", "none", "is_number"];

impl Writer<'_> {
    /// Writes `now()`, a method, or a filter that is called as a function, as in `iif(door, 'Open', 'Closed')`.
    pub(super) fn call(&mut self, callee: &Expr, arguments: &[CallArg]) -> Result<String, Invalid> {
        let name = match callee {
            Expr::GetAttr(method) => return self.apply(Notation::Method, method.name, Some(&method.expr), arguments),
            Expr::Var(function) => function.id,
            _ => return Err(Reason::InvalidValue.because("only a function or a method can be called")),
        };
        if name == "now" {
            let too_many = || Reason::InvalidValue.because("`now` takes no arguments");
            return arguments.is_empty().then(|| format!("{}.now()", clock::NAME)).ok_or_else(too_many);
        }
        let filter = Notation::Filter
            .find(name)
            .map_err(|error| error.reason.because(error.message.replacen("filter", "function or filter", 1)))?;
        match arguments {
            [CallArg::Pos(_), CallArg::Pos(_), ..] if matches!(name, "min" | "max" | "average") => {
                let (items, named) = split(arguments)?;
                filter.bind(Vec::new(), named.clone()).map_err(|cause| Reason::InvalidValue.because(cause))?;
                let (items, named) = (self.write_arguments(&items, &[])?, self.write_arguments(&[], &named)?);
                Ok(format!("{}([{items}], {named})", Notation::Filter.code_name(filter)))
            }
            [CallArg::Pos(subject), rest @ ..] => self.apply(Notation::Filter, name, Some(subject), rest),
            _ => Err(Reason::InvalidValue.because(format!("`{name}` needs a value as its first argument"))),
        }
    }

    pub(super) fn apply(
        &mut self,
        notation: Notation,
        name: &str,
        subject: Option<&Expr>,
        arguments: &[CallArg],
    ) -> Result<String, Invalid> {
        let function = notation.find(name)?;
        let (positional, named) = split(arguments)?;
        let bound = function.bind(positional.clone(), named.clone());
        let bound = bound.map_err(|cause| Reason::InvalidValue.because(cause))?;
        let handles_absence = HANDLE_ABSENCE.contains(&function.name()) || bound.get("if_none").is_some();
        let code = match subject {
            Some(condition) if function.name() == "iif" && !handles_absence => self.write_test(condition)?,
            _ => self.subject(subject, handles_absence)?,
        };
        literals::check_call(notation, function, subject, &bound)?;
        if times::FILTERS.iter().chain(times::METHODS).any(|timed| timed.name() == function.name())
            && let Some(index) = (0..self.inputs.len()).find(|index| code == input_code(*index))
        {
            self.inputs[index].is_time = true;
        }
        let arguments = self.write_arguments(&positional, &named)?;
        Ok(self.growing(format!("{}({code}, {arguments})", notation.code_name(function))))
    }

    fn write_arguments(&mut self, positional: &[&Expr], named: &[(&str, &Expr)]) -> Result<String, Invalid> {
        let mut written = positional.iter().map(|tree| self.write(tree)).collect::<Result<Vec<_>, _>>()?;
        for (name, tree) in named {
            written.push(format!("{name}={}", self.write(tree)?));
        }
        Ok(written.join(", "))
    }
}

type Split<'a, 'source> = (Vec<&'a Expr<'source>>, Vec<(&'a str, &'a Expr<'source>)>);

/// Parts the positional arguments from the named ones.
fn split<'a, 'source>(arguments: &'a [CallArg<'source>]) -> Result<Split<'a, 'source>, Invalid> {
    let (mut positional, mut named) = (Vec::new(), Vec::new());
    for argument in arguments {
        match argument {
            CallArg::Pos(tree) => positional.push(tree),
            CallArg::Kwarg(name, tree) => named.push((*name, tree)),
            CallArg::PosSplat(_) | CallArg::KwargSplat(_) => {
                return Err(Reason::Unsupported.because("arguments cannot be unpacked with `*`; list them"));
            }
        }
    }
    Ok((positional, named))
}
