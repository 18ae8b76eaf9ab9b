//! What the console remembers of the agent's reports. It is kept whether or not anyone is looking, so each part
//! is small and bounded, and nothing is formatted until a route asks for it.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};

use chrono::{DateTime, TimeDelta, Utc};
use tokio::sync::mpsc;

use crate::agent::{Direction, Observer};
use crate::content::Name;
use crate::contract::{Ack, EventKind, ReplyTo, SignFacts, State, Traffic};
use crate::fleet::SignState;
use crate::inventory::InventorySign;
use crate::line::Report;
use crate::lock::lock;
use crate::web::source::Counters;

const KEPT_ACKS: usize = 8;
const KEPT_FRAMES: usize = 12;
const KEPT_BYTES: usize = 256;
/// Bytes in one direction with no longer pause than this are shown as one frame, as a paced page is.
const FRAME_GAP: TimeDelta = TimeDelta::milliseconds(250);

#[derive(Default)]
pub struct Board(Mutex<Records>);

#[derive(Default)]
struct Records {
    signs: HashMap<Name, SignRecord>,
    /// Counts the changes to statuses.
    revision: u64,
    last_departure: u64,
    counters: Counters,
    ack_senders: HashMap<u64, mpsc::UnboundedSender<Arc<Ack>>>,
    last_listener: u64,
}

struct SignRecord {
    status: SignStatus,
    acks: VecDeque<Arc<Ack>>,
    frames: VecDeque<Frame>,
}

/// The latest reports of one sign. It is cheap to clone.
#[derive(Clone)]
pub struct SignStatus {
    pub sign: Arc<Lazy<Arc<InventorySign>, SignFacts>>,
    /// None until there is evidence either way.
    pub online: Option<bool>,
    /// When `online` last changed.
    pub since: DateTime<Utc>,
    pub state: Option<Arc<Lazy<TimedState, SignState>>>,
    pub traffic: Traffic,
    pub revision: u64,
}

pub struct TimedState {
    pub state: Arc<State>,
    pub received_at: DateTime<Utc>,
}

/// A value, and the console's form of it, which is worked out once, by the first route that needs it.
pub struct Lazy<Value, Converted> {
    pub value: Value,
    converted: OnceLock<Arc<Converted>>,
}

impl<Value, Converted> Lazy<Value, Converted> {
    fn new(value: Value) -> Arc<Self> {
        Arc::new(Self { value, converted: OnceLock::new() })
    }

    pub fn converted(&self, convert: impl FnOnce(&Value) -> Converted) -> Arc<Converted> {
        self.converted.get_or_init(|| Arc::new(convert(&self.value))).clone()
    }
}

#[derive(Clone)]
pub struct Frame {
    pub direction: Direction,
    /// The time of its latest byte.
    pub at: DateTime<Utc>,
    /// Only the start of a long frame is kept.
    pub bytes: Vec<u8>,
    pub length: usize,
}

pub struct Statuses {
    pub signs: HashMap<Name, SignStatus>,
    pub revision: u64,
    pub last_departure: u64,
}

/// Receives the acks of one request, until it is dropped.
pub struct AckListener<'a> {
    board: &'a Board,
    number: u64,
    pub acks: mpsc::UnboundedReceiver<Arc<Ack>>,
}

impl AckListener<'_> {
    pub fn reply_to(&self) -> ReplyTo {
        ReplyTo::Caller(self.number)
    }
}

impl Drop for AckListener<'_> {
    fn drop(&mut self) {
        lock(&self.board.0).ack_senders.remove(&self.number);
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl SignRecord {
    fn log_traffic(&mut self, direction: Direction, bytes: &[u8], at: DateTime<Utc>) {
        match direction {
            Direction::ToSign => self.status.traffic.sent_bytes += bytes.len() as u64,
            Direction::FromSign => self.status.traffic.received_bytes += bytes.len() as u64,
        }
        // A frame is written whole or a byte at a time, but a reply is read in pieces of any size.
        let is_piece = bytes.len() == 1 || direction == Direction::FromSign;
        let continues = |last: &Frame| is_piece && last.direction == direction && at - last.at < FRAME_GAP;
        if !self.frames.back().is_some_and(continues) {
            push_bounded(&mut self.frames, Frame { direction, at, bytes: Vec::new(), length: 0 }, KEPT_FRAMES);
        }
        let frame = self.frames.back_mut().expect("a frame was found or added above");
        frame.bytes.extend(bytes.iter().take(KEPT_BYTES - frame.bytes.len()));
        frame.at = at;
        frame.length += bytes.len();
    }
}

impl Records {
    fn update_status(&mut self, id: &Name, change: impl FnOnce(&mut SignStatus)) {
        if let Some(record) = self.signs.get_mut(id) {
            self.revision += 1;
            record.status.revision = self.revision;
            change(&mut record.status);
        }
    }

    fn note_departure(&mut self) {
        self.revision += 1;
        self.last_departure = self.revision;
    }

    fn take_ack(&mut self, ack: &Ack) {
        self.counters.count_ack(ack.status, ack.elapsed_ms);
        // A response topic's correlation data may be large, and is of no use here.
        let kept = Arc::new(Ack { reply_to: ReplyTo::Nobody, ..ack.clone() });
        if let ReplyTo::Caller(number) = ack.reply_to
            && let Some(sender) = self.ack_senders.get(&number)
        {
            _ = sender.send(kept.clone());
        }
        if let Some(record) = self.signs.get_mut(&ack.sign) {
            push_bounded(&mut record.acks, kept, KEPT_ACKS);
        }
    }
}

impl Board {
    pub fn statuses(&self) -> Statuses {
        let records = lock(&self.0);
        let signs: Vec<_> = records.signs.iter().map(|(id, record)| (id.clone(), record.status.clone())).collect();
        let (revision, last_departure) = (records.revision, records.last_departure);
        // The lines take this lock too, so the map is built without it.
        drop(records);
        Statuses { signs: signs.into_iter().collect(), revision, last_departure }
    }

    pub fn revision(&self) -> u64 {
        lock(&self.0).revision
    }

    pub fn status(&self, id: &str) -> Option<SignStatus> {
        lock(&self.0).signs.get(id).map(|record| record.status.clone())
    }

    /// A sign's latest acks and frames, oldest first.
    pub fn activity(&self, id: &str) -> (VecDeque<Arc<Ack>>, VecDeque<Frame>) {
        lock(&self.0).signs.get(id).map(|record| (record.acks.clone(), record.frames.clone())).unwrap_or_default()
    }

    /// How many signs are known to be offline, and how many there are.
    pub fn count_offline(&self) -> (usize, usize) {
        let signs = &lock(&self.0).signs;
        (signs.values().filter(|record| record.status.online == Some(false)).count(), signs.len())
    }

    pub fn counters(&self) -> Counters {
        lock(&self.0).counters.clone()
    }

    pub fn listen_for_acks(&self) -> AckListener<'_> {
        let (sender, acks) = mpsc::unbounded_channel();
        let mut records = lock(&self.0);
        records.last_listener += 1;
        let number = records.last_listener;
        records.ack_senders.insert(number, sender);
        AckListener { board: self, number, acks }
    }
}

