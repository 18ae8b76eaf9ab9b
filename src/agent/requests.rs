//! How a request gets from a topic or a route to the lines of its signs.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Mutex;

use super::line_input::{Input, LazyRequest, LineSender, Parsing, Receipt};
use super::routes::Recipients;
use super::{Agent, in_background};
use crate::content::{Context, Name, Payload, Values, request_id};
use crate::contract::{HubId, RequestKind, Revision, Target};
use crate::input::Invalid;
use crate::line::{Origin, Request};
use crate::registry::VOCABULARY;
use crate::time::Now;

/// A longer payload is parsed away from the lines' thread.
const LONGEST_QUICK_PAYLOAD: usize = 4096;

/// Each is held while a request is parsed on another thread. One request at a time bounds the memory that images take,
/// and alerts have a queue of their own so that they wait for no message.
#[derive(Default)]
pub struct ParserTurns {
    for_alerts: Arc<Mutex<()>>,
    for_the_rest: Arc<Mutex<()>>,
}

impl ParserTurns {
    /// Waits until the requests that are in the queues now have been parsed.
    pub async fn wait_for_queued(&self) {
        for turn in [&self.for_alerts, &self.for_the_rest] {
            drop(turn.lock().await);
        }
    }
}

/// A request as it has arrived.
pub struct UnparsedRequest {
    pub kind: RequestKind,
    /// The topic's last level, where that names the message.
    pub name: Option<String>,
    pub payload: Bytes,
    /// The group that it is for, where it has not come on that group's topic.
    pub group: Option<Name>,
    pub origin: Origin,
    pub received: Now,
    /// How long ago the hub took it, if the hub has said so.
    pub age: Option<Duration>,
}

/// The hub's revision in a stored payload, if the hub sent it.
pub fn stored_revision(payload: &str) -> Option<Revision> {
    HubId::read(&request_id(payload.as_bytes())).map(|id| id.revision)
}

impl UnparsedRequest {
    pub fn new(kind: RequestKind, name: Option<String>, payload: Bytes, received: Now) -> Self {
        Self { kind, name, payload, group: None, origin: Origin::Live, received, age: None }
    }

    /// This may decode an image, so it is not for the lines' thread.
    pub fn parse(self, values: &Values) -> Request {
        let Self { kind, name, payload, group, origin, received, age } = self;
        let context = Context::of_request(&VOCABULARY, values);
        let request =
            Request { group, origin, ..Request::parse(kind, name.as_deref(), &payload, &context, received.mono) };
        let Some(HubId { revision, author, terms }) = HubId::read(&request.id) else { return request };
        // The clocks of a box and the hub may differ, so they are compared only where time is known to have passed.
        let age = age.or_else(|| (origin == Origin::Queued).then(|| revision.age(received.wall))).unwrap_or_default();
        Request { author, revision: Some(revision), terms: terms.shared(), age, ..request }
    }

    fn parsing(&self) -> Parsing {
        let has_image = || Payload::read(&self.payload).1.is_ok_and(|payload| payload.has_image());
        if self.payload.len() > LONGEST_QUICK_PAYLOAD || has_image() { Parsing::Slow } else { Parsing::Quick }
    }

    fn parse_later(self, values: Values, complete: impl FnOnce(&mut Request) + Send + 'static) -> LazyRequest {
        let (kind, name, parsing) = (self.kind, self.name.clone(), self.parsing());
        LazyRequest::new(kind, name.as_deref(), parsing, move || {
            let mut request = self.parse(&values);
            complete(&mut request);
            request
        })
    }
}

impl Agent {
    /// Returns how many signs will answer. Those that are `spared` do not get it.
    pub fn submit(
        &self,
        target: &Target,
        spared: &HashSet<Name>,
        request: Request,
        receipt: Option<Receipt>,
    ) -> Result<usize, Invalid> {
        // The routes are held until the lines have the request, so that a reload cannot take a sign away in between.
        let routes = self.routes.borrow();
        let mut recipients = routes.recipients(target)?;
        for (_, signs) in &mut recipients.lines {
            signs.retain(|sign| !spared.contains(sign));
        }
        let request = Request { group: recipients.group.clone().or(request.group), ..request };
        let (kind, name) = (request.kind, request.name.clone());
        Ok(self.route(recipients, LazyRequest::new(kind, name.as_deref(), Parsing::Quick, move || request), receipt))
    }

