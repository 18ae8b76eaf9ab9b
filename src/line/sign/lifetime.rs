//! How long a request's message lives, and whether that is long enough to read it.

use std::time::Duration;

use super::renders::Render;
use crate::content::{ALERT_TTL, LONGEST_WAIT_FOR_PLAYS, Message};
use crate::contract::RequestKind;
use crate::input::Interval;
use crate::line::Request;
use crate::time::Now;

/// Allowed for the exchange in flight, the sign's reply and a retry, before a pass starts.
const DELIVERY_ALLOWANCE: Duration = Duration::from_secs(3);

pub struct Lifetime {
    /// From the request's arrival. `None` if only `expires_at` or `plays` can end the message.
    pub ttl: Option<Duration>,
    pub warning: Option<String>,
}

impl Lifetime {
    /// Takes the sender's `ttl`, cut short by an MQTT 5 expiry. An alert that says nothing of its end gets a default.
    pub fn new(request: &Request, message: &Message, render: &Render, byte_time: Duration, now: Now) -> Self {
        let is_alert = request.kind == RequestKind::Alert;
        let needed = match message.plays {
            Some(plays) => render.play_length() * plays.into(),
            None if is_alert => render.pass(),
            None => Duration::ZERO,
        };
        if is_alert && message.ttl.is_none() && message.expires_at.is_none() && request.expiry.is_none() {
            // Styles and escapes make a frame longer than its text.
            let sending = byte_time * 2 * render.version.text.len() as u32;
            let waiting = if message.plays.is_some() { LONGEST_WAIT_FOR_PLAYS } else { DELIVERY_ALLOWANCE };
            return Self { ttl: Some(ALERT_TTL.max(waiting + sending + needed)), warning: None };
        }
        let ttl = message.ttl.and_then(|Interval(ttl)| ttl).into_iter().chain(request.expiry).min();
        let until_expiry =
            message.expires_at.filter(|_| now.clock_is_set()).and_then(|at| (at - now.wall).to_std().ok());
        let too_short = ttl.into_iter().chain(until_expiry).min().filter(|given| *given < needed);
        let warning = too_short.map(|given| {
            let what =
                if message.plays.is_some_and(|plays| plays > 1) { "its plays take" } else { "one whole pass takes" };
            format!(
                "it ends after {:.0}s but {what} about {:.0}s, so it will be cut off; give it a longer `ttl`",
                given.as_secs_f64(),
                needed.as_secs_f64().ceil()
            )
        });
        Self { ttl, warning }
    }
}
