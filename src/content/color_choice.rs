//! A `color` with braces in it. Its result is only ever looked up among the colours' names, so no value can become
//! markup.

use minijinja::machinery::ast::Expr;

use super::phrase::Phrase;
use super::variable::DEFAULT_FALLBACK;
use super::{Context, Environment, Kind, Placeholder, Timed, Vocabulary};
use crate::input::Invalid;

#[derive(Debug)]
pub struct ColorChoice {
    name: Phrase,
    vocabulary: Vocabulary,
}

/// A `color` as it was written.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Color {
    Named(String),
    Chosen(ColorChoice),
}

impl Color {
    /// Adds a warning for each name in an expression that no sign knows.
    pub fn parse(source: &str, context: &Context, warnings: &mut Vec<String>) -> Result<Self, Invalid> {
        if !source.contains("{{") {
            return context.vocabulary.find(Kind::Color, source).map(Self::Named);
        }
        let name = Phrase::parse(source.trim(), context).map_err(|error| error.within("color"))?;
        if let Some(Placeholder::Expression(expression)) = name.sole_placeholder()
            && let Ok(tree) = minijinja::machinery::parse_expr(expression.source())
        {
            let names = quoted_results(&tree).into_iter().filter(|name| !name.trim().is_empty());
            let unknown = names.filter_map(|name| context.vocabulary.find(Kind::Color, name).err());
            warnings.extend(unknown.map(|error| format!("color: {error}")));
        }
        Ok(Self::Chosen(ColorChoice { name, vocabulary: context.vocabulary.clone() }))
    }
}

/// The results that stand in the expression as they are, as in `'a' if x else 'b'` and `{'on': 'a'}[x]`.
fn quoted_results<'a>(tree: &'a Expr) -> Vec<&'a str> {
    match tree {
        Expr::Const(constant) => constant.value.as_str().into_iter().collect(),
        Expr::IfExpr(choice) => choice.false_expr.iter().chain([&choice.true_expr]).flat_map(quoted_results).collect(),
        Expr::GetItem(get) => match &get.expr {
            Expr::Map(map) => map.values.iter().flat_map(quoted_results).collect(),
            Expr::List(list) => list.items.iter().flat_map(quoted_results).collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}

impl ColorChoice {
    pub(super) fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.name.placeholders()
    }

    /// Returns None, which leaves the text in its usual colour, if the result is empty or is no colour.
    pub(super) fn choose(&self, environment: &Environment, warnings: &mut Vec<String>) -> Timed<Option<String>> {
        let Timed { value: name, until } = self.name.text(environment, warnings);
        if name.trim().is_empty() || name == DEFAULT_FALLBACK {
            return Timed { value: None, until };
        }
        let color = self.vocabulary.find(Kind::Color, &name);
        // A variable's fallback is text to show, and seldom a colour.
        if let Some(error) = color.as_ref().err().filter(|_| !self.name.is_stale(environment)) {
            warnings.push(format!("`{:.80}` gives no colour: {error}", self.name.source()));
        }
        Timed { value: color.ok(), until }
    }
}

impl PartialEq for ColorChoice {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for ColorChoice {}

impl std::hash::Hash for ColorChoice {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}
