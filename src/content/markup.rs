//! Parses markup such as `[red]..[/red]`, `[time]` and `{{variable}}` into runs. Each run carries its
//! whole style, so no protocol ever has to parse a user's text.

use std::borrow::Cow;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::expression::{ExpressionError, find_end};
use super::{Content, Context, Expression, Kind, Name, Pen, Piece, Placeholder, Run};
use crate::input::{Invalid, Reason, suggest, word};

const MAX_NESTING: usize = 16;
pub const MAX_EXPRESSIONS: usize = 32;
/// In the warning for braces that hold no valid expression.
pub const SHOWN_AS_TYPED: &str = " is shown as typed";
pub const LINE_BREAKS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];

/// Splits text into runs at its line breaks, and interprets nothing else in it.
pub fn literal(text: &str, pen: &Pen) -> Vec<Run> {
    let mut runs = Vec::new();
    let text = if text.contains('\r') { Cow::Owned(text.replace("\r\n", "\n")) } else { text.into() };
    for (index, line) in text.split(LINE_BREAKS).enumerate() {
        if index > 0 {
            runs.push(Run { pen: pen.clone(), piece: Piece::Break });
        }
        if !line.is_empty() {
            let composed = if line.is_ascii() { line.to_owned() } else { line.nfc().collect() };
            runs.push(Run { pen: pen.clone(), piece: Piece::Text(composed) });
        }
    }
    runs
}

#[derive(Clone, Copy, PartialEq)]
pub enum Notation {
    Variables,
    VariablesAndTags,
}

/// Returns content with runs, and with a warning for each pair of braces that holds no valid expression.
pub fn parse(source: &str, notation: Notation, pen: Pen, context: &Context) -> Result<Content, Invalid> {
    let tags = notation == Notation::VariablesAndTags;
    let mut parser =
        Parser { context, pen, open: Vec::new(), text: String::new(), content: Content::default(), expressions: 0 };
    if let Some(statement) = find_statement(source) {
        let advice =
            "there are no statements or comments; write an expression such as {{ 'Open' if door else 'Closed' }}";
        parser.content.warnings.push(format!("`{statement:.80}`{SHOWN_AS_TYPED}: {advice}"));
    }
    let is_only_a_calendar =
        |name: &Name| context.variables.calendar(name).is_some() && !context.variables.defines(name);
    let mut rest = source;
    while let Some(c) = rest.chars().next() {
        rest = if let Some(after) = rest.strip_prefix("[[").filter(|_| tags) {
            parser.text.push('[');
            after
        } else if let Some(after) = rest.strip_prefix('[').filter(|_| tags) {
            let (tag, after) =
                after.split_once(']').ok_or_else(|| invalid_markup("a `[` has no `]`; write `[[` for a bracket"))?;
            parser.tag(tag)?;
            after
        } else if let Some((name, after)) = plain_variable(rest).filter(|(name, _)| !is_only_a_calendar(name)) {
            parser.variable(name)?;
            after
        } else if let Some(after) = parser.expression(rest)? {
            after
        } else {
            parser.text.push(c);
            &rest[c.len_utf8()..]
        };
    }
    // Tags left open end with the message.
    parser.flush();
    Ok(parser.content)
}

/// Returns the first of Jinja's `{% ... %}` or `{# ... #}` that is outside the braces of an expression.
fn find_statement(text: &str) -> Option<&str> {
    let outside = text.split("{{").enumerate().map(|(index, part)| match part.split_once("}}") {
        Some((_, after)) if index > 0 => after,
        _ => part,
    });
    outside.flat_map(|part| [(part, "{%", "%}"), (part, "{#", "#}")]).find_map(|(part, open, close)| {
        let start = part.find(open)?;
        Some(&part[start..start + open.len() + part[start + open.len()..].find(close)? + close.len()])
    })
}

/// Reads a `{{name}}` at the start of `text`, and returns the name and the text after it.
fn plain_variable(text: &str) -> Option<(Name, &str)> {
    let inside = text.strip_prefix("{{")?.trim_start_matches(' ');
    let (name, after) = inside.split_at(inside.find(|c| !Name::allows(c))?);
    Some((name.parse().ok()?, after.trim_start_matches(' ').strip_prefix("}}")?))
}

fn invalid_markup(message: impl Into<String>) -> Invalid {
    Reason::InvalidMarkup.because(message)
}

