//! Requests that a line has not given to their sign yet: the line has not had its turn, the sign has not started, or
//! the request, or one before it, is still being parsed. Each sign's requests keep their order, and hold up no other
//! sign's. An alert overtakes all but the alerts of its own name.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::line_input::{LazyRequest, Receipt};
use crate::content::Name;
use crate::line::Request;

type Waiting = (Arc<LazyRequest>, Option<Receipt>);

/// A request that has left the backlog.
pub type Taken = (Arc<Request>, Option<Receipt>);

#[derive(Default)]
pub struct Backlog {
    not_started: HashSet<Name>,
    waiting: HashMap<Name, VecDeque<Waiting>>,
}

impl Backlog {
    pub fn expect(&mut self, signs: Vec<Name>) {
        self.not_started.extend(signs);
    }

    pub fn started(&mut self, sign: &Name) {
        self.not_started.remove(sign);
    }

    pub fn push(&mut self, sign: Name, request: Arc<LazyRequest>, receipt: Option<Receipt>) {
        self.waiting.entry(sign).or_default().push_back((request, receipt));
    }

    fn requests(&self, sign: &Name) -> impl Iterator<Item = &LazyRequest> {
        self.waiting.get(sign).into_iter().flatten().map(|(request, _)| &**request)
    }

    /// The sign's next request, if the sign has started and the request is ready.
    pub fn pop_ready(&mut self, sign: &Name) -> Option<Taken> {
        let is_ready = self.requests(sign).next()?.is_ready() && !self.not_started.contains(sign);
        is_ready.then(|| self.take(sign, 0)).flatten()
    }

    /// The sign's first alert that is ready, wherever it is in the queue.
    pub fn pop_alert(&mut self, sign: &Name) -> Option<Taken> {
        let mut being_parsed = Vec::new();
        let index = self.requests(sign).position(|request| match request.alert_name() {
            Some(name) if request.is_ready() => !being_parsed.contains(&name),
            name => {
                being_parsed.extend(name);
                false
            }
        })?;
        if self.not_started.contains(sign) { None } else { self.take(sign, index) }
    }

    /// For a sign that is about to leave. This parses the request if nothing else has.
    pub fn pop_now(&mut self, sign: &Name) -> Option<Taken> {
        self.take(sign, 0)
    }

    fn take(&mut self, sign: &Name, index: usize) -> Option<Taken> {
        let (request, receipt) = self.waiting.get_mut(sign)?.remove(index)?;
        if self.waiting[sign].is_empty() {
            self.waiting.remove(sign);
        }
        Some((request.parsed().clone(), receipt))
    }

    pub fn count(&self, sign: &Name) -> usize {
        self.waiting.get(sign).map_or(0, VecDeque::len)
    }

    pub fn has_alert(&self, sign: &Name) -> bool {
        self.requests(sign).any(|request| request.alert_name().is_some())
    }

    pub fn is_being_parsed(&self, sign: &Name) -> bool {
        self.requests(sign).any(|request| !request.is_ready())
    }

    pub fn signs(&self) -> Vec<Name> {
        self.waiting.keys().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::line_input::Parsing;
    use crate::content::{Context, Values};
    use crate::contract::RequestKind::{self, Alert, Command, Message};
    use crate::registry::VOCABULARY;

    fn request(kind: RequestKind, name: &'static str, parsing: Parsing) -> Arc<LazyRequest> {
        let parse = move || {
            let values = Values::default();
            let context = Context::of_request(&VOCABULARY, &values);
            Request::parse(kind, Some(name), name.as_bytes(), &context, std::time::Instant::now())
        };
        Arc::new(LazyRequest::new(kind, Some(name), parsing, parse))
    }

    fn names(mut pop: impl FnMut() -> Option<Taken>) -> Vec<String> {
        std::iter::from_fn(&mut pop).filter_map(|(request, _)| request.name.clone()).collect()
    }

    #[test]
    fn a_request_that_is_still_being_parsed_holds_up_only_its_own_sign() {
        let [a, b] = ["a", "b"].map(Name::known);
        let (slow, quick) = (request(Message, "slow", Parsing::Slow), request(Message, "quick", Parsing::Quick));
        let mut backlog = Backlog::default();
        for (sign, request) in [(&a, &slow), (&a, &quick), (&b, &quick)] {
            backlog.push(sign.clone(), request.clone(), None);
        }
        assert_eq!([&a, &b].map(|sign| names(|| backlog.pop_ready(sign))), [vec![], vec!["quick"]]);
        slow.parsed();
        assert_eq!(names(|| backlog.pop_ready(&a)), ["slow", "quick"]);
    }

    #[test]
    fn an_alert_overtakes_all_but_an_alert_of_its_name() {
        let (sign, mut backlog) = (Name::known("a"), Backlog::default());
        let slow_alert = request(Alert, "flood", Parsing::Slow);
        for request in [
            request(Message, "fire", Parsing::Slow),
            request(Command, "clear", Parsing::Quick),
            slow_alert.clone(),
            request(Alert, "flood", Parsing::Quick),
            request(Alert, "fire", Parsing::Quick),
        ] {
            backlog.push(sign.clone(), request, None);
        }
        assert_eq!(names(|| backlog.pop_alert(&sign)), ["fire"]);
        slow_alert.parsed();
        assert_eq!(names(|| backlog.pop_alert(&sign)), ["flood", "flood"]);
        assert_eq!(names(|| backlog.pop_now(&sign)), ["fire", "clear"]);
    }
}
