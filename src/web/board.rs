//! What the console remembers of the agent's reports. It is kept whether or not anyone is looking,
//! so each part is small and bounded, and nothing is formatted until it is asked for.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use chrono::{DateTime, TimeDelta, Utc};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::sync::mpsc;

use crate::agent::{Direction, Observer};
use crate::content::Name;
use crate::inventory::InventorySign;
use crate::line::{Ack, EventKind, ReplyTo, Report, State, Status};
use crate::store::lock;
use crate::time::DAY;

const KEPT_ACKS: usize = 8;
const KEPT_FRAMES: usize = 12;
const KEPT_BYTES: usize = 256;
/// Bytes in one direction with no longer pause than this are shown as one frame, as a paced page is.
const FRAME_GAP: TimeDelta = TimeDelta::milliseconds(250);

pub struct Board {
    inner: Mutex<Inner>,
    /// From a request's arrival to its last frame, in seconds.
    pub delivery: Histogram,
}

#[derive(Default)]
struct Inner {
    signs: HashMap<Name, Record>,
    /// Counts changes to summaries.
    revision: u64,
    /// The revision at which a sign last left.
    departure: u64,
    counts: Counts,
    callers: HashMap<u64, mpsc::UnboundedSender<Arc<Ack>>>,
    last_caller: u64,
}

#[derive(Clone, Default)]
pub struct Counts {
    pub acks: HashMap<Status, u64>,
    pub device_errors: u64,
}

#[derive(Clone)]
pub struct Summary {
    pub sign: Arc<InventorySign>,
    /// None until there is evidence either way.
    pub online: Option<bool>,
    pub state: Option<Arc<State>>,
    state_at: Instant,
    pub sent_bytes: u64,
    pub received_bytes: u64,
    revision: u64,
}

#[derive(Clone)]
pub struct Record {
    pub summary: Summary,
    pub acks: VecDeque<Arc<Ack>>,
    pub frames: VecDeque<Frame>,
}

#[derive(Clone)]
pub struct Frame {
    pub direction: Direction,
    /// Of its latest byte.
    pub at: DateTime<Utc>,
    /// The start of it, if it is long.
    pub bytes: Vec<u8>,
    pub length: usize,
}

pub struct Changes {
    pub revision: u64,
    /// These are all the signs, and not only those that have changed.
    pub complete: bool,
    pub signs: Vec<Summary>,
}

/// Receives the acks of one request, for as long as it lives.
pub struct Caller<'a> {
    board: &'a Board,
    number: u64,
    pub acks: mpsc::UnboundedReceiver<Arc<Ack>>,
}

impl Caller<'_> {
    pub fn reply_to(&self) -> ReplyTo {
        ReplyTo::Caller(self.number)
    }
}

impl Drop for Caller<'_> {
    fn drop(&mut self) {
        lock(&self.board.inner).callers.remove(&self.number);
    }
}

