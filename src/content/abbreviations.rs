//! The inventory's `abbreviations`, and where in a text they apply.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::Scalar;
use crate::input::{Invalid, Reason};

const MOST_ENTRIES: usize = 10_000;
const LONGEST: usize = 100;

/// The entries by their first word in lower case. A clone shares them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Abbreviations(Option<Arc<BTreeMap<String, Vec<Entry>>>>);

#[derive(Debug, PartialEq, Eq, Hash)]
struct Entry {
    long: String,
    short: String,
}

/// Words of a text that can be abbreviated.
#[derive(Debug, PartialEq)]
pub struct Abbreviation {
    pub bytes: Range<usize>,
    pub short: String,
    /// In characters.
    pub word_length: usize,
}

/// The letters and digits at the start of `text`, or else its first character.
fn first_word(text: &str) -> &str {
    let end = text.find(|c: char| !c.is_alphanumeric()).unwrap_or(text.len());
    &text[..end.max(text.chars().next().map_or(0, char::len_utf8))]
}

impl Abbreviations {
    pub fn new(written: BTreeMap<String, Scalar>) -> Result<Self, Invalid> {
        if written.len() > MOST_ENTRIES {
            return Err(Reason::TooMany.because(format!("there are over {MOST_ENTRIES}; remove some")));
        }
        let mut entries: BTreeMap<String, Vec<Entry>> = BTreeMap::new();
        for (long, Scalar(short)) in written {
            let [long, short] = [long, short].map(|text| String::from_iter(text.trim().nfc()));
            if long.is_empty() || [&long, &short].iter().any(|text| text.chars().count() > LONGEST) {
                let cause = format!(
                    "`{long:.40}`: a word has 1 to {LONGEST} characters, and so many at most has its abbreviation"
                );
                return Err(Reason::OutOfRange.because(cause));
            }
            entries.entry(first_word(&long).to_lowercase()).or_default().push(Entry { long, short });
        }
        Ok(Self((!entries.is_empty()).then(|| Arc::new(entries))))
    }

    /// Finds whole words, in any case. Where two entries overlap, the longer wins.
    pub fn find_in(&self, text: &str) -> Vec<Abbreviation> {
        let Some(entries) = &self.0 else { return Vec::new() };
        let mut found = Vec::new();
        let mut start = 0;
        while start < text.len() {
            let word = first_word(&text[start..]);
            let candidates = entries.get(&word.to_lowercase()).into_iter().flatten();
            let matches = candidates.filter_map(|entry| Some((entry, entry.find_at(text, start)?)));
            let best = matches.max_by_key(|(entry, found)| (found.word_length, text[start..].starts_with(&entry.long)));
            found.extend(best.map(|(_, found)| found));
            start += word.len();
        }
        found.sort_by_key(|found| Reverse(found.word_length));
        let mut is_taken = vec![false; text.len()];
        found.retain(|found| {
            let is_free = !is_taken[found.bytes.clone()].contains(&true);
            if is_free {
                is_taken[found.bytes.clone()].fill(true);
            }
            is_free
        });
        found
    }
}

impl Entry {
    fn find_at(&self, text: &str, mut start: usize) -> Option<Abbreviation> {
        let word_length = self.long.chars().count();
        let mut end = start + text[start..].chars().take(word_length).map(char::len_utf8).sum::<usize>();
        let words = &text[start..end];
        let ends_within_word = words.ends_with(char::is_alphanumeric) && text[end..].starts_with(char::is_alphanumeric);
        if ends_within_word || words.to_lowercase() != self.long.to_lowercase() {
            return None;
        }
        // A word that is left out takes one of its spaces along.
        if self.short.is_empty() && text[end..].starts_with(' ') {
            end += 1;
        } else if self.short.is_empty() && text[..start].ends_with(' ') {
            start -= 1;
        }
        let is_in_capitals = words != self.long && !words.contains(char::is_lowercase);
        let short = if is_in_capitals { self.short.to_uppercase() } else { self.short.clone() };
        Some(Abbreviation { bytes: start..end, short, word_length })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Node;

    #[test]
    fn only_whole_words_match_and_the_longest_entry_wins() {
        let yaml =
            "{Street: St, Central: Ctl, Central Station: CS, Station Road East: SRE, via: '', Straße: Str., '&': +}";
        let abbreviations = Abbreviations::new(Node::from_yaml(yaml.as_bytes()).unwrap().read().unwrap()).unwrap();
        for (text, expected) in [
            ("Streetcar Bystreet", &[][..]),
            ("Mill Street, HIGH STREET", &[("Street", "St"), ("STREET", "ST")]),
            ("Central Station", &[("Central Station", "CS")]),
            ("Central Stations", &[("Central", "Ctl")]),
            ("Central Station Road East", &[("Station Road East", "SRE")]),
            ("Ost-straße via A&B", &[("straße", "Str."), ("via ", ""), ("&", "+")]),
        ] {
            let found = abbreviations.find_in(text);
            let found: Vec<_> = found.iter().map(|found| (&text[found.bytes.clone()], found.short.as_str())).collect();
            assert_eq!(found, expected, "{text}");
        }
    }
}