struct Parser<'a> {
    context: &'a Context<'a>,
    pen: Pen,
    /// Each open tag, with the pen that closing it restores.
    open: Vec<(String, Pen)>,
    text: String,
    content: Content,
    /// How many have been tried, valid or not.
    expressions: usize,
}

impl Parser<'_> {
    fn flush(&mut self) {
        self.content.runs.extend(literal(&std::mem::take(&mut self.text), &self.pen));
    }

    fn push(&mut self, piece: Piece) -> Result<(), Invalid> {
        self.flush();
        self.content.runs.push(Run { pen: self.pen.clone(), piece });
        Ok(())
    }

    fn variable(&mut self, name: Name) -> Result<(), Invalid> {
        if !self.context.variables.defines(&name) {
            return Err(self.context.variables.unknown_name(&name));
        }
        self.push(Piece::Variable(Placeholder::Variable(name), String::new()))
    }

    /// Reads a `{{ expression }}` at the start of `text`. Returns the text after it, or `None` for ordinary text.
    fn expression<'text>(&mut self, text: &'text str) -> Result<Option<&'text str>, Invalid> {
        let Some(inside) = text.strip_prefix("{{").filter(|inside| !inside.starts_with('{')) else { return Ok(None) };
        self.expressions += 1;
        if self.expressions > MAX_EXPRESSIONS + 1 {
            return Ok(None);
        }
        let Some(end) = find_end(inside).or_else(|| inside.find("}}")) else { return Ok(None) };
        // In Jinja, `{{- x -}}` drops the white space around the braces. `{{-x + 1}}` negates `x` here.
        let (whole, after) = (&inside[..end], &inside[end + 2..]);
        let trims_before = whole.strip_prefix('-').filter(|rest| rest.starts_with(char::is_whitespace));
        let source = trims_before.unwrap_or(whole);
        let (source, after) = source.strip_suffix('-').map_or((source, after), |source| (source, after.trim_start()));
        let parsed = if self.expressions > MAX_EXPRESSIONS {
            let cause = format!("a message holds {MAX_EXPRESSIONS} expressions at most");
            Err(ExpressionError::Refused(Reason::TooMany.because(cause)))
        } else {
            Expression::parse(source, self.context.variables)
        };
        let shown = format!("`{{{{{whole:.80}}}}}`");
        match parsed {
            Ok(expression) => {
                if trims_before.is_some() {
                    self.text.truncate(self.text.trim_end().len());
                }
                self.push(Piece::Variable(Placeholder::Expression(Arc::new(expression)), String::new()))?;
                Ok(Some(after))
            }
            Err(ExpressionError::Refused(invalid)) if !self.context.lenient => Err(invalid.within(shown)),
            Err(error) => {
                self.content.warnings.push(format!("{shown}{SHOWN_AS_TYPED}: {}", Invalid::from(error)));
                Ok(None)
            }
        }
    }

    fn tag(&mut self, tag: &str) -> Result<(), Invalid> {
        let (head, argument) = tag.split_once(':').map_or((tag, None), |(head, argument)| (head, Some(argument)));
        let head = word(head);
        if let Some(name) = head.strip_prefix('/') {
            return self.close(name);
        }
        let vocabulary = self.context.vocabulary;
        let mut pen = self.pen.clone();
        match (head.as_str(), argument) {
            ("br", None) => return self.push(Piece::Break),
            ("icon", Some(name)) => return self.push(Piece::Icon(vocabulary.find(Kind::Icon, name)?)),
            ("effect", Some(name)) => return self.push(Piece::Effect(vocabulary.find(Kind::Effect, name)?)),
            ("speed", Some(name)) => return self.push(Piece::Speed(vocabulary.find(Kind::Speed, name)?)),
            ("function", Some(name)) => return self.push(Piece::Function(vocabulary.find(Kind::Function, name)?)),
            ("bold", None) => pen.bold = true,
            ("italic", None) => pen.italic = true,
            ("blink", None) => pen.blink = true,
            ("color" | "colour", Some(name)) => pen.color = Some(vocabulary.find(Kind::Color, name)?),
            ("font", Some(name)) => pen.set_font(vocabulary.find(Kind::Font, name)?),
            (name, None) if vocabulary.names(Kind::Color).any(|color| color == name) || name.starts_with('#') => {
                pen.color = Some(vocabulary.find(Kind::Color, name)?);
            }
            (name, None) if vocabulary.find(Kind::Function, name).is_ok() => return self.push(Piece::Function(head)),
            _ => {
                let fixed = ["br", "bold", "italic", "blink", "icon:", "effect:", "speed:", "color:", "font:"];
                let known =
                    fixed.into_iter().chain(vocabulary.names(Kind::Color)).chain(vocabulary.names(Kind::Function));
                return Err(invalid_markup(format!("unknown tag (write `[[` for a bracket) {}", suggest(tag, known))));
            }
        }
        if self.open.len() == MAX_NESTING {
            return Err(Reason::TooLarge.because(format!("more than {MAX_NESTING} tags are open at once; close some")));
        }
        self.flush();
        self.open.push((head, std::mem::replace(&mut self.pen, pen)));
        Ok(())
    }

    fn close(&mut self, name: &str) -> Result<(), Invalid> {
        self.flush();
        match self.open.pop() {
            Some((open, pen)) if name.is_empty() || open == name => {
                self.pen = pen;
                Ok(())
            }
            Some((open, _)) => {
                Err(invalid_markup(format!("`[/{name:.64}]` comes while `[{open}]` is open; close that first")))
            }
            None => Err(invalid_markup(format!("`[/{name:.64}]` closes nothing; remove it, or open the tag first"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Vocabulary;

    fn read(source: &str) -> Result<Content, Invalid> {
        let vocabulary = Vocabulary::new(|_| Vec::new());
        let variables = [(Name::known("temp"), String::new())].into();
        let context = Context::of_request(&vocabulary, &variables);
        parse(source, Notation::VariablesAndTags, Pen::default(), &context)
    }

    #[test]
    fn runs_carry_the_pen_of_every_open_tag() {
        let red = Pen { color: Some("red".into()), ..Pen::default() };
        let runs = read("[[a] [RED]b[bold]{{ temp }}[/bold][br][/red][time]{{no one}}").unwrap().runs;
        let expected = [
            (Pen::default(), Piece::Text("[a] ".into())),
            (red.clone(), Piece::Text("b".into())),
            (
                Pen { bold: true, ..red.clone() },
                Piece::Variable(Placeholder::Variable(Name::known("temp")), String::new()),
            ),
            (red, Piece::Break),
            (Pen::default(), Piece::Function("time".into())),
            (Pen::default(), Piece::Text("{{no one}}".into())),
        ];
        assert_eq!(runs, expected.map(|(pen, piece)| Run { pen, piece }));
    }

    #[test]
    fn braces_hold_an_expression_or_stay_as_typed() {
        let values = [(Name::known("temp"), "21".to_owned())].into();
        for (source, shown, warnings) in [
            ("{{ [temp, 2][0] + 1 }}{{ '}}' }}", "22}}", 0),
            ("{{ '[red]' ~ '{{temp}}' }}", "[red]{{temp}}", 0),
            ("{{{temp}}} {% if x %} {{", "{21} {% if x %} {{", 1),
            ("a {{- temp -}} b {{-temp + 1}} {{ '{%s%}' }}", "a21b -20 {%s%}", 0),
            ("{{temp}} {# note #}", "21 {# note #}", 1),
            ("{{ it's }} {{}} {{temp}}", "{{ it's }} {{}} 21", 2),
            ("{{ 'a'\u{a0}if false }}", "{{ 'a'\u{a0}if false }}", 1),
            ("{{temp}}½ [#f00]h[/]", "21 ½ h", 0),
        ] {
            let content = read(source).unwrap();
            assert_eq!((content.with_values(&values).summary().as_str(), content.warnings.len()), (shown, warnings));
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (source, cause) in [
            ("[gren]x", "did you mean `green`"),
            ("[red", "has no `]`"),
            ("[/red]", "closes nothing"),
            ("[red][bold][/red]", "while `[bold]` is open"),
            ("{{tmp}}", "did you mean `temp`"),
            ("{{ tmp | round }}", "did you mean `temp`"),
            (&"{{ 1 + 1 }}".repeat(33), "32 expressions"),
            ("[icon:unicorn]", "icon `unicorn`"),
            (&"[red]".repeat(17), "more than 16"),
        ] {
            let error = read(source).unwrap_err();
            assert!(error.message.contains(cause), "{source}: {error}");
        }
    }
}
