//! Narrows a calendar to the events whose title or category contains a text.
//!
//! Thousands of signs may each have their own text for one rota. So the distinct titles are searched as one string,
//! and each result is kept, as a calendar of its own that shares its events with the whole.

use std::collections::HashMap;
use std::sync::Arc;

use super::Calendar;
use super::event::Event;
use super::vevent::one_line;
use crate::lock::lock;

/// Requests can bring any number of texts, so the results are forgotten when they take this much.
const MAX_REMEMBERED_BYTES: usize = 64 << 20;

/// The distinct titles and categories of a calendar's events.
#[derive(Debug, Default)]
pub struct Labels {
    /// In lower case, each on a line of its own.
    text: String,
    /// Where each line ends, with the positions of its events.
    lines: Vec<(usize, Vec<usize>)>,
}

fn folded(text: &str) -> String {
    one_line(&text.to_lowercase())
}

impl Labels {
    pub fn of(events: &[Arc<Event>]) -> Self {
        let mut positions: HashMap<&str, Vec<usize>> = HashMap::new();
        for (position, event) in events.iter().enumerate() {
            for label in event.details.categories.iter().chain([&event.details.summary]) {
                positions.entry(label).or_default().push(position);
            }
        }
        let mut labels = Self::default();
        for (label, positions) in positions {
            labels.text += &folded(label);
            labels.text.push('\n');
            labels.lines.push((labels.text.len(), positions));
        }
        labels
    }

    /// An empty text finds nothing, so that a sign whose cell is empty does not get everyone's events.
    fn find(&self, text: &str, found: &mut Vec<usize>) {
        let text = folded(text);
        let (finder, mut from) = (memchr::memmem::Finder::new(&text), 0);
        while let Some(at) = finder.find(&self.text.as_bytes()[from..]).filter(|_| !text.is_empty()) {
            let (end, positions) = &self.lines[self.lines.partition_point(|(end, _)| *end <= from + at)];
            found.extend(positions);
            from = *end;
        }
    }
}

#[derive(Debug, Default)]
pub struct Matches {
    by_texts: HashMap<Vec<String>, Arc<Calendar>>,
    bytes: usize,
}

impl Calendar {
    /// The positions of the events that contain any of these texts, in any case.
    pub(super) fn positions_matching(&self, texts: &[String]) -> Vec<usize> {
        let (labels, mut found) = (self.labels.get_or_init(|| Labels::of(&self.events)), Vec::new());
        for text in texts {
            labels.find(text, &mut found);
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Returns the events that contain any of these texts. The entries of a list of dates have no title.
    pub fn matching(&self, texts: &[String]) -> Arc<Self> {
        if let Some(known) = lock(&self.matches).by_texts.get(texts) {
            return known.clone();
        }
        let events: Vec<_> = self.positions_matching(texts).into_iter().map(|at| self.events[at].clone()).collect();
        let bytes = 2 * size_of::<Self>() + size_of_val(&*events) + texts.iter().map(String::len).sum::<usize>();
        let calendar = Arc::new(Self { events, ..Self::default() });
        let mut matches = lock(&self.matches);
        if matches.bytes + bytes > MAX_REMEMBERED_BYTES {
            *matches = Matches::default();
        }
        matches.bytes += bytes;
        matches.by_texts.insert(texts.to_vec(), calendar.clone());
        calendar
    }
}