    /// Parses the request, on another thread if that may be slow, and has `complete` add what the payload does not
    /// say. Either way it keeps its place among the requests to its signs. Returns how many signs will answer.
    pub fn parse_and_submit(
        &self,
        target: &Target,
        unparsed: UnparsedRequest,
        complete: impl FnOnce(&mut Request) + Send + 'static,
        receipt: Option<Receipt>,
    ) -> Result<usize, Invalid> {
        let (values, routes) = (self.values(), self.routes.borrow());
        let recipients = routes.recipients(target)?;
        let unparsed = UnparsedRequest { group: recipients.group.clone().or(unparsed.group), ..unparsed };
        Ok(self.route(recipients, unparsed.parse_later(values, complete), receipt))
    }

    /// As `parse_and_submit`, for those of `signs` that this agent has.
    pub fn submit_to_signs(&self, signs: Vec<Name>, unparsed: UnparsedRequest) {
        let (request, routes) = (unparsed.parse_later(self.values(), |_| {}), self.routes.borrow());
        self.route(routes.recipients_among(signs), request, None);
    }

    /// Has these signs written again, whatever they are believed to hold.
    pub fn rewrite(&self, signs: Vec<Name>) {
        for (line, signs) in self.routes.borrow().recipients_among(signs).lines {
            line.send(Input::Rewrite(signs));
        }
    }

    pub fn is_in_group(&self, sign: &Name, group: &Name) -> bool {
        let routes = self.routes.borrow();
        routes.layout.signs.get(sign).is_some_and(|sign| &**group == "all" || sign.groups.contains(group))
    }

    /// What the caller stores before it next waits goes into one commit with what the lines store for the requests
    /// that it submits meanwhile. It must be called on the lines' thread.
    pub fn store_together(self: &Arc<Self>) {
        let (agent, hold) = (self.clone(), self.store.hold_commits());
        tokio::spawn(async move {
            agent.ping().await;
            drop(hold);
        });
    }

    fn route(&self, recipients: Recipients, request: LazyRequest, receipt: Option<Receipt>) -> usize {
        let request = Arc::new(request);
        let count = recipients.lines.iter().map(|(_, signs)| signs.len()).sum();
        let mut lines = Vec::new();
        for (line, signs) in recipients.lines {
            line.send(Input::Request { signs, request: request.clone(), receipt: receipt.clone() });
            lines.push(line);
        }
        if !request.is_ready() {
            let ParserTurns { for_alerts, for_the_rest } = &self.parser_turns;
            let turn = if request.alert_name().is_some() { for_alerts } else { for_the_rest };
            tokio::spawn(parse_in_turn(request, lines, turn.clone()));
        }
        count
    }
}

async fn parse_in_turn(request: Arc<LazyRequest>, lines: Vec<LineSender>, turn: Arc<Mutex<()>>) {
    let _turn = turn.lock().await;
    in_background(move || _ = request.parsed()).await;
    for line in lines {
        line.send(Input::Parsed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_image_or_a_long_payload_is_parsed_on_another_thread() {
        let long = "x".repeat(LONGEST_QUICK_PAYLOAD + 1);
        for (payload, expected) in [
            ("The pilgrimage is off", Parsing::Quick),
            (r#"{"text": "image"}"#, Parsing::Quick),
            (r#"{"image": "iVBOR"}"#, Parsing::Slow),
            (r#"{"\u0069mage": "iVBOR"}"#, Parsing::Slow),
            (&long, Parsing::Slow),
        ] {
            let request = UnparsedRequest::new(RequestKind::Alert, None, payload.to_owned().into(), Now::system());
            assert_eq!(request.parsing(), expected, "{payload:.40}");
        }
    }
}
