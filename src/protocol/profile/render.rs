//! Writes a message's rows as screens in the sign's codes: characters, styles and padding.

use std::collections::BTreeMap;
use std::iter::repeat;
use std::rc::Rc;
use std::time::Duration;

use super::inputs::{Screen, SignValues};
use super::layout::MAX_FRAME;
use super::style::StyleKind;
use super::{OperationKind, Profile};
use crate::content::{Align, Pen, Piece};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, ExtraLines, Font, Geometry, Margin, WideLines};
use crate::protocol::{Warnings, charset};

const MOST_SCREENS: usize = 32;

pub struct LaidOut {
    /// At least one.
    pub screens: Vec<Screen>,
    /// The message has nothing to show.
    pub is_blank: bool,
    /// How long the sign takes to scroll through its longest row. Zero if that is not known, or it fits.
    pub scroll_time: Duration,
}

/// The name that is asked for, of each kind that is not left at its default.
type Styles = BTreeMap<StyleKind, String>;

/// A character, or the code of a function or an icon.
#[derive(Clone)]
struct Cell {
    bytes: Vec<u8>,
    columns: usize,
    styles: Rc<Styles>,
}

fn width(cells: &[Cell]) -> usize {
    cells.iter().map(|cell| cell.columns).sum()
}

fn too_long(cause: String) -> Invalid {
    Reason::TooLong.because(cause + "; shorten it")
}

impl Font for Profile {
    fn character_width(&self, character: char, _pen: &Pen) -> Option<u32> {
        self.alphabet.glyph(character).map(|glyph| glyph.columns as u32)
    }

    fn piece_width(&self, piece: &Piece, _pen: &Pen) -> u32 {
        match piece {
            Piece::Function(name) => self.inline.find(StyleKind::Function, name).is_some().into(),
            Piece::Icon(name) => self.inline.find(StyleKind::Icon, name).is_some().into(),
            _ => 0,
        }
    }
}

pub struct Renderer<'a> {
    profile: &'a Profile,
    /// Without it, the sign takes any number of line breaks.
    rows: Option<usize>,
    columns: Option<usize>,
    space: Vec<u8>,
}

impl<'a> Renderer<'a> {
    pub fn new(profile: &'a Profile, sign: &SignValues) -> Self {
        let columns = profile.text.columns.map(|columns| sign.amount(columns));
        let rows = profile.text.rows.map(|rows| sign.amount(rows)).or(columns.map(|_| 1));
        let space = profile.alphabet.glyph(' ').map(|glyph| glyph.bytes).unwrap_or_default();
        Self { profile, rows, columns, space }
    }

