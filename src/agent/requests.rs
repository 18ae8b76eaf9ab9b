//! How a request gets from a topic or a route to the lines of its signs.

use std::sync::{Arc, LazyLock};
use std::time::Instant;

use bytes::Bytes;

use super::line_input::{Input, LazyRequest, LineSender, Receipt};
use super::{Agent, in_background};
use crate::content::{Context, Values};
use crate::contract::{HubId, RequestKind, Target};
use crate::input::Invalid;
use crate::line::Request;
use crate::registry::VOCABULARY;

/// A longer payload is parsed away from the lines' thread.
const LONGEST_QUICK_PAYLOAD: usize = 4096;

/// A request as it has arrived.
pub struct UnparsedRequest {
    pub kind: RequestKind,
    /// The topic's last level, where that names the message.
    pub name: Option<String>,
    pub payload: Bytes,
    pub received: Instant,
}

impl UnparsedRequest {
    /// Even a short payload can hold a PNG of millions of pixels.
    fn may_be_slow(&self) -> bool {
        self.payload.len() > LONGEST_QUICK_PAYLOAD || self.payload.windows(5).any(|word| word == b"image")
    }
}

fn parse(kind: RequestKind, name: Option<&str>, payload: &[u8], values: &Values, received: Instant) -> Request {
    let request = Request::parse(kind, name, payload, &Context::of_request(&VOCABULARY, values), received);
    Request { author: HubId::read(&request.id).and_then(|id| id.author), ..request }
}

impl Agent {
    /// This may decode an image, so it is not for the lines' thread.
    pub fn parse(&self, kind: RequestKind, name: Option<&str>, payload: &[u8], received: Instant) -> Request {
        parse(kind, name, payload, &self.values(), received)
    }

    /// Returns how many signs will answer.
    pub fn submit(&self, target: &Target, request: Request, receipt: Option<Receipt>) -> Result<usize, Invalid> {
        self.route(target, move || request, false, receipt)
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
            let UnparsedRequest { kind, name, payload, received } = unparsed;
            let mut request = parse(kind, name.as_deref(), &payload, &values, received);
            complete(&mut request);
            request
        };
        self.route(target, build, may_be_slow, receipt)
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
        target: &Target,
        build: impl FnOnce() -> Request + Send + 'static,
        may_be_slow: bool,
        receipt: Option<Receipt>,
    ) -> Result<usize, Invalid> {
        // The routes are held until the lines have the request, so that a reload cannot take a sign away in between.
        let routes = self.routes.borrow();
        let recipients = routes.recipients(target)?;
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
        Ok(count)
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
