//! Recognises a request that the broker sends again because it never got the PUBACK.
//!
//! MQTT says that such a message has its old packet id and the DUP flag. Some brokers keep only one of the two, or
//! neither, so a recent command is also recognised by its content.

use std::collections::{HashMap, VecDeque};
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::client::Incoming;
use super::inbound::digest;
use crate::contract::RequestKind;
use crate::store::Store;

/// In the store, the owner of the commands by packet id.
const BY_PACKET_ID: &str = "commands";
/// In the store, the owner of the recent commands.
const RECENT: &str = "recent_commands";
/// Far more than a broker has unacknowledged, so a slot is reused only long after its request is done with.
const SLOTS: u16 = 1024;
/// The broker surely has a PUBACK if the connection still works this long afterwards. An answer to a later packet is
/// no proof, since a broker may handle the two apart.
const SETTLING_TIME: Duration = Duration::from_secs(60);
/// Short, since a record that outlasts its doubt could swallow a command after a crash.
const STORE_DELAY: Duration = Duration::from_secs(1);

/// A command whose PUBACK the broker may not have.
#[derive(Serialize, Deserialize)]
struct RecentCommand {
    /// Its key in the store.
    number: u64,
    /// Of its topic, payload and correlation data.
    hash: u64,
    /// The broker may yet send it again without the DUP flag.
    in_doubt: bool,
    /// When it came, or none if that was on an earlier connection.
    #[serde(skip)]
    came: Option<Instant>,
}

/// Commands are remembered on disk too. A message that comes again after a restart is simply applied again.
pub struct Redeliveries {
    by_packet_id: HashMap<u16, u64>,
    recent: VecDeque<RecentCommand>,
    /// When the current connection's backlog and replays were over.
    caught_up: Option<Instant>,
}

impl Redeliveries {
    pub fn restore(store: &Store) -> Self {
        let slots = store.load(BY_PACKET_ID);
        let by_packet_id = slots.iter().filter_map(|(slot, hash)| Some((slot.parse().ok()?, hash.parse().ok()?)));
        let mut recent: Vec<RecentCommand> =
            store.load(RECENT).values().filter_map(|json| serde_json::from_str(json).ok()).collect();
        recent.sort_by_key(|command| command.number);
        Self { by_packet_id: by_packet_id.collect(), recent: recent.into(), caught_up: None }
    }

    pub fn on_connected(&mut self, session_present: bool, store: &Store) {
        self.caught_up = None;
        for command in &mut self.recent {
            command.came = None;
        }
        // A new session repeats nothing of the old one.
        if !session_present {
            self.by_packet_id.clear();
            self.recent.clear();
            for owner in [BY_PACKET_ID, RECENT] {
                for key in store.load(owner).keys() {
                    store.put(owner, key, None::<&u64>);
                }
            }
        }
    }

    /// What the broker has not sent again by now, it is not going to send without the DUP flag.
    pub fn on_caught_up(&mut self, store: &Store, now: Instant) {
        self.caught_up.get_or_insert(now);
        self.end_doubt(store, |command| command.came.is_none());
    }

    /// The agent is leaving in good order, and has sent every PUBACK.
    pub fn on_clean_disconnect(&mut self, store: &Store) {
        self.end_doubt(store, |_| true);
    }

    fn end_doubt(&mut self, store: &Store, applies: impl Fn(&RecentCommand) -> bool) {
        for command in self.recent.iter_mut().filter(|command| command.in_doubt && applies(command)) {
            command.in_doubt = false;
            store.put_lazily(RECENT, &command.number.to_string(), Some(command), STORE_DELAY);
        }
    }

    /// A packet has come from the broker, so the connection works.
    pub fn on_packet(&mut self, store: &Store, now: Instant) {
        let caught_up = self.caught_up;
        let is_settled =
            |command: &mut RecentCommand| command.came.or(caught_up).is_some_and(|at| now > at + SETTLING_TIME);
        while let Some(command) = self.recent.pop_front_if(is_settled) {
            store.put_lazily(RECENT, &command.number.to_string(), None::<&u64>, STORE_DELAY);
        }
    }

