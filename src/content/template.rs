//! Expands a setting with a sign's vars, as in `topic: tills/{{till}}`.
//!
//! Parse it once with the inventory's values, and expand it with each sign's: those of an `Environment`, or
//! [`Values::for_sign`]. It cannot use variables or the time, so its text changes only with the inventory.

use std::ops::Range;
use std::sync::Arc;

use super::expression::find_end;
use super::{Environment, Expression, Name, Values};
use crate::input::{Invalid, Reason, suggest};

const MAX_EXPRESSIONS: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Template {
    source: Arc<str>,
    parts: Arc<[Part]>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Part {
    Text(String),
    Var(Name),
    Expression(Expression),
}

/// Yields where each pair of braces is in a text, and what stands between them. As in markup, the last two of three or
/// more opening braces count.
pub fn braces(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let mut from = 0;
    std::iter::from_fn(move || {
        let opening = from + text[from..].find("{{")?;
        let inside = text[opening..].trim_start_matches('{');
        let (start, length) = (text.len() - inside.len(), find_end(inside).or_else(|| inside.find("}}"))?);
        from = start + length + 2;
        Some((start - 2..from, &inside[..length]))
    })
}

/// Returns a text from its first `{{` that it does not close. What is appended to it could become part of an expression.
pub fn unclosed_braces(text: &str) -> Option<&str> {
    // Pairs within pairs count too, since markup looks for them in an expression that is not valid.
    let mut endings = text.match_indices('{').map(|(at, _)| &text[at..]);
    endings.find(|ending| {
        ending.strip_prefix("{{").is_some_and(|inside| !inside.starts_with('{') && find_end(inside).is_none())
    })
}

impl Template {
    pub fn parse(source: &str, values: &Values) -> Result<Self, Invalid> {
        let mut parts = Vec::new();
        let mut rest = source;
        while let Some((before, inside)) = rest.split_once("{{") {
            let Some(end) = find_end(inside) else {
                return Err(Reason::InvalidValue.because(format!("`{{{{{inside:.40}` has no `}}}}`; close it")));
            };
            if parts.len() == 2 * MAX_EXPRESSIONS {
                return Err(Reason::TooMany.because(format!("a value holds {MAX_EXPRESSIONS} pairs of braces at most")));
            }
            parts.extend([Part::Text(before.to_owned()), Part::parse(inside[..end].trim(), &values.only_vars())?]);
            rest = &inside[end + 2..];
        }
        parts.push(Part::Text(rest.to_owned()));
        Ok(Self { source: source.into(), parts: parts.into() })
    }

    /// The text itself, if it has no braces.
    pub fn as_constant(&self) -> Option<&str> {
        (self.parts.len() == 1).then_some(&self.source)
    }

    /// An estimate of the memory that it takes.
    pub fn heap_size(&self) -> usize {
        let of_part = |part: &Part| if let Part::Expression(expression) = part { expression.heap_size() } else { 0 };
        2 * self.source.len() + size_of_val(&*self.parts) + self.parts.iter().map(of_part).sum::<usize>()
    }

    /// The vars that it uses. A name may come more than once.
    pub fn vars(&self) -> impl Iterator<Item = &Name> {
        self.parts.iter().flat_map(|part| match part {
            Part::Text(_) => Vec::new(),
            Part::Var(name) => vec![name],
            Part::Expression(expression) => expression.variables().collect(),
        })
    }

    /// The vars that stand alone in their braces, where no expression can deal with an empty one.
    pub fn plain_vars(&self) -> impl Iterator<Item = &Name> {
        self.parts.iter().filter_map(|part| if let Part::Var(name) = part { Some(name) } else { None })
    }

    /// What a var holds is never expanded in its turn. The reason is `UnknownName` if the sign lacks a var.
    pub fn expand(&self, values: &Values) -> Result<String, Invalid> {
        self.expand_escaped(values, |text| Ok(text.to_owned()))
    }

    /// Passes what each pair of braces gives through `escape`.
    pub fn expand_escaped(
        &self,
        values: &Values,
        escape: impl Fn(&str) -> Result<String, Invalid>,
    ) -> Result<String, Invalid> {
        let mut expanded = String::new();
        for part in self.parts.iter() {
            match part {
                Part::Text(text) => expanded += text,
                Part::Var(name) => expanded += &escape(values.var_text(name).ok_or_else(|| missing(name))?)?,
                Part::Expression(expression) => {
                    let is_lacking = |name: &&Name| values.var_text(name).is_none() && !expression.can_do_without(name);
                    if let Some(name) = expression.variables().find(is_lacking) {
                        return Err(missing(name));
                    }
                    let text = expression.result_as_text(&Environment::timeless(&values.only_vars()));
                    let failed = |cause| format!("`{:.80}` has no result: {cause}", expression.source());
                    expanded += &escape(&text.map_err(|cause| Reason::InvalidValue.because(failed(cause)))?)?;
                }
            }
        }
        Ok(expanded)
    }
}

impl Part {
    fn parse(source: &str, vars: &Values) -> Result<Self, Invalid> {
        match source.parse::<Name>() {
            Ok(name) if vars.defines(&name) => Ok(Self::Var(name)),
            Ok(name) => Err(Reason::UnknownName
                .because(format!("no sign's `vars` or sheet's columns define {}", suggest(&name, vars.names())))),
            Err(_) => match Expression::parse(source, vars) {
                Ok(expression) => Ok(Self::Expression(expression)),
                Err(error) => Err(Invalid::from(error).within(format!("`{{{{{source:.80}}}}}`"))),
            },
        }
    }
}

fn missing(name: &Name) -> Invalid {
    Reason::UnknownName.because(format!("this sign has no `{name}` in its `vars`; add it there or in `defaults`"))
}

impl std::fmt::Display for Template {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&self.source)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::SignVars;

    fn expand(source: &str) -> Result<String, Invalid> {
        let long = "x".repeat(300);
        let vars = [("till", "007"), ("note", "{{till}}"), ("temp", "own"), ("long", &long)];
        let vars = vars.map(|(name, text)| (Name::known(name), text));
        let mut values = Values::from([(Name::known("temp"), "21".to_owned())]);
        values.declare_vars(vars.iter().map(|(name, _)| name.clone()).chain([Name::known("floor")]).collect());
        let template = Template::parse(source, &values)?;
        template.expand(&values.for_sign(&Arc::new(SignVars::new("door", "shop-1", vars))))
    }

    #[test]
    fn braces_give_the_signs_vars_as_they_were_written() {
        for (source, expanded) in [
            ("tills/{{till}}/{{ till }}", "tills/007/007"),
            ("{{sign.agent}}/{{ sign.id | upper }}", "shop-1/DOOR"),
            ("{{note}} }}", "{{till}} }}"),
            ("{{temp}} {{ temp ~ '' }}", "own own"),
            ("{{ floor | default(0) }} {{ till + 1 }}", "0 8"),
            ("{{long}}", &"x".repeat(300)),
        ] {
            assert_eq!(expand(source).unwrap(), expanded, "{source}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (source, cause) in [
            ("{{til}}", "did you mean `till`"),
            ("{{floor}}", "no `floor`"),
            ("{{ floor | upper }}", "no `floor`"),
            ("{{till", "has no `}}`"),
            ("{{ sign.name }}", "use one of id, agent"),
            ("{{ note / 2 }}", "has no result"),
            ("{{ now().hour }}", "has no result"),
            (&"{{till}}".repeat(33), "32 pairs"),
        ] {
            let error = expand(source).unwrap_err();
            assert!(error.message.contains(cause), "{source}: {error}");
        }
    }
}
