//! The publishes that the broker has not acknowledged yet, and which of them to send again. There is no I/O here.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::pace::Pace;
use super::packets::{Publication, Refusal, RefusalKind};
use super::recent::{HANG_UP_TIME, Recent};
use super::retained_pace::RetainedPace;
use super::unanswered::Unanswered;
use crate::time::earliest;

/// The most publishes in flight, unless the broker allows fewer.
const MAX_IN_FLIGHT: u16 = 64;
/// While this many wait to be sent again, no new one is taken.
const MAX_FAILED: usize = 1024;
/// Publishes are numbered up to this and subscriptions above it, so the two never collide.
pub const LAST_PACKET_ID: u16 = 0x7FFF;
/// How long the broker has for a PUBACK. When one comes after all, it becomes twice what that one took.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);
/// A publication is given up when it has failed this often on one connection, which takes about 10 minutes.
const MAX_FAILURES: u32 = 32;
/// After this many refusals in a row on one topic, the broker is taken to have no room for another retained message.
const REFUSALS_WHEN_FULL: u32 = 3;
/// More publishes than this in a second may be more than the broker allows.
const SURELY_ALLOWED_RATE: usize = 5;

struct Attempt {
    publication: Publication,
    packet_id: u16,
    sent: Instant,
    failures: u32,
    /// A newer retained payload has gone to its topic, which this one must not overwrite.
    superseded: bool,
    /// It is retained, and went within a second of the previous one on its topic.
    too_soon_for_topic: bool,
    /// It went when the connection had already carried `SURELY_ALLOWED_RATE` publishes within a second.
    in_burst: bool,
    /// The broker seems to have no room to retain it, so no other publish waits for it.
    finds_no_room: bool,
}

/// What has become of a publication for good: taken by the broker, or refused.
pub type Outcome = (Publication, Option<Refusal>);

pub struct Publishes {
    in_flight: VecDeque<Attempt>,
    /// Those to send again, each from its time.
    failed: VecDeque<(Instant, Attempt)>,
    window: usize,
    last_packet_id: u16,
    patience: Duration,
    unanswered: Unanswered,
    recent: Recent<SURELY_ALLOWED_RATE>,
    /// How many retained publishes in a row the broker has refused on each topic, for being over a quota.
    refusals_by_topic: HashMap<String, u32>,
    not_retained: Option<Publication>,
    pub pace: Pace,
    pub retained_pace: RetainedPace,
}

impl Publishes {
    pub fn new(receive_maximum: Option<u16>) -> Self {
        Self {
            in_flight: VecDeque::new(),
            failed: VecDeque::new(),
            window: receive_maximum.unwrap_or(MAX_IN_FLIGHT).clamp(1, MAX_IN_FLIGHT).into(),
            last_packet_id: 0,
            patience: FIRST_PATIENCE,
            unanswered: Unanswered::new(receive_maximum),
            recent: Recent::default(),
            refusals_by_topic: HashMap::new(),
            not_retained: None,
            pace: Pace::default(),
            retained_pace: RetainedPace::default(),
        }
    }

    fn has_room(&self, now: Instant) -> bool {
        self.in_flight.len() < self.window
            && self.unanswered.leaves_room(self.in_flight.len())
            && self.pace.paused_until(now).is_none()
    }

    /// Those that are due to be sent again go first.
    pub fn may_start(&self, now: Instant) -> bool {
        let ahead = || self.failed.iter().filter(|(_, attempt)| !attempt.finds_no_room);
        self.has_room(now) && ahead().count() < MAX_FAILED && ahead().all(|(due, _)| *due > now)
    }

    /// Returns what to send, and its packet id.
    pub fn start(&mut self, publication: Publication, now: Instant) -> (u16, &Publication) {
        if publication.retain {
            let is_older = |old: &Attempt| old.publication.retain && old.publication.topic == publication.topic;
            self.failed.retain(|(_, old)| !is_older(old));
            for old in &mut self.in_flight {
                old.superseded |= is_older(old);
            }
        }
        self.send(publication, 0, false, now)
    }

    /// The next one that is due to be sent again, with a new packet id.
    pub fn next_resend(&mut self, now: Instant) -> Option<(u16, &Publication)> {
        let index = self.failed.iter().position(|(due, _)| *due <= now).filter(|_| self.has_room(now))?;
        let (_, attempt) = self.failed.remove(index)?;
        Some(self.send(attempt.publication, attempt.failures, attempt.finds_no_room, now))
    }

    fn send(
        &mut self,
        publication: Publication,
        failures: u32,
        finds_no_room: bool,
        now: Instant,
    ) -> (u16, &Publication) {
        loop {
            self.last_packet_id = self.last_packet_id % LAST_PACKET_ID + 1;
            let is_in_flight = self.in_flight.iter().any(|attempt| attempt.packet_id == self.last_packet_id);
            if !is_in_flight && !self.unanswered.contains(self.last_packet_id) {
                break;
            }
        }
        self.pace.on_publish(now);
        let packet_id = self.last_packet_id;
        let too_soon_for_topic = publication.retain && self.retained_pace.on_publish(&publication.topic, now);
        let in_burst = self.recent.full_until(now).is_some();
        self.recent.on_sent(now);
        self.in_flight.push_back(Attempt {
            publication,
            packet_id,
            sent: now,
            failures,
            superseded: false,
            too_soon_for_topic,
            in_burst,
            finds_no_room,
        });
        (packet_id, &self.in_flight[self.in_flight.len() - 1].publication)
    }

