//! The publications that wait for the broker, among which an alert goes ahead.

use std::collections::VecDeque;

use tokio::sync::OwnedSemaphorePermit;

use super::client::Publication;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precedence {
    Ordinary,
    /// It waits for its turn, and nothing overtakes it. This is for a command, since `clear` would remove an alert that had.
    KeepsItsPlace,
    /// It overtakes the ordinary ones.
    Urgent,
}

pub struct Waiting {
    pub publication: Publication,
    pub precedence: Precedence,
    /// Its share of the queue's room.
    pub _room: Option<OwnedSemaphorePermit>,
}

#[derive(Default)]
pub struct WaitingQueue(VecDeque<Waiting>);

impl WaitingQueue {
    pub fn add(&mut self, waiting: Waiting) {
        let place = match waiting.precedence {
            Precedence::Ordinary | Precedence::KeepsItsPlace => self.0.len(),
            Precedence::Urgent => {
                self.0.iter().rposition(|other| other.precedence != Precedence::Ordinary).map_or(0, |last| last + 1)
            }
        };
        self.0.insert(place, waiting);
    }

    /// For one that was sent on a connection that has ended.
    pub fn put_back(&mut self, publication: Publication) {
        self.0.push_front(Waiting { publication, precedence: Precedence::KeepsItsPlace, _room: None });
    }

    pub fn take_next(&mut self) -> Option<Publication> {
        self.0.pop_front().map(|waiting| waiting.publication)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alert_overtakes_messages_but_no_command_and_no_earlier_alert() {
        let mut queue = WaitingQueue::default();
        for (topic, precedence) in [
            ("first", Precedence::Ordinary),
            ("clear", Precedence::KeepsItsPlace),
            ("second", Precedence::Ordinary),
            ("alert", Precedence::Urgent),
            ("dismissal", Precedence::Urgent),
        ] {
            queue.add(Waiting { publication: Publication::new(topic.to_owned(), "".into()), precedence, _room: None });
        }
        let topics: Vec<String> = std::iter::from_fn(|| queue.take_next()).map(|next| next.topic).collect();
        assert_eq!(topics, ["first", "clear", "alert", "dismissal", "second"]);
    }
}
