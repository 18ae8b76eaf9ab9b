//! How a request gets from a topic or a route to the lines of its signs.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;

use super::line_input::{Input, LazyRequest, LineSender, Receipt};
use super::routes::Recipients;
use super::{Agent, in_background};
use crate::content::{Context, Name, Values, request_id};
use crate::contract::{HubId, RequestKind, Revision, Target};
use crate::input::Invalid;
use crate::line::{Origin, Request};
use crate::registry::VOCABULARY;
use crate::time::Now;

/// A longer payload is parsed away from the lines' thread.
const LONGEST_QUICK_PAYLOAD: usize = 4096;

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
        let Some(HubId { revision, author }) = HubId::read(&request.id) else { return request };
        // The clocks of a box and the hub may differ, so they are compared only where time is known to have passed.
        let age = age.or_else(|| (origin == Origin::Queued).then(|| revision.age(received.wall))).unwrap_or_default();
        Request { author, revision: Some(revision), age, ..request }
    }

    /// Even a short payload can hold a PNG of millions of pixels.
    fn may_be_slow(&self) -> bool {
        self.payload.len() > LONGEST_QUICK_PAYLOAD || self.payload.windows(5).any(|word| word == b"image")
    }
}

impl Agent {
    /// Returns how many signs will answer.
    pub fn submit(&self, target: &Target, request: Request, receipt: Option<Receipt>) -> Result<usize, Invalid> {
        // The routes are held until the lines have the request, so that a reload cannot take a sign away in between.
        let routes = self.routes.borrow();
        Ok(self.route(routes.recipients(target)?, move || request, false, receipt))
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
        let (may_be_slow, values) = (unparsed.may_be_slow(), self.values());
        let build = move || {
            let mut request = unparsed.parse(&values);
            complete(&mut request);
            request
        };
        let routes = self.routes.borrow();
        Ok(self.route(routes.recipients(target)?, build, may_be_slow, receipt))
    }

    /// As `parse_and_submit`, for those of `signs` that this agent has.
    pub fn submit_to_signs(&self, signs: Vec<Name>, unparsed: UnparsedRequest) {
        let (may_be_slow, values, routes) = (unparsed.may_be_slow(), self.values(), self.routes.borrow());
        self.route(routes.recipients_among(signs), move || unparsed.parse(&values), may_be_slow, None);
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

    fn route(
        &self,
        recipients: Recipients,
        build: impl FnOnce() -> Request + Send + 'static,
        may_be_slow: bool,
        receipt: Option<Receipt>,
    ) -> usize {
        let group = recipients.group;
        let request: LazyRequest = Arc::new(LazyLock::new(Box::new(move || {
            let request = build();
            // The hub can send a group's request to single signs, and it stays the group's.
            Arc::new(Request { group: group.or(request.group), ..request })
        })));
        if !may_be_slow {
            LazyLock::force(&request);
        }
        let count = recipients.lines.iter().map(|(_, signs)| signs.len()).sum();
        let mut lines = Vec::new();
        for (line, signs) in recipients.lines {
            line.send(Input::Request { signs, request: request.clone(), receipt: receipt.clone() });
            lines.push(line);
        }
        if may_be_slow {
            tokio::spawn(parse_in_turn(request, lines, self.parser_turn.clone()));
        }
        count
    }
}

/// One request is parsed at a time, which bounds the memory that images take.
async fn parse_in_turn(request: LazyRequest, lines: Vec<LineSender>, turn: Arc<tokio::sync::Mutex<()>>) {
    let _turn = turn.lock().await;
    in_background(move || _ = LazyLock::force(&request)).await;
    for line in lines {
        line.send(Input::Parsed);
    }
}
