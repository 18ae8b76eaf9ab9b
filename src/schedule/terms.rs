//! How the terms of a request bear on its message, and on the playlist entry that has the same name.

use std::sync::Arc;

use super::{Entry, Schedule};
use crate::content::Message;
use crate::contract::Source;
use crate::time::Now;
use crate::zone::Zone;

impl Entry {
    /// Gives a form's message its end in the sign's zone, in place of the one that the hub has guessed.
    pub fn end_in_zone(&mut self, zone: &Zone) {
        let ends = self.terms.as_ref().and_then(|terms| terms.ends);
        if let Some((ends, taken_at)) = ends.zip(self.revision.and_then(|revision| revision.time())) {
            let expires_at = Some(zone.next_time_of_day(ends, taken_at));
            self.message = Arc::new(Message { expires_at, ..Message::clone(&self.message) });
        }
    }

    fn start(&self) -> Option<chrono::DateTime<chrono::Utc>> {
        self.terms.as_ref()?.starts
    }
}

impl Schedule {
    /// The playlist entry that keeps its name from an editor's message, since its priority is above that editor's limit.
    pub fn entry_that_keeps_the_name_of(&self, message: &Entry) -> Option<&Entry> {
        let limit = message.terms.as_ref()?.max_priority?;
        self.inventory_content.playlist.iter().find(|entry| entry.key == message.key && entry.message.priority > limit)
    }

    /// Whether a message has taken the place of this playlist entry altogether.
    pub(super) fn is_replaced(&self, entry: &Entry) -> bool {
        self.find(&entry.key).is_some_and(|posted| {
            posted.entry.start().is_none() && self.entry_that_keeps_the_name_of(&posted.entry).is_none()
        })
    }

    /// Why an entry is not due, if that is because of the other one of its name.
    pub(super) fn hidden_by_namesake(&self, entry: &Entry, now: Now) -> Option<&'static str> {
        if entry.source != Source::Playlist {
            return self.entry_that_keeps_the_name_of(entry).map(|_| "the playlist entry of the same name");
        }
        let message = &self.find(&entry.key)?.entry;
        let has_started = message.start()? <= now.wall && self.entry_that_keeps_the_name_of(message).is_none();
        has_started.then_some("a scene's message of the same name")
    }
}
