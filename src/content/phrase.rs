//! One line of text with `{{ ... }}` in it and no style: a cell of a table, or a colour's name.

use std::sync::Arc;

use super::expression::ROW;
use super::markup::{self, Notation};
use super::variable::cut_warning;
use super::{Context, Environment, Expression, MAX_CHARS, Pen, Piece, Placeholder, Run, Timed, sooner};
use crate::input::{Invalid, Reason};

/// Only `Piece::Text` and `Piece::Variable`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Phrase(Vec<Piece>);

impl Phrase {
    /// Its braces are text like any other.
    pub fn literal(text: &str) -> Self {
        Self::of_runs(markup::literal(text, &Pen::default()))
    }

    /// Braces that hold no valid expression are an error. No phrase was written before expressions existed, so none
    /// needs to be shown as typed.
    pub fn parse(source: &str, context: &Context) -> Result<Self, Invalid> {
        let context = Context { lenient: false, ..*context };
        let mut content = markup::parse(source, Notation::Variables, Pen::default(), &context)?;
        if let Some(warning) = content.warnings.first() {
            return Err(Reason::InvalidValue.because(warning.replacen(markup::SHOWN_AS_TYPED, "", 1)));
        }
        for run in &mut content.runs {
            // A row has no text of its own, as a variable has.
            if let Piece::Variable(placeholder, _) = &mut run.piece
                && matches!(placeholder, Placeholder::Variable(name) if &**name == ROW && context.variables.row().is_some())
            {
                *placeholder = Placeholder::Expression(Arc::new(Expression::parse(ROW, context.variables)?));
            }
        }
        Ok(Self::of_runs(content.runs))
    }

    /// As a message's `text`, which expands only in the inventory.
    pub fn like_text(source: &str, context: &Context) -> Result<Self, Invalid> {
        if context.inventory { Self::parse(source, context) } else { Ok(Self::literal(source)) }
    }

    fn of_runs(runs: Vec<Run>) -> Self {
        Self(
            runs.into_iter()
                .map(|run| if run.piece == Piece::Break { Piece::Text(" ".into()) } else { run.piece })
                .collect(),
        )
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.0.iter().filter_map(Piece::placeholder)
    }

    /// The placeholder that is all there is to it, if so.
    pub fn sole_placeholder(&self) -> Option<&Placeholder> {
        if let [piece] = &self.0[..] { piece.placeholder() } else { None }
    }

    /// Whether a variable that it uses has no fresh value.
    pub fn is_stale(&self, environment: &Environment) -> bool {
        self.placeholders().flat_map(Placeholder::variables).any(|name| environment.values.reading(name).is_none())
    }

    /// Like a variable's text, it is cut at [`MAX_CHARS`], which bounds the work of laying a table out.
    pub fn text(&self, environment: &Environment, warnings: &mut Vec<String>) -> Timed<String> {
        let (mut text, mut until) = (String::new(), None);
        for piece in &self.0 {
            if let Piece::Variable(placeholder, _) = piece {
                let filled = placeholder.text(environment, warnings);
                text.extend(filled.value.chars().map(|c| if markup::LINE_BREAKS.contains(&c) { ' ' } else { c }));
                until = sooner(until, filled.until);
            } else {
                text += piece.text().unwrap_or_default();
            }
            if let Some((end, _)) = text.char_indices().nth(MAX_CHARS) {
                text.truncate(end);
                warnings.push(cut_warning(&self.source()));
                break;
            }
        }
        Timed { value: text, until }
    }

    /// As it was written.
    pub fn source(&self) -> String {
        let source = |piece: &Piece| match piece.placeholder() {
            Some(placeholder) => placeholder.in_braces(),
            None => piece.text().unwrap_or_default().to_owned(),
        };
        self.0.iter().map(source).collect()
    }
}
