//! Parses markup such as `[red]..[/red]`, `[time]` and `{{variable}}` into runs. Each run carries its
//! whole style, so no protocol ever has to parse a user's text.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::{Context, Kind, Name, Pen, Piece, Run};
use crate::input::{Invalid, Reason, suggest, word};

const MAX_NESTING: usize = 16;
const LINE_BREAKS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];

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

pub fn parse(source: &str, notation: Notation, pen: Pen, context: &Context) -> Result<Vec<Run>, Invalid> {
    let tags = notation == Notation::VariablesAndTags;
    let mut parser = Parser { context, pen, open: Vec::new(), text: String::new(), runs: Vec::new() };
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
        } else if let Some((name, after)) = placeholder(rest) {
            parser.variable(name)?;
            after
        } else {
            parser.text.push(c);
            &rest[c.len_utf8()..]
        };
    }
    // Tags left open end with the message.
    parser.flush();
    Ok(parser.runs)
}

/// Braces around anything but a name are ordinary text.
fn placeholder(text: &str) -> Option<(Name, &str)> {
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
    runs: Vec<Run>,
}

impl Parser<'_> {
    fn flush(&mut self) {
        self.runs.extend(literal(&std::mem::take(&mut self.text), &self.pen));
    }

    fn push(&mut self, piece: Piece) -> Result<(), Invalid> {
        self.flush();
        self.runs.push(Run { pen: self.pen.clone(), piece });
        Ok(())
    }

    fn variable(&mut self, name: Name) -> Result<(), Invalid> {
        if !self.context.variables.contains_key(&name) {
            let hint = suggest(&name, self.context.variables.keys().map(|name| &**name));
            return Err(Reason::UnknownName.because(format!("`variables` in the inventory does not define {hint}")));
        }
        self.push(Piece::Variable(name, String::new()))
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
            (name, None) if vocabulary.find(Kind::Color, name).is_ok() => pen.color = Some(head.clone()),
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

    fn read(source: &str) -> Result<Vec<Run>, Invalid> {
        let vocabulary = Vocabulary::new(|_| Vec::new());
        let variables = [(Name::known("temp"), String::new())].into();
        let context = Context::of_request(&vocabulary, &variables);
        parse(source, Notation::VariablesAndTags, Pen::default(), &context)
    }

    #[test]
    fn runs_carry_the_pen_of_every_open_tag() {
        let red = Pen { color: Some("red".into()), ..Pen::default() };
        let runs = read("[[a] [RED]b[bold]{{ temp }}[/bold][br][/red][time]{{not one}}").unwrap();
        let expected = [
            (Pen::default(), Piece::Text("[a] ".into())),
            (red.clone(), Piece::Text("b".into())),
            (Pen { bold: true, ..red.clone() }, Piece::Variable(Name::known("temp"), String::new())),
            (red, Piece::Break),
            (Pen::default(), Piece::Function("time".into())),
            (Pen::default(), Piece::Text("{{not one}}".into())),
        ];
        assert_eq!(runs, expected.map(|(pen, piece)| Run { pen, piece }));
    }

    #[test]
    fn mistakes_are_named() {
        for (source, cause) in [
            ("[gren]x", "did you mean `green`"),
            ("[red", "has no `]`"),
            ("[/red]", "closes nothing"),
            ("[red][bold][/red]", "while `[bold]` is open"),
            ("{{tmp}}", "did you mean `temp`"),
            ("[icon:unicorn]", "icon `unicorn`"),
            (&"[red]".repeat(17), "more than 16"),
        ] {
            let error = read(source).unwrap_err();
            assert!(error.message.contains(cause), "{source}: {error}");
        }
    }
}