impl Observer for Board {
    fn report(&self, report: &Report) {
        let mut records = lock(&self.0);
        match report {
            Report::Ack(ack) => records.take_ack(ack),
            Report::Event(event) => {
                records.counters.device_errors += u64::from(matches!(event.what, EventKind::DeviceError { .. }));
            }
            Report::State(id, state) => records.update_status(id, |status| {
                status.state = Some(Lazy::new(TimedState { state: state.clone(), received_at: Utc::now() }));
            }),
            Report::Availability(id, online) => records.update_status(id, |status| {
                if status.online.replace(*online) != Some(*online) {
                    status.since = Utc::now();
                }
            }),
        }
    }

    fn sign_added(&self, sign: &Arc<InventorySign>, _last_stored_frames: &[u8]) {
        let (mut records, id) = (lock(&self.0), &sign.config.id);
        let record = records.signs.entry(id.clone()).or_insert_with(|| SignRecord {
            status: SignStatus {
                sign: Lazy::new(sign.clone()),
                online: None,
                since: Utc::now(),
                state: None,
                traffic: Traffic::default(),
                revision: 0,
            },
            acks: VecDeque::new(),
            frames: VecDeque::new(),
        });
        if record.status.sign.value.groups != sign.groups {
            records.note_departure();
        }
        records.update_status(id, |status| status.sign = Lazy::new(sign.clone()));
    }

    fn sign_removed(&self, id: &Name) {
        let mut records = lock(&self.0);
        records.signs.remove(id);
        records.note_departure();
    }

    fn traffic(&self, signs: &[Name], direction: Direction, bytes: &[u8]) {
        let (mut records, at) = (lock(&self.0), Utc::now());
        for id in signs {
            if let Some(record) = records.signs.get_mut(id) {
                record.log_traffic(direction, bytes, at);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;

    fn board() -> (Board, [Name; 2]) {
        let yaml = "signs:\n  a: {protocol: ncomm, port: 'virtual://a'}\n  b: {protocol: ncomm, port: 'virtual://b'}";
        let board = Board::default();
        for sign in &Fleet::from_yaml(yaml).unwrap().signs {
            board.sign_added(sign, &[]);
        }
        (board, ["a", "b"].map(Name::known))
    }

    #[test]
    fn revisions_tell_what_changed_and_that_a_sign_has_left() {
        let (board, [a, b]) = board();
        let start = board.statuses().revision;
        board.report(&Report::Availability(b.clone(), true));
        let statuses = board.statuses();
        assert!(statuses.signs[&a].revision <= start && statuses.signs[&b].revision > start);
        assert!(statuses.last_departure <= start);
        board.sign_removed(&b);
        assert!(board.statuses().last_departure > statuses.revision);
    }

    #[test]
    fn frames_are_bounded_and_a_paced_one_stays_one() {
        let (board, [a, _]) = board();
        let (mut record, at) = (lock(&board.0).signs.remove(&a).unwrap(), Utc::now());
        for _ in 0..100 {
            record.log_traffic(Direction::ToSign, b"whole", at);
        }
        for _ in 0..1000 {
            record.log_traffic(Direction::ToSign, b"x", at + FRAME_GAP);
        }
        let last = record.frames.back().unwrap();
        assert_eq!((record.frames.len(), last.bytes.len(), last.length), (KEPT_FRAMES, KEPT_BYTES, 1000));
        assert_eq!(record.status.traffic.sent_bytes, 1500);
    }
}
