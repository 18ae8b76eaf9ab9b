//! A picture of each sign, real or virtual. It exists only while something shows it.
//!
//! Few signs can be read back. For the others, the nearest thing to a picture is a simulator that is fed the same bytes.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::line_input::Input;
use super::routes::Routes;
use super::sign_records::sign_owner;
use super::{Agent, Direction, Observer};
use crate::content::Name;
use crate::contract::{Showing, Status};
use crate::inventory::{Fleet, InventorySign};
use crate::line::{Report, last_stored_frames};
use crate::lock::lock;
use crate::simulator::{self, Device, Eavesdropper, View};

const MAX_HELD_WRITES: usize = 8;

#[derive(Default)]
pub struct Mirror {
    simulated: Mutex<HashMap<Name, MirroredSign>>,
    overheard: Mutex<HashMap<Name, Box<dyn Eavesdropper>>>,
}

#[derive(Default)]
pub(super) struct Slot {
    mirror: Option<Arc<Mirror>>,
    pinned: bool,
}

pub struct MirrorView {
    pub view: View,
    /// The picture includes bytes that the sign has not confirmed.
    pub in_doubt: bool,
}

/// The simulator of one sign.
struct MirroredSign {
    device: Box<dyn Device>,
    replies: bool,
    /// Writes to a sign that replies. They are held back until it is known whether the sign confirms them, which
    /// spares working out the picture before and after each.
    held_writes: Vec<(Instant, Vec<u8>)>,
    /// The picture as it was before unconfirmed writes changed it. None if none have.
    last_delivered: Option<View>,
    /// The sign has refused or missed its latest writes, so `last_delivered` is the better picture.
    has_missed_writes: bool,
    showing: Option<Showing>,
}

impl MirroredSign {
    /// Applies the held writes as unconfirmed ones.
    fn apply_unconfirmed(&mut self) {
        for (at, bytes) in std::mem::take(&mut self.held_writes) {
            let delivered = self.last_delivered.take().unwrap_or_else(|| self.device.view(at));
            simulator::replay(&mut *self.device, &bytes, at);
            if self.device.view(at) != delivered {
                self.last_delivered = Some(delivered);
            }
        }
    }

    /// The sign has everything that was written to it.
    fn confirm(&mut self) {
        for (at, bytes) in self.held_writes.drain(..) {
            simulator::replay(&mut *self.device, &bytes, at);
        }
        self.last_delivered = None;
        self.has_missed_writes = false;
    }

    fn take_report(&mut self, report: &Report) {
        match report {
            Report::Ack(ack) if ack.status == Status::Confirmed => self.confirm(),
            Report::Ack(ack) if matches!(ack.status, Status::Deferred | Status::Failed) => {
                self.has_missed_writes = true
            }
            Report::Availability(_, false) => self.has_missed_writes = true,
            // A sign that returns with nothing outstanding has missed nothing.
            Report::Availability(_, true) => {
                self.apply_unconfirmed();
                self.has_missed_writes &= self.last_delivered.is_some();
            }
            Report::State(_, state) if self.showing != state.showing => {
                self.showing = state.showing.clone();
                self.confirm();
            }
            _ => {}
        }
    }
}

impl Mirror {
    /// A blank simulated sign of the model that this one has said that it is. None if it cannot say.
    pub fn twin(&self, id: &str) -> Option<Box<dyn Device>> {
        lock(&self.overheard).get(id).map(|eavesdropper| eavesdropper.twin())
    }

    pub fn look(&self, id: &str) -> Option<MirrorView> {
        if let Some(eavesdropper) = lock(&self.overheard).get(id) {
            return Some(MirrorView { view: eavesdropper.view(), in_doubt: false });
        }
        let mut signs = lock(&self.simulated);
        let sign = signs.get_mut(id)?;
        sign.apply_unconfirmed();
        Some(match &sign.last_delivered {
            Some(view) if sign.has_missed_writes => MirrorView { view: view.clone(), in_doubt: false },
            unconfirmed => MirrorView { in_doubt: unconfirmed.is_some(), view: sign.device.view(Instant::now()) },
        })
    }
}

impl Observer for Mirror {
    fn report(&self, report: &Report) {
        let id = match report {
            Report::Ack(ack) => &ack.sign,
            Report::State(id, _) | Report::Availability(id, _) => id,
            Report::Event(_) => return,
        };
        if let Some(sign) = lock(&self.simulated).get_mut(id).filter(|sign| sign.replies) {
            sign.take_report(report);
        }
    }

    fn sign_added(&self, sign: &Arc<InventorySign>, last_stored_frames: &[u8]) {
        if let Some(eavesdrop) = sign.family.eavesdrop {
            lock(&self.overheard).entry(sign.config.id.clone()).or_insert_with(|| eavesdrop(&sign.config.setup));
            return;
        }
        lock(&self.simulated).entry(sign.config.id.clone()).or_insert_with(|| {
            let mut device = (sign.family.simulate)(&sign.config.setup);
            simulator::replay(&mut *device, last_stored_frames, Instant::now());
            MirroredSign {
                device,
                replies: sign.config.setup.replies,
                held_writes: Vec::new(),
                last_delivered: None,
                has_missed_writes: false,
                showing: None,
            }
        });
    }

    fn sign_removed(&self, id: &Name) {
        lock(&self.simulated).remove(id);
        lock(&self.overheard).remove(id);
    }

    fn traffic(&self, ids: &[Name], direction: Direction, bytes: &[u8]) {
        for id in ids {
            if let Some(eavesdropper) = lock(&self.overheard).get_mut(id) {
                eavesdropper.overhear(bytes);
            }
        }
        if direction == Direction::FromSign {
            return;
        }
        let (mut signs, now) = (lock(&self.simulated), Instant::now());
        for id in ids {
            match signs.get_mut(id) {
                Some(sign) if sign.replies => {
                    if sign.held_writes.len() == MAX_HELD_WRITES {
                        sign.apply_unconfirmed();
                    }
                    sign.held_writes.push((now, bytes.to_vec()));
                }
                Some(sign) => simulator::replay(&mut *sign.device, bytes, now),
                None => {}
            }
        }
    }
}

impl Agent {
    /// Keeps a mirror for the whole run. Call this before the start, so that the mirror misses nothing.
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
