//! Collects warnings about what a sign cannot do as asked, without duplicates.

use crate::content::{Align, Content, Kind, Pen, Piece};

const MOST: usize = 32;

/// The entry for a style name in one of a sign's tables. Measuring text gives no warnings; rendering it does.
pub fn look_up<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == name).map(|(_, entry)| *entry)
}

#[derive(Clone, Debug, Default)]
pub struct Warnings(Vec<String>);

impl Warnings {
    pub fn add(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if self.0.len() == MOST {
            self.0.push("further warnings are not listed".to_owned());
        } else if self.0.len() < MOST && !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }

    pub fn extend(&mut self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings {
            self.add(warning);
        }
    }

    pub fn lacks(&mut self, kind: Kind, name: &str) {
        self.add(format!("this sign has no {} `{name}`", kind.label()));
    }

    /// The entry for `name` in one of the sign's tables, or a warning.
    pub fn find<T: Copy>(&mut self, kind: Kind, table: &[(&str, T)], name: &str) -> Option<T> {
        let found = look_up(table, name);
        if found.is_none() {
            self.lacks(kind, name);
        }
        found
    }

    pub fn needs_rows(&mut self, font: &str) {
        self.add(format!("the font `{font}` needs a sign with several `rows`"));
    }

    pub fn lacks_align(&mut self, align: Align) {
        self.add(format!("this sign cannot align text {}", format!("{align:?}").to_lowercase()));
    }

    /// Warns of every style that `pen` has. The caller first removes the styles that the sign supports.
    pub fn lacks_pen(&mut self, pen: &Pen) {
        if let Some(color) = &pen.color {
            self.lacks(Kind::Color, color);
        }
        if let Some(font) = &pen.font {
            self.lacks(Kind::Font, font);
        }
        for (_, font) in [(pen.bold, "bold"), (pen.italic, "italic"), (pen.blink, "blink")].iter().filter(|(on, _)| *on)
        {
            self.lacks(Kind::Font, font);
        }
    }

    /// Warns of a function, icon, effect or speed that is left out.
    pub fn lacks_piece(&mut self, piece: &Piece) {
        match piece {
            Piece::Function(name) => self.lacks(Kind::Function, name),
            Piece::Icon(name) => self.lacks(Kind::Icon, name),
            Piece::Effect(name) => self.lacks(Kind::Effect, name),
            Piece::Speed(name) => self.lacks(Kind::Speed, name),
            Piece::Break => self.add("a line break became a space"),
            Piece::Text(_) | Piece::Variable(..) => {}
        }
    }

    /// Warns of an effect or speed that comes too late.
    pub fn lacks_change(&mut self, name: &str) {
        self.add(format!("this sign cannot change to `{name}` in the middle of a message"));
    }

    pub fn too_wide(&mut self, dots: u32, width: u32) {
        self.add(format!("text that does not scroll is about {dots} dots wide, and the sign has {width}"));
    }

    pub fn lacks_exit_effect(&mut self, content: &Content) {
        if let Some(name) = &content.exit_effect {
            self.add(format!("this sign has no exit effect `{name}`"));
        }
    }

    pub fn lacks_image(&mut self, content: &Content) {
        if content.image.is_some() {
            self.add("this sign cannot show images, so the message is blank");
        }
    }

    pub fn into_vec(self) -> Vec<String> {
        self.0
    }
}