    /// If it is a new command, its records are on their way to the disk when this returns.
    pub fn is_repeat(&mut self, message: &Incoming, kind: RequestKind, store: &Store, now: Instant) -> bool {
        let Some(packet_id) = message.packet_id else { return false };
        let (slot, parts) = (packet_id % SLOTS, [&packet_id.to_be_bytes(), message.topic.as_bytes(), &message.payload]);
        // Only what is stored needs the slower, stable hash.
        let hash =
            if kind == RequestKind::Command { digest(&parts) } else { self.by_packet_id.hasher().hash_one(parts) };
        let same_packet = self.by_packet_id.insert(slot, hash) == Some(hash) && message.duplicate;
        if kind != RequestKind::Command {
            return same_packet;
        }
        let same_content = self.note_command(message, store, now);
        store.put(BY_PACKET_ID, &slot.to_string(), Some(&hash));
        same_packet || same_content
    }

    /// Returns whether it matches a recent command of an earlier connection. Each of those excuses one copy.
    fn note_command(&mut self, message: &Incoming, store: &Store, now: Instant) -> bool {
        let correlation = message.correlation.as_deref().unwrap_or_default();
        let hash = digest(&[message.topic.as_bytes(), &[0], &message.payload, &[0], correlation]);
        let number = self.recent.back().map_or(0, |latest| latest.number + 1);
        let original = self
            .recent
            .iter()
            .position(|old| old.hash == hash && old.came.is_none() && (old.in_doubt || message.duplicate));
        let displaced = original.or((self.recent.len() >= SLOTS.into()).then_some(0));
        let command = RecentCommand { number, hash, in_doubt: true, came: Some(now) };
        // The caller's `put` takes these to the disk with it.
        store.put_lazily(RECENT, &number.to_string(), Some(&command), STORE_DELAY);
        if let Some(old) = displaced.and_then(|index| self.recent.remove(index)) {
            store.put_lazily(RECENT, &old.number.to_string(), None::<&u64>, STORE_DELAY);
        }
        self.recent.push_back(command);
        original.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An agent that has just taken the command `refresh`, with packet id 1.
    struct Rig {
        redeliveries: Redeliveries,
        store: Store,
        _folder: tempfile::TempDir,
    }

    impl Rig {
        fn new() -> Self {
            let _folder = tempfile::tempdir().unwrap();
            let store = Store::open(_folder.path(), 0).unwrap();
            let mut rig = Self { redeliveries: Redeliveries::restore(&store), store, _folder };
            assert!(!rig.is_repeat(1, false));
            rig
        }

        fn is_repeat(&mut self, packet_id: u16, duplicate: bool) -> bool {
            let message =
                Incoming { payload: "refresh".into(), packet_id: Some(packet_id), duplicate, ..Default::default() };
            self.redeliveries.is_repeat(&message, RequestKind::Command, &self.store, Instant::now())
        }

        fn restart(&mut self) {
            self.redeliveries = Redeliveries::restore(&self.store);
            self.redeliveries.on_connected(true, &self.store);
        }
    }

    #[test]
    fn each_command_in_doubt_excuses_one_copy_on_each_connection() {
        for (packet_id, duplicate) in [(1, true), (1, false), (9, true), (9, false)] {
            let mut rig = Rig::new();
            for _ in 0..2 {
                rig.restart();
                assert!(rig.is_repeat(packet_id, duplicate));
            }
            assert!(!rig.is_repeat(20, false));
        }
    }

    #[test]
    fn the_same_command_runs_again_once_there_is_no_doubt() {
        let end_doubt: [fn(&mut Rig); 4] = [
            |_| {},
            |rig| {
                rig.redeliveries.on_clean_disconnect(&rig.store);
                rig.restart();
            },
            |rig| {
                rig.redeliveries.on_packet(&rig.store, Instant::now() + SETTLING_TIME * 2);
                rig.restart();
            },
            |rig| {
                rig.restart();
                rig.redeliveries.on_caught_up(&rig.store, Instant::now());
            },
        ];
        for (index, end_doubt) in end_doubt.into_iter().enumerate() {
            let mut rig = Rig::new();
            end_doubt(&mut rig);
            assert!(!rig.is_repeat(2, false), "case {index}");
        }
    }
}
