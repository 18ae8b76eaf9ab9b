//! Requests that a line cannot give to their sign yet: the sign has not started, or the request, or one before it,
//! is still being parsed. Each sign's requests keep their order, and hold up no other sign's.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, LazyLock};

use super::line_input::{LazyRequest, Receipt};
use crate::content::Name;
use crate::line::Request;

#[derive(Default)]
pub struct Backlog {
    not_started: HashSet<Name>,
    waiting: HashMap<Name, VecDeque<(LazyRequest, Option<Receipt>)>>,
}

impl Backlog {
    pub fn expect(&mut self, signs: Vec<Name>) {
        self.not_started.extend(signs);
    }

    pub fn started(&mut self, sign: &Name) {
        self.not_started.remove(sign);
    }

    pub fn push(&mut self, sign: Name, request: LazyRequest, receipt: Option<Receipt>) {
        self.waiting.entry(sign).or_default().push_back((request, receipt));
    }

    /// The sign's next request, if the sign has started and the request has been parsed.
    pub fn pop_ready(&mut self, sign: &Name) -> Option<(Arc<Request>, Option<Receipt>)> {
        let (request, _) = self.waiting.get(sign)?.front()?;
        let is_ready = LazyLock::get(request).is_some() && !self.not_started.contains(sign);
        is_ready.then(|| self.pop_now(sign)).flatten()
    }

    /// For a sign that is about to leave. This may have to wait for the request to be parsed.
    pub fn pop_now(&mut self, sign: &Name) -> Option<(Arc<Request>, Option<Receipt>)> {
        let (request, receipt) = self.waiting.get_mut(sign)?.pop_front()?;
        if self.waiting[sign].is_empty() {
            self.waiting.remove(sign);
        }
        Some((LazyLock::force(&request).clone(), receipt))
    }

    pub fn signs(&self) -> Vec<Name> {
        self.waiting.keys().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::{Context, Values};
    use crate::contract::RequestKind;
    use crate::registry::VOCABULARY;

    fn request(name: &'static str) -> LazyRequest {
        Arc::new(LazyLock::new(Box::new(move || {
            let values = Values::default();
            let context = Context::of_request(&VOCABULARY, &values);
            Arc::new(Request::parse(RequestKind::Message, Some(name), b"Hi", &context, std::time::Instant::now()))
        })))
    }

    #[test]
    fn a_request_that_is_still_being_parsed_holds_up_only_its_own_sign() {
        let ([a, b], [slow, quick]) = (["a", "b"].map(Name::known), ["slow", "quick"].map(request));
        LazyLock::force(&quick);
        let mut backlog = Backlog::default();
        for (sign, request) in [(&a, &slow), (&a, &quick), (&b, &quick)] {
            backlog.push(sign.clone(), request.clone(), None);
        }
        let mut ready = |sign| -> Vec<String> {
            std::iter::from_fn(|| backlog.pop_ready(sign)).filter_map(|(request, _)| request.name.clone()).collect()
        };
        assert_eq!([ready(&a), ready(&b)], [vec![], vec!["quick"]]);
        LazyLock::force(&slow);
        assert_eq!(ready(&a), ["slow", "quick"]);
    }
}