    pub fn on_puback(&mut self, packet_id: u16, refusal: Option<Refusal>, now: Instant) -> Option<Outcome> {
        let Some(index) = self.in_flight.iter().position(|attempt| attempt.packet_id == packet_id) else {
            return self.on_late_puback(packet_id, refusal, now);
        };
        let attempt = self.in_flight.remove(index)?;
        match refusal {
            Some(refusal) if refusal.kind == RefusalKind::QuotaExceeded => self.fail(attempt, refusal, now),
            refusal => {
                self.refusals_by_topic.remove(&attempt.publication.topic);
                Some((attempt.publication, refusal))
            }
        }
    }

    /// The publication that the latest PUBACK has refused, if the broker seems to have no room to retain it.
    pub fn take_not_retained(&mut self) -> Option<Publication> {
        self.not_retained.take()
    }

    /// The broker was only slow with a publish that was taken for lost.
    fn on_late_puback(&mut self, packet_id: u16, refusal: Option<Refusal>, now: Instant) -> Option<Outcome> {
        let sent = self.unanswered.on_puback(packet_id)?;
        self.patience = ((now - sent) * 2).clamp(self.patience, LONGEST_PATIENCE);
        let index = self.failed.iter().position(|(_, attempt)| attempt.packet_id == packet_id && refusal.is_none())?;
        self.failed.remove(index).map(|(_, attempt)| (attempt.publication, None))
    }

    /// At QoS 0 there is no PUBACK, so a publish is done once the socket has taken it.
    pub fn take_written(&mut self) -> Option<Publication> {
        self.in_flight.pop_front().map(|attempt| attempt.publication)
    }

    /// The broker has answered a ping that was `pinged` then, so a publish that was overdue by then is lost.
    /// Returns those that are given up.
    pub fn on_ping_answered(&mut self, pinged: Instant, now: Instant) -> Vec<Outcome> {
        let (mut given_up, patience) = (Vec::new(), self.patience);
        while let Some(attempt) = self.in_flight.pop_front_if(|attempt| attempt.sent + patience <= pinged) {
            self.unanswered.add(attempt.packet_id, attempt.sent);
            let silence = Refusal { kind: RefusalKind::Unspecified, reason: "it was never acknowledged".to_owned() };
            given_up.extend(self.fail(attempt, silence, now));
        }
        given_up
    }

    fn fail(&mut self, mut attempt: Attempt, refusal: Refusal, now: Instant) -> Option<Outcome> {
        let refusals = self.count_refusal(&attempt.publication, &refusal);
        // One publication or retained topic that fails again and again says nothing of the connection's rate.
        let is_repeat = refusals > 1 || (attempt.failures > 0 && self.failed.is_empty());
        if attempt.too_soon_for_topic {
            self.retained_pace.enforce(now);
        } else if !is_repeat {
            self.pace.slow_down(attempt.sent, now);
        }
        if attempt.failures >= MAX_FAILURES {
            return Some((attempt.publication, Some(refusal)));
        }
        if !attempt.superseded {
            if refusals >= REFUSALS_WHEN_FULL && !std::mem::replace(&mut attempt.finds_no_room, true) {
                self.not_retained = Some(attempt.publication.clone());
            }
            let due = now + Duration::from_secs(attempt.failures.into());
            let due = due.max(self.retained_pace.paused_until(&attempt.publication.topic, now).unwrap_or(now));
            attempt.failures += 1;
            self.failed.push_back((due, attempt));
        }
        None
    }

    /// Returns how many retained publishes in a row have been over a quota on this topic.
    fn count_refusal(&mut self, publication: &Publication, refusal: &Refusal) -> u32 {
        if !publication.retain || refusal.kind != RefusalKind::QuotaExceeded {
            return 0;
        }
        let count = self.refusals_by_topic.entry(publication.topic.clone()).or_default();
        *count = count.saturating_add(1);
        *count
    }

    /// Learns from the publishes that the broker may have hung up over. Returns whether they were coming fast.
    pub fn on_connection_lost(&mut self, now: Instant) -> bool {
        let suspects = || self.in_flight.iter().filter(|attempt| now < attempt.sent + HANG_UP_TIME);
        if suspects().any(|attempt| attempt.too_soon_for_topic) {
            self.retained_pace.enforce(now);
        }
        suspects().any(|attempt| attempt.in_burst)
    }

    /// When to give the connection up, if lost publishes hold every place that the broker has.
    pub fn standstill_ends(&self) -> Option<Instant> {
        self.unanswered.standstill_ends()
    }

