//! A form's `banned` words. They are compared as a sign with only ASCII would show them, and as whole words.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::content::Scalar;
use crate::input::{Invalid, Reason};

/// Each as it was written, and its plain words.
#[derive(Debug)]
pub struct BannedWords(Vec<(String, Vec<String>)>);

/// A sign leaves these out, so they do not part a word.
fn is_invisible(c: char) -> bool {
    c.is_control()
        || is_combining_mark(c)
        || matches!(c, '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}')
}

fn plain_words(text: &str) -> Vec<String> {
    // The transliteration of a symbol such as ™ is letters, which would join the word before it.
    let visible = text.nfd().filter(|c| !is_invisible(*c));
    let letters: String = visible.map(|c| if c.is_alphanumeric() { c } else { ' ' }).nfkc().collect();
    let plain = deunicode::deunicode(&letters.to_lowercase()).to_lowercase();
    plain.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

impl BannedWords {
    pub fn new(written: Vec<Scalar>) -> Result<Self, Invalid> {
        let read = |Scalar(phrase): Scalar| match plain_words(&phrase) {
            words if words.is_empty() => {
                Err(Reason::InvalidValue.because(format!("`{phrase:.64}` has no letter or digit")))
            }
            words => Ok((phrase, words)),
        };
        written.into_iter().map(read).collect::<Result<_, _>>().map(Self)
    }

    pub fn check(&self, text: &str) -> Result<(), Invalid> {
        let words = plain_words(text);
        match self.0.iter().find(|(_, banned)| words.windows(banned.len()).any(|run| run == &banned[..])) {
            Some((phrase, _)) => Err(Reason::NotAllowed.because(format!("`{phrase}` is banned; use other words"))),
            None => Ok(()),
        }
    }
}
