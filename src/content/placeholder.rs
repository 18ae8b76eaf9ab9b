//! What stands between `{{` and `}}`, and how content gets its text from them.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::variable::cut_warning;
use super::{Content, Environment, Expression, Name, Piece, Run, Timed, Values, sooner};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Placeholder {
    Variable(Name),
    Expression(Arc<Expression>),
}

impl std::fmt::Display for Placeholder {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Variable(name) => formatter.pad(name),
            Self::Expression(expression) => formatter.pad(expression.source()),
        }
    }
}

impl Placeholder {
    pub(super) fn expression(&self) -> Option<&Expression> {
        if let Self::Expression(expression) = self { Some(expression) } else { None }
    }

    pub(super) fn in_braces(&self) -> String {
        match self {
            Self::Variable(name) => format!("{{{{{name}}}}}"),
            Self::Expression(_) => format!("{{{{ {self} }}}}"),
        }
    }

    pub(super) fn text(&self, environment: &Environment, warnings: &mut Vec<String>) -> Timed<String> {
        match self {
            Self::Expression(expression) => expression.text(environment, warnings),
            Self::Variable(name) => {
                if environment.values.reading(name).is_some_and(|reading| reading.is_cut()) {
                    warnings.push(cut_warning(name));
                }
                Timed { value: environment.values.text(name).to_owned(), until: None }
            }
        }
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = &Name> {
        let (plain, expression) = match self {
            Self::Variable(name) => (Some(name), None),
            Self::Expression(expression) => (None, Some(expression)),
        };
        plain.into_iter().chain(expression.into_iter().flat_map(|expression| expression.variables()))
    }
}

/// Content with the text of each placeholder filled in.
pub struct Evaluated {
    pub content: Content,
    /// Expressions that are invalid or have failed, and values that were cut.
    pub warnings: Vec<String>,
    /// When the passing of time may next change the text.
    pub until: Option<DateTime<Utc>>,
}

impl Content {
    fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        let in_text = self.runs.iter().filter_map(|run| run.piece.placeholder());
        let in_table = self.table.iter().flat_map(|table| table.placeholders());
        in_text.chain(in_table).chain(self.color.iter().flat_map(|color| color.placeholders()))
    }

    pub fn variables(&self) -> impl Iterator<Item = &Name> {
        self.placeholders().flat_map(Placeholder::variables)
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.placeholders().filter_map(Placeholder::expression)
    }

    /// Whether its text may differ between two snapshots.
    pub fn inputs_differ(&self, old: &Values, new: &Values) -> bool {
        self.variables().any(|name| old.variable_differs(new, name))
            || self.expressions().any(|expression| expression.calendars_differ(old, new))
            || (self.is_fitted() && old.abbreviations() != new.abbreviations())
    }

    pub fn evaluate(&self, environment: &Environment) -> Evaluated {
        let (mut warnings, mut until) = (self.warnings.clone(), None);
        let mut content = self.fill(|placeholder| {
            let text = placeholder.text(environment, &mut warnings);
            until = sooner(until, text.until);
            text.value
        });
        content.separate_fractions();
        if let Some(table) = &self.table {
            let table = table.evaluate(environment, &mut warnings);
            if let Some(fallback) = table.value.stale_fallback(environment.values) {
                content.runs = vec![Run { pen: table.value.pen.clone(), piece: Piece::Text(fallback.to_owned()) }];
            }
            (content.table, until) = (Some(Arc::new(table.value)), sooner(until, table.until));
        }
        if let Some(choice) = content.color.take() {
            let color = choice.choose(environment, &mut warnings);
            until = sooner(until, color.until);
            let of_table = content.table.iter_mut().map(|table| &mut Arc::make_mut(table).pen);
            for pen in content.runs.iter_mut().map(|run| &mut run.pen).chain(of_table) {
                pen.color = pen.color.take().or_else(|| color.value.clone());
            }
        }
        if self.is_fitted() {
            content.abbreviations = environment.values.abbreviations().clone();
        }
        Evaluated { content, warnings, until }
    }

    /// Fills in the variables. What reads the time shows its fallback.
    pub fn with_values(&self, values: &Values) -> Self {
        self.evaluate(&Environment::timeless(values)).content
    }

    /// Returns the text as it was written, with each placeholder in its braces.
    pub fn source_summary(&self) -> String {
        match &self.table {
            Some(table) => table.source(),
            None => self.fill(Placeholder::in_braces).summary(),
        }
    }

    fn fill(&self, mut text_of: impl FnMut(&Placeholder) -> String) -> Self {
        let mut content = self.clone();
        for run in &mut content.runs {
            if let Piece::Variable(placeholder, text) = &mut run.piece {
                *text = text_of(placeholder);
            }
        }
        content
    }

    /// A sign transcribes each run by itself, so without a space `{{hours}}½` could become `11/2`.
    fn separate_fractions(&mut self) {
        let mut follows_digit = false;
        for run in &mut self.runs {
            if let Piece::Text(text) | Piece::Variable(_, text) = &mut run.piece
                && !text.is_empty()
            {
                if follows_digit && text.starts_with(|c| matches!(c, '¼'..='¾' | '⅐'..='⅟')) {
                    text.insert(0, ' ');
                }
                follows_digit = text.ends_with(|c: char| c.is_ascii_digit());
            }
        }
    }
}
