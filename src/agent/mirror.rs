//! A simulator beside each sign, real or virtual, fed the bytes that went to it. No sign can be read
//! back, so this is the nearest thing to a picture of one. It exists only while something shows it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::line_input::Input;
use super::routes::Routes;
use super::sign_records::sign_owner;
use super::{Agent, Direction, Observer};
use crate::content::Name;
use crate::inventory::{Fleet, InventorySign};
use crate::line::{Report, Showing, Status, last_stored_frames};
use crate::simulator::{self, Device, View};
use crate::store::lock;

const MAX_HELD: usize = 8;

#[derive(Default)]
pub struct Mirror(Mutex<HashMap<Name, Shadow>>);

#[derive(Default)]
pub(super) struct Slot {
    mirror: Option<Arc<Mirror>>,
    pinned: bool,
}

pub struct MirrorView {
    pub view: View,
    /// Bytes that the sign has not vouched for have changed the picture.
    pub in_doubt: bool,
}

struct Shadow {
    device: Box<dyn Device>,
    replies: bool,
    /// Writes to a sign that replies, held back so that it can be told whether they change the picture.
    held: Vec<(Instant, Vec<u8>)>,
    /// The fingerprint of the picture before such a change.
    vouched: Option<u64>,
    showing: Option<Showing>,
}

impl Shadow {
    fn feed_held(&mut self) {
        self.held.drain(..).for_each(|(at, bytes)| simulator::replay(&mut *self.device, &bytes, at));
    }

    fn catch_up(&mut self) {
        for (at, bytes) in std::mem::take(&mut self.held) {
            let before = self.device.view(at).fingerprint();
            simulator::replay(&mut *self.device, &bytes, at);
            let after = self.device.view(at).fingerprint();
            self.vouched = Some(self.vouched.unwrap_or(before)).filter(|vouched| *vouched != after);
        }
    }

    fn vouch(&mut self) {
        self.feed_held();
        self.vouched = None;
    }
}

impl Mirror {
    pub fn look(&self, id: &str) -> Option<MirrorView> {
        let mut shadows = lock(&self.0);
        let shadow = shadows.get_mut(id)?;
        shadow.catch_up();
        Some(MirrorView { view: shadow.device.view(Instant::now()), in_doubt: shadow.vouched.is_some() })
    }
}

impl Observer for Mirror {
    fn report(&self, report: &Report) {
        match report {
            Report::Ack(ack) if ack.status == Status::Confirmed => {
                lock(&self.0).get_mut(&ack.sign).into_iter().for_each(Shadow::vouch);
            }
            Report::State(id, state) => {
                if let Some(shadow) =
                    lock(&self.0).get_mut(id).filter(|own| own.replies && own.showing != state.showing)
                {
                    shadow.showing = state.showing.clone();
                    shadow.vouch();
                }
            }
            _ => {}
        }
    }

    fn sign_added(&self, sign: &Arc<InventorySign>, last_stored_frames: &[u8]) {
        lock(&self.0).entry(sign.config.id.clone()).or_insert_with(|| {
            let mut device = (sign.family.simulate)(&sign.config.setup);
            simulator::replay(&mut *device, last_stored_frames, Instant::now());
            Shadow { device, replies: sign.config.setup.replies, held: Vec::new(), vouched: None, showing: None }
        });
    }

    fn sign_removed(&self, id: &Name) {
        lock(&self.0).remove(id);
    }

    fn traffic(&self, signs: &[Name], direction: Direction, bytes: &[u8]) {
        if direction == Direction::FromSign {
            return;
        }
        let mut shadows = lock(&self.0);
        let now = Instant::now();
        for id in signs {
            match shadows.get_mut(id) {
                Some(shadow) if shadow.replies => {
                    if shadow.held.len() == MAX_HELD {
                        shadow.catch_up();
                    }
                    shadow.held.push((now, bytes.to_vec()));
                }
                Some(shadow) => simulator::replay(&mut *shadow.device, bytes, now),
                None => {}
            }
        }
    }
}

impl Agent {
    /// For the whole run. Called before the start, so that it misses nothing.
    pub fn pin_mirror(&self) -> Arc<Mirror> {
        let mut slot = lock(&self.mirror);
        slot.pinned = true;
        slot.mirror.get_or_insert_default().clone()
    }

    pub fn mirror(&self) -> Option<Arc<Mirror>> {
        lock(&self.mirror).mirror.clone()
    }

    /// Follows `home_assistant`. A mirror that starts beside running signs gets what they keep in
    /// memory that wears from the store, and the rest by having it sent again.
    pub(super) fn keep_mirror(&self, fleet: &Fleet, running: &Routes) {
        let mut slot = lock(&self.mirror);
        if slot.pinned || slot.mirror.is_some() == fleet.home_assistant {
            return;
        }
        slot.mirror = fleet.home_assistant.then(Arc::default);
        let Some(mirror) = slot.mirror.clone() else { return };
        drop(slot);
        for sign in fleet.signs_of(&self.name).filter(|sign| running.layout.signs.contains_key(&sign.config.id)) {
            mirror.sign_added(sign, &last_stored_frames(&sign.config, &self.store.load(&sign_owner(&sign.config.id))));
        }
        for line in running.senders.values() {
            line.send(Input::Resend);
        }
    }
}