impl Summary {
    /// The bucket refills without the state being reported again, so what has come in since is added.
    pub fn writes_available(&self, now: Instant) -> Option<u32> {
        let (reported, limit) = (self.state.as_ref()?.writes_available?, self.sign.config.write_limit?);
        let refilled = now.saturating_duration_since(self.state_at).div_duration_f64(DAY) * f64::from(limit);
        Some(reported.saturating_add(refilled as u32).min(limit))
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Record {
    fn log(&mut self, direction: Direction, bytes: &[u8], at: DateTime<Utc>) {
        match direction {
            Direction::ToSign => self.summary.sent_bytes += bytes.len() as u64,
            Direction::FromSign => self.summary.received_bytes += bytes.len() as u64,
        }
        // A frame is written whole or a byte at a time, but a reply is read in pieces of any size.
        let is_piece = bytes.len() == 1 || direction == Direction::FromSign;
        if !self.frames.back().is_some_and(|last| is_piece && last.direction == direction && at - last.at < FRAME_GAP) {
            push_bounded(&mut self.frames, Frame { direction, at, bytes: Vec::new(), length: 0 }, KEPT_FRAMES);
        }
        let frame = self.frames.back_mut().expect("there is one by now");
        frame.bytes.extend(bytes.iter().take(KEPT_BYTES - frame.bytes.len()));
        (frame.at, frame.length) = (at, frame.length + bytes.len());
    }
}

impl Inner {
    fn revise(&mut self, id: &Name, change: impl FnOnce(&mut Summary)) {
        if let Some(record) = self.signs.get_mut(id) {
            self.revision += 1;
            record.summary.revision = self.revision;
            change(&mut record.summary);
        }
    }
}

impl Board {
    pub fn new() -> Self {
        Self { inner: Mutex::default(), delivery: Histogram::new(exponential_buckets(0.005, 2.0, 15)) }
    }

    pub fn changes(&self, since: Option<u64>) -> Changes {
        let inner = lock(&self.inner);
        let since = since.filter(|since| (inner.departure..=inner.revision).contains(since));
        let summaries = inner.signs.values().map(|record| &record.summary);
        let signs = summaries.filter(|summary| since.is_none_or(|since| summary.revision > since)).cloned().collect();
        Changes { revision: inner.revision, complete: since.is_none(), signs }
    }

    pub fn read<T>(&self, id: &str, read: impl FnOnce(&Record) -> T) -> Option<T> {
        lock(&self.inner).signs.get(id).map(read)
    }

    /// How many signs are known to be offline, and how many there are.
    pub fn offline(&self) -> (usize, usize) {
        let signs = &lock(&self.inner).signs;
        (signs.values().filter(|record| record.summary.online == Some(false)).count(), signs.len())
    }

    pub fn counts(&self) -> Counts {
        lock(&self.inner).counts.clone()
    }

    pub fn caller(&self) -> Caller<'_> {
        let (sender, acks) = mpsc::unbounded_channel();
        let mut inner = lock(&self.inner);
        let number = inner.last_caller + 1;
        inner.last_caller = number;
        inner.callers.insert(number, sender);
        Caller { board: self, number, acks }
    }
}

impl Observer for Board {
    fn report(&self, report: &Report) {
        let inner = &mut *lock(&self.inner);
        match report {
            Report::Ack(ack) => {
                *inner.counts.acks.entry(ack.status).or_default() += 1;
                if matches!(ack.status, Status::Confirmed | Status::Sent) {
                    self.delivery.observe(ack.elapsed_ms as f64 / 1000.0);
                }
                // A response topic's correlation data may be large, and is of no use here.
                let kept = Arc::new(Ack { reply_to: ReplyTo::Nobody, ..(**ack).clone() });
                if let ReplyTo::Caller(number) = ack.reply_to
                    && let Some(caller) = inner.callers.get(&number)
                {
                    _ = caller.send(kept.clone());
                }
                if let Some(record) = inner.signs.get_mut(&ack.sign) {
                    push_bounded(&mut record.acks, kept, KEPT_ACKS);
                }
            }
            Report::Event(event) => {
                inner.counts.device_errors += u64::from(matches!(event.what, EventKind::DeviceError { .. }));
            }
            Report::State(id, state) => inner.revise(id, |summary| {
                (summary.state, summary.state_at) = (Some(Arc::new((**state).clone())), Instant::now());
            }),
            Report::Availability(id, online) => inner.revise(id, |summary| summary.online = Some(*online)),
        }
    }

    fn sign_added(&self, sign: &Arc<InventorySign>, _last_stored_frames: &[u8]) {
        let mut inner = lock(&self.inner);
        inner.signs.entry(sign.config.id.clone()).or_insert_with(|| Record {
            summary: Summary {
                sign: sign.clone(),
                online: None,
                state: None,
                state_at: Instant::now(),
                sent_bytes: 0,
                received_bytes: 0,
                revision: 0,
            },
            acks: VecDeque::new(),
            frames: VecDeque::new(),
        });
        inner.revise(&sign.config.id, |summary| summary.sign = sign.clone());
    }

    fn sign_removed(&self, id: &Name) {
        let mut inner = lock(&self.inner);
        inner.signs.remove(id);
        inner.revision += 1;
        inner.departure = inner.revision;
    }

    fn traffic(&self, signs: &[Name], direction: Direction, bytes: &[u8]) {
        let (mut inner, at) = (lock(&self.inner), Utc::now());
        for id in signs {
            inner.signs.get_mut(id).into_iter().for_each(|record| record.log(direction, bytes, at));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;

    fn board() -> (Board, [Name; 2]) {
        let yaml = "signs:\n  a: {protocol: ncomm, port: 'virtual://a'}\n  b: {protocol: ncomm, port: 'virtual://b'}";
        let board = Board::new();
        Fleet::from_yaml(yaml).unwrap().signs.iter().for_each(|sign| board.sign_added(sign, &[]));
        (board, ["a", "b"].map(Name::known))
    }

    #[test]
    fn a_reader_gets_what_changed_and_everything_once_a_sign_has_left() {
        let (board, [a, b]) = board();
        let read = |since| {
            let changes = board.changes(Some(since));
            (changes.complete, changes.signs.iter().map(|summary| summary.sign.config.id.clone()).collect::<Vec<_>>())
        };
        let start = board.changes(None).revision;
        assert_eq!(read(start), (false, vec![]));
        board.report(&Report::Availability(b.clone(), true));
        assert_eq!(read(start), (false, vec![b.clone()]));
        board.sign_removed(&b);
        assert_eq!(read(start), (true, vec![a]));
    }

    #[test]
    fn frames_are_bounded_and_a_paced_one_stays_one() {
        let (board, [a, _]) = board();
        let (mut record, at) = (board.read(&a, Record::clone).unwrap(), Utc::now());
        (0..100).for_each(|_| record.log(Direction::ToSign, b"whole", at));
        (0..1000).for_each(|_| record.log(Direction::ToSign, b"x", at + FRAME_GAP));
        let last = record.frames.back().unwrap();
        assert_eq!((record.frames.len(), last.bytes.len(), last.length), (KEPT_FRAMES, KEPT_BYTES, 1000));
        assert_eq!(record.summary.sent_bytes, 1500);
    }
}
