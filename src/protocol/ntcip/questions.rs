//! Reads a list of objects, any of which the sign may lack.
//!
//! One missing object fails a whole request in SNMP version 1, so it is dropped and the others are asked for again.

use super::snmp::{Answers, Oid, Request, Response};

/// The answer to this many numbers fits the 484 bytes that every SNMP device must manage.
const MOST_AT_ONCE: usize = 14;

#[derive(Clone, Debug)]
pub struct Questions {
    open: Vec<Oid>,
    at_once: usize,
    pub answers: Answers,
    /// The sign has failed to give an object that it may well have.
    pub has_failure: bool,
}

impl Questions {
    pub fn new(objects: impl IntoIterator<Item = Oid>) -> Self {
        Self {
            open: objects.into_iter().collect(),
            at_once: MOST_AT_ONCE,
            answers: Answers::default(),
            has_failure: false,
        }
    }

    pub fn add(&mut self, objects: impl IntoIterator<Item = Oid>) {
        self.open.extend(objects);
    }

    pub fn are_answered(&self) -> bool {
        self.open.is_empty()
    }

    pub fn request(&self) -> Request {
        Request::Get(self.open.iter().take(self.at_once).cloned().collect())
    }

    pub fn take(&mut self, response: Response) {
        let asked = self.at_once.min(self.open.len());
        let error = match response {
            Ok(answers) => {
                self.open.drain(..asked);
                return self.answers.add(answers);
            }
            Err(error) => error,
        };
        match error.index.filter(|index| *index < asked) {
            Some(index) => _ = self.open.remove(index),
            None if asked > 1 => {
                self.at_once = asked / 2;
                return;
            }
            None => _ = self.open.drain(..asked),
        }
        self.has_failure |= !error.is_absence();
    }
}