    /// When the oldest PUBACK is overdue.
    pub fn overdue_at(&self) -> Option<Instant> {
        self.in_flight.front().map(|attempt| attempt.sent + self.patience)
    }

    /// When time alone will allow a publish or a resend that is not allowed now.
    pub fn ready_at(&self, now: Instant) -> Option<Instant> {
        let resend = self.failed.iter().map(|(due, _)| *due).filter(|due| *due > now).min();
        earliest([self.pace.paused_until(now), resend])
    }

    pub fn nothing_in_flight(&self) -> bool {
        self.in_flight.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.in_flight.is_empty() && self.failed.is_empty()
    }

    /// The oldest first.
    pub fn take_all(&mut self) -> Vec<Publication> {
        let attempts = self.failed.drain(..).map(|(_, attempt)| attempt).chain(self.in_flight.drain(..));
        attempts.filter(|attempt| !attempt.superseded).map(|attempt| attempt.publication).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn publication(payload: &'static str) -> Publication {
        Publication::new("t".into(), payload.into())
    }

    fn quota() -> Option<Refusal> {
        Some(Refusal { kind: RefusalKind::QuotaExceeded, reason: String::new() })
    }

    fn clock() -> impl Fn(u64) -> Instant {
        let start = Instant::now();
        move |seconds| start + Duration::from_secs(seconds)
    }

    #[test]
    fn a_packet_id_is_not_used_again_while_it_is_in_flight() {
        let (mut publishes, now) = (Publishes::new(None), Instant::now());
        publishes.start(publication("unanswered"), now);
        publishes.last_packet_id = LAST_PACKET_ID - 1;
        assert_eq!([(); 2].map(|()| publishes.start(publication(""), now).0), [LAST_PACKET_ID, 2]);
    }

    #[test]
    fn a_publish_is_lost_only_if_it_was_overdue_when_an_answered_ping_left() {
        let (mut publishes, at) = (Publishes::new(None), clock());
        publishes.start(publication("a"), at(0));
        publishes.on_ping_answered(at(2), at(9));
        assert_eq!(publishes.next_resend(at(20)), None);
        publishes.on_ping_answered(at(20), at(21));
        assert!(!publishes.may_start(at(22)));
        assert_eq!(publishes.next_resend(at(22)), Some((2, &publication("a"))));
    }

    #[test]
    fn a_late_puback_cancels_the_resend_and_lengthens_the_patience() {
        let (mut publishes, at) = (Publishes::new(None), clock());
        publishes.start(publication("a"), at(0));
        publishes.on_ping_answered(at(3), at(3));
        assert_eq!(publishes.on_puback(1, None, at(4)), Some((publication("a"), None)));
        assert!(publishes.is_empty() && publishes.patience == Duration::from_secs(8));
    }

    #[test]
    fn an_old_retained_payload_is_never_sent_after_a_newer_one() {
        let (mut publishes, at) = (Publishes::new(None), clock());
        publishes.start(publication("oldest").retained(), at(0));
        publishes.start(publication("old").retained(), at(0));
        publishes.on_puback(1, quota(), at(0));
        publishes.on_puback(2, quota(), at(0));
        publishes.start(publication("new").retained(), at(1));
        assert_eq!(publishes.take_all(), [publication("new").retained()]);
    }

    #[test]
    fn one_publication_that_is_always_refused_is_given_up_and_slows_the_rest_only_once() {
        let (mut publishes, at) = (Publishes::new(None), clock());
        let (mut packet_id, mut seconds) = (publishes.start(publication("a"), at(0)).0, 0);
        while publishes.on_puback(packet_id, quota(), at(seconds)).is_none() {
            assert_eq!(publishes.pace.paused_until(at(seconds)).is_some(), seconds == 0);
            seconds += 60;
            packet_id = publishes.next_resend(at(seconds)).unwrap().0;
        }
        assert!(publishes.is_empty() && seconds == u64::from(MAX_FAILURES) * 60);
    }

    #[test]
    fn a_lost_publish_keeps_its_place_under_the_receive_maximum_until_its_puback_comes() {
        let (mut publishes, at) = (Publishes::new(Some(1)), clock());
        publishes.start(publication("a"), at(0));
        publishes.on_ping_answered(at(3), at(3));
        assert_eq!(publishes.next_resend(at(10)), None);
        assert_eq!(publishes.standstill_ends(), Some(at(30)));
        publishes.on_puback(1, None, at(10));
        assert!(publishes.may_start(at(10)) && publishes.standstill_ends().is_none());
    }

    #[test]
    fn a_retained_publish_that_came_too_soon_slows_only_its_own_topic() {
        let (mut publishes, at) = (Publishes::new(None), clock());
        publishes.start(publication("old").retained(), at(0));
        publishes.start(publication("new").retained(), at(0));
        publishes.on_puback(1, None, at(0));
        publishes.on_puback(2, quota(), at(0));
        assert!(publishes.may_start(at(0)));
        assert_eq!(publishes.next_resend(at(1)), None);
        assert_eq!(publishes.next_resend(at(2)), Some((3, &publication("new").retained())));
    }
}