    pub fn geometry(&self) -> Geometry<'a> {
        let text = &self.profile.text;
        let has_rows = self.rows.is_some() || text.line_break.is_some();
        let can_align_left = [&self.profile.styles, &self.profile.inline]
            .iter()
            .any(|codes| codes.find(StyleKind::Align, "left").is_some());
        Geometry {
            width: self.columns.or(text.scrolling.map(|scrolling| scrolling.visible)).map(|columns| columns as u32),
            rows: if has_rows { self.rows } else { Some(1) },
            wide_lines: if self.columns.is_some() { WideLines::Wrap } else { WideLines::Scroll },
            extra_lines: if has_rows { ExtraLines::TakeScreens } else { ExtraLines::JoinLastRow },
            margin: if can_align_left { Margin::LeftOnRequest } else { Margin::Left },
            // Only `columns` says that the display has a cell for each character.
            is_approximate: self.columns.is_none(),
            page_time: Some(text.screen_time).filter(|_| !self.profile.wears(OperationKind::Show)),
            ..Geometry::of_cells(self.profile, 1, 0)
        }
    }

    pub fn screens(&self, arranged: &Arranged, warnings: &mut Warnings) -> Result<LaidOut, Invalid> {
        let content = &*arranged.content;
        warnings.lacks_image(content);
        warnings.extend(arranged.warnings.clone().into_vec());
        let (lines, opening) = self.lines(arranged, warnings)?;
        let is_space = |cell: &Cell| cell.bytes == self.space;
        let rows = self.rows.unwrap_or(lines.len());
        let count = lines.len().div_ceil(rows);
        if count > MOST_SCREENS {
            return Err(too_long(format!("the text takes {count} screens and the limit is {MOST_SCREENS}")));
        }
        let screens = lines.chunks(rows).map(|lines| self.screen(lines, content.align, &opening));
        let widest = lines.iter().map(|line| width(line)).max().unwrap_or(0);
        let scrolling = self.profile.text.scrolling.filter(|scrolling| widest > scrolling.visible);
        Ok(LaidOut {
            screens: screens.collect::<Result<_, _>>()?,
            is_blank: lines.iter().flatten().all(is_space),
            scroll_time: scrolling.map_or(Duration::ZERO, |it| it.character_time * (widest + it.visible) as u32),
        })
    }

    /// The cells of each row, and the styles that the message opens with.
    fn lines(&self, arranged: &Arranged, warnings: &mut Warnings) -> Result<(Vec<Vec<Cell>>, Styles), Invalid> {
        let content = &*arranged.content;
        let mut message = Styles::new();
        message.extend(content.effect.clone().map(|name| (StyleKind::Effect, name)));
        message.extend(content.exit_effect.clone().map(|name| (StyleKind::ExitEffect, name)));
        message.extend(content.speed.clone().map(|name| (StyleKind::Speed, name)));
        message.extend(content.align.map(|align| (StyleKind::Align, format!("{align:?}").to_lowercase())));
        let mut lines = vec![Vec::new(); arranged.rows.len()];
        let mut opening: Option<Styles> = None;
        let mut cells = 0;
        for (index, run) in arranged.rows.iter().enumerate().flat_map(|(index, row)| repeat(index).zip(row)) {
            let glyphs: Vec<(Vec<u8>, usize)> = match &run.piece {
                Piece::Text(text) | Piece::Variable(_, text) => {
                    let glyphs = charset::transcribe(text, |c| self.profile.alphabet.glyph(c), warnings);
                    glyphs.into_iter().map(|glyph| (glyph.bytes, glyph.columns)).collect()
                }
                Piece::Break => {
                    warnings.lacks_piece(&run.piece);
                    vec![(self.space.clone(), 1)]
                }
                Piece::Function(name) => self.inline_code(StyleKind::Function, name, warnings),
                Piece::Icon(name) => self.inline_code(StyleKind::Icon, name, warnings),
                Piece::Effect(name) => {
                    message.insert(StyleKind::Effect, name.clone());
                    continue;
                }
                Piece::Speed(name) => {
                    message.insert(StyleKind::Speed, name.clone());
                    continue;
                }
            };
            cells += glyphs.len();
            if cells > MAX_FRAME {
                return Err(too_long(format!("the text has over {MAX_FRAME} characters")));
            }
            if glyphs.is_empty() {
                continue;
            }
            let styles = Rc::new(self.supported(with_pen(&message, &run.pen, warnings), warnings));
            self.warn_of_changes(opening.get_or_insert_with(|| (*styles).clone()), &styles, warnings);
            lines[index].extend(glyphs.into_iter().map(|(bytes, columns)| Cell {
                bytes,
                columns,
                styles: styles.clone(),
            }));
        }
        Ok((lines, opening.unwrap_or_else(|| self.supported(message, warnings))))
    }

    fn inline_code(&self, kind: StyleKind, name: &str, warnings: &mut Warnings) -> Vec<(Vec<u8>, usize)> {
        let code = self.profile.inline.find(kind, name);
        if code.is_none() {
            warnings.add(format!("this sign has no {} `{name}`", kind.label()));
        }
        code.map(|code| (code.bytes.clone(), 1)).into_iter().collect()
    }

    /// Leaves out, with a warning, what the profile has no code for.
    fn supported(&self, mut styles: Styles, warnings: &mut Warnings) -> Styles {
        styles.retain(|kind, name| {
            let has_code = self.profile.styles.find(*kind, name).or(self.profile.inline.find(*kind, name)).is_some();
            let needs_no_code = match kind {
                StyleKind::Align => self.aligns_with_spaces() || (name == "left" && !self.has_codes(*kind)),
                StyleKind::Effect => name == "static" && !self.has_codes(*kind),
                StyleKind::Speed => name == "normal",
                _ => false,
            };
            match kind {
                _ if has_code || needs_no_code => {}
                StyleKind::Align => warnings.add(format!("this sign cannot align text {name}")),
                StyleKind::Blink | StyleKind::Italic => {
                    warnings.add(format!("this sign has no font `{}`", kind.label()))
                }
                _ => warnings.add(format!("this sign has no {} `{name}`", kind.label().replace('_', " "))),
            }
            has_code
        });
        styles
    }

    fn has_codes(&self, kind: StyleKind) -> bool {
        !self.profile.styles.codes(kind).is_empty() || !self.profile.inline.codes(kind).is_empty()
    }

    fn aligns_with_spaces(&self) -> bool {
        self.columns.is_some() && !self.has_codes(StyleKind::Align)
    }

    /// A style that goes in a field holds for the whole message.
    fn warn_of_changes(&self, opening: &Styles, styles: &Styles, warnings: &mut Warnings) {
        for kind in self.profile.styles.0.keys().filter(|kind| opening.get(kind) != styles.get(kind)) {
            let inline = &self.profile.inline;
            let can_change = match styles.get(kind) {
                Some(name) => inline.find(*kind, name).is_some(),
                None => !inline.codes(*kind).is_empty(),
            };
            if !can_change {
                warnings.add(format!("this sign cannot change its {} in the middle of a message", kind.label()));
            }
        }
    }

    fn screen(&self, lines: &[Vec<Cell>], align: Option<Align>, opening: &Styles) -> Result<Screen, Invalid> {
        let rules = &self.profile.text;
        let mut in_fields = opening.clone();
        in_fields.retain(|kind, name| self.profile.styles.find(*kind, name).is_some());
        let mut screen = Screen::default();
        let mut in_force = in_fields.clone();
        for index in 0..self.rows.unwrap_or(lines.len()) {
            let line = lines.get(index).map(Vec::as_slice).unwrap_or_default();
            let mut in_force_in_row = in_fields.clone();
            let mut row = self.row(line, align, &mut in_force_in_row);
            row.extend(self.switch_off(&in_force_in_row));
            screen.rows.push(row);
            if index < lines.len() || rules.pad {
                screen.whole.extend(rules.line_break.iter().flatten().filter(|_| index > 0));
                screen.whole.extend(self.row(line, align, &mut in_force));
            }
        }
        screen.whole.extend(self.switch_off(&in_force));
        let longest_row = screen.rows.iter().map(Vec::len).max().unwrap_or(0);
        let length = if self.profile.sends_rows_apart() { longest_row } else { screen.whole.len() };
        if length > rules.max_length {
            return Err(too_long(format!("the text takes {length} bytes and this sign holds {}", rules.max_length)));
        }
        for kind in self.profile.styles.0.keys() {
            let name = opening.get(kind).map(String::as_str);
            screen.styles.insert(*kind, self.profile.styles.bytes(*kind, name).to_vec());
        }
        Ok(screen)
    }

    /// One row's bytes. `in_force` follows the inline codes that are written.
    fn row(&self, mut line: &[Cell], align: Option<Align>, in_force: &mut Styles) -> Vec<u8> {
        while let Some((last, rest)) = line.split_last()
            && self.columns.is_some()
            && last.bytes == self.space
        {
            line = rest;
        }
        let spare = self.columns.map_or(0, |columns| columns.saturating_sub(width(line)));
        let indent = match align.filter(|_| self.aligns_with_spaces() && !line.is_empty()) {
            None | Some(Align::Left) => 0,
            Some(Align::Center) => spare / 2,
            Some(Align::Right) => spare,
        };
        let mut bytes = self.space.repeat(indent);
        for cell in line {
            for kind in self.profile.inline.0.keys() {
                let wanted = cell.styles.get(kind);
                let has_code = wanted.is_none_or(|name| self.profile.inline.find(*kind, name).is_some());
                if wanted != in_force.get(kind) && has_code {
                    bytes.extend(self.profile.inline.bytes(*kind, wanted.map(String::as_str)));
                    in_force.remove(kind);
                    in_force.extend(wanted.map(|name| (*kind, name.clone())));
                }
            }
            bytes.extend(&cell.bytes);
        }
        if self.profile.text.pad {
            bytes.extend(self.space.repeat(spare - indent));
        }
        bytes
    }

    /// Ends blinking and italics, which a sign might carry into the next text.
    fn switch_off(&self, in_force: &Styles) -> Vec<u8> {
        let switched_on = in_force.keys().filter(|kind| kind.is_switch());
        switched_on.flat_map(|kind| self.profile.inline.bytes(*kind, None)).copied().collect()
    }
}

fn with_pen(message: &Styles, pen: &Pen, warnings: &mut Warnings) -> Styles {
    let mut styles = message.clone();
    styles.extend(pen.color.clone().map(|name| (StyleKind::Color, name)));
    styles.extend(pen.font.clone().or(pen.bold.then(|| "bold".to_owned())).map(|name| (StyleKind::Font, name)));
    if let Some(font) = pen.font.as_ref().filter(|_| pen.bold) {
        warnings.add(format!("this sign cannot make the font `{font}` bold"));
    }
    for (kind, is_on) in [(StyleKind::Blink, pen.blink), (StyleKind::Italic, pen.italic)] {
        styles.extend(is_on.then(|| (kind, "on".to_owned())));
    }
    styles
}
