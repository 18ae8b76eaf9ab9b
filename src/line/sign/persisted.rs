//! A snapshot of what the store holds for a sign, so that only what differs from it is saved.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde_json::value::RawValue;

use super::volatile::VolatileRetained;
use crate::content::Name;
use crate::contract::Raised;
use crate::json;
use crate::line::context::LineContext;
use crate::line::records::{
    COMMAND, CommandRecord, LONGEST_INLINE_PAYLOAD, PAYLOAD, PostedRecord, RAISED_ALERTS, RETAINED, REVISIONS,
    RevisionsRecord, SIGN, SavedSign, SignRecord, UnreadableMessage,
};
use crate::line::replays::Changed;
use crate::line::{Request, Retention};
use crate::protocol::ItemKey;
use crate::schedule::{Posted, Schedule};

pub struct Persisted {
    sign: Name,
    /// None if the sign's own record must be saved again.
    essentials: Option<Essentials>,
    /// None for a record that is out of date, or that could not be read.
    messages: HashMap<ItemKey, Option<Posted>>,
    /// The commands that have a record, with its key.
    commands: Vec<(String, Arc<Request>)>,
    last_command_number: u64,
    volatile: VolatileRetained,
    revisions: RevisionsRecord,
    raised_alerts: BTreeMap<Name, Raised>,
}

/// The parts of the sign's own record whose every change is saved. A step of a rotation changes none of them.
#[derive(PartialEq)]
struct Essentials {
    hardware: String,
    given_content: bool,
    manual: bool,
    writes: u64,
    last_stored_frames: Arc<str>,
    planner: String,
}

impl Essentials {
    fn of(record: &SignRecord) -> Self {
        Self {
            hardware: record.hardware.clone(),
            given_content: record.given_content,
            manual: record.manual,
            writes: record.wear.total,
            last_stored_frames: record.last_stored_frames.clone(),
            planner: record.planner.as_deref().map_or("null", RawValue::get).to_owned(),
        }
    }
}

fn is_same_request(stored: &Posted, posted: &Posted) -> bool {
    Arc::ptr_eq(&stored.payload, &posted.payload) && stored.entry.place == posted.entry.place
}

fn has_payload_record(posted: &Posted) -> bool {
    posted.payload.len() > LONGEST_INLINE_PAYLOAD
}

impl Persisted {
    pub fn new(sign: Name, saved: &SavedSign) -> Self {
        let posted = saved.messages.posted.iter().map(|posted| (posted.entry.key.clone(), Some(posted.clone())));
        let unreadable = saved.messages.unreadable.iter().map(|message| (message.key.clone(), None));
        Self {
            sign,
            essentials: Some(Essentials::of(&saved.record)),
            messages: posted.chain(unreadable).collect(),
            commands: Vec::new(),
            last_command_number: 0,
            volatile: VolatileRetained::default(),
            revisions: saved.revisions.clone(),
            raised_alerts: saved.messages.raised_alerts.clone(),
        }
    }

    /// Has the wear count saved again, with its time by the host's corrected clock.
    pub fn outdate_wear(&mut self) {
        self.essentials.take_if(|essentials| essentials.writes > 0);
    }

    /// Has each message with a `ttl` saved again, with its end by the host's corrected clock.
    pub fn outdate_deadlines(&mut self, except: impl Fn(&ItemKey) -> bool) {
        for (key, stored) in &mut self.messages {
            stored.take_if(|posted| posted.deadline.is_some() && !except(key));
        }
    }

    pub fn save_sign(&mut self, record: &SignRecord, context: &mut LineContext) {
        let essentials = Some(Essentials::of(record));
        if self.essentials != essentials {
            self.essentials = essentials;
            context.save(Some(&self.sign), SIGN, Some(json::shared(record)));
        }
    }

    pub fn save_revisions(&mut self, record: &RevisionsRecord, context: &mut LineContext) {
        if self.revisions != *record {
            self.revisions = record.clone();
            context.save(
                Some(&self.sign),
                REVISIONS,
                (*record != RevisionsRecord::default()).then(|| json::shared(record)),
            );
        }
    }

    /// Every change is saved, not only a latch, since the commit takes the variable that caused it to the disk. Otherwise
    /// a restart could find a contact still closed that has long been open.
    pub fn save_raised_alerts(&mut self, schedule: &Schedule, context: &mut LineContext) {
        let raised: BTreeMap<_, _> =
            schedule.alerts().raised().map(|(entry, state)| (entry.name.clone(), state)).collect();
        if self.raised_alerts != raised {
            context.save(Some(&self.sign), RAISED_ALERTS, (!raised.is_empty()).then(|| json::shared(&raised)));
            self.raised_alerts = raised;
        }
    }

    /// A message with `persist: false` is not saved, and deletes the stored one of its name.
    pub fn save_messages(&mut self, posted: &[Posted], unreadable: &[UnreadableMessage], context: &mut LineContext) {
        let sign = Some(&self.sign);
        let mut stored = std::mem::take(&mut self.messages);
        for posted in posted.iter().filter(|posted| posted.entry.message.persist) {
            let key = &posted.entry.key;
            let earlier = stored.remove(key);
            if !matches!(&earlier, Some(Some(earlier)) if is_same_request(earlier, posted)) {
                context.save(sign, key, Some(json::shared(&PostedRecord::new(posted, context.now))));
                let payload = has_payload_record(posted).then(|| posted.payload.clone());
                if payload.is_some() || earlier.is_some_and(|earlier| earlier.as_ref().is_none_or(has_payload_record)) {
                    context.save(sign, &format!("{PAYLOAD}{key}"), payload);
                }
            }
            self.messages.insert(key.clone(), Some(posted.clone()));
        }
        self.messages.extend(unreadable.iter().filter_map(|message| stored.remove_entry(&message.key)));
        for (key, removed) in stored {
            context.save(sign, &key, None);
            if removed.as_ref().is_none_or(has_payload_record) {
                context.save(sign, &format!("{PAYLOAD}{key}"), None);
            }
        }
    }

    /// Saves what a request has `changed` of the topics' retained payloads, unless it is a message that does not
    /// persist. `volatile` is then its key and payload.
    pub fn save_retained(
        &mut self,
        retention: &Retention,
        changed: Vec<Changed>,
        volatile: Option<(ItemKey, &Arc<str>)>,
        context: &mut LineContext,
    ) {
        if volatile.is_none() {
            for (topic, hashes) in changed {
                self.save_hashes(&topic, &hashes, context);
            }
        }
        self.volatile.note(retention, volatile);
    }

    /// Marks as seen the retained messages that did not persist and have now ended, so that none comes back.
    pub fn save_ended_volatile(&mut self, schedule: &Schedule, context: &mut LineContext) {
        for (topic, hash) in self.volatile.take_ended(schedule) {
            self.save_hashes(&topic, &[hash], context);
        }
    }

    fn save_hashes(&self, topic: &str, hashes: &[u64], context: &mut LineContext) {
        context.save(
            Some(&self.sign),
            &format!("{RETAINED}{topic}"),
            (!hashes.is_empty()).then(|| json::shared(&hashes)),
        );
    }

    /// A command has a record from its arrival until its ack has been passed on.
    pub fn save_commands(&mut self, unanswered: &[&Arc<Request>], context: &mut LineContext) {
        let is_answered = |request: &Arc<Request>| !unanswered.iter().any(|other| Arc::ptr_eq(other, request));
        for (key, _) in self.commands.extract_if(.., |(_, request)| is_answered(request)) {
            context.delete_after_reports(&self.sign, key);
        }
        for request in unanswered {
            if !self.commands.iter().any(|(_, stored)| Arc::ptr_eq(stored, request)) {
                self.last_command_number += 1;
                // The zeros keep the keys in the order of arrival.
                let key = format!("{COMMAND}{:012}", self.last_command_number);
                context.save(Some(&self.sign), &key, Some(json::shared(&CommandRecord::new(request))));
                self.commands.push((key, Arc::clone(request)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Message;
    use crate::contract::Source;
    use crate::line::Output;
    use crate::schedule::Entry;

    fn posted(payload: &str, persist: bool) -> Posted {
        let entry = Entry::new(Source::Message, Name::known("a"), Arc::new(Message { persist, ..Message::default() }));
        Posted { entry, received: None, deadline: None, group: None, payload: payload.into() }
    }

    /// Each key that is saved, with a minus if it is deleted.
    fn save(persisted: &mut Persisted, posted: &[Posted]) -> Vec<String> {
        let mut context = LineContext::for_tests();
        persisted.save_messages(posted, &[], &mut context);
        let describe = |output| match output {
            Output::Save { key, value, .. } => format!("{}{key}", if value.is_some() { "" } else { "-" }),
            other => panic!("{other:?}"),
        };
        context.take_outputs().into_iter().map(describe).collect()
    }

    #[test]
    fn a_message_is_saved_once_and_one_that_does_not_persist_deletes_it_once() {
        let mut persisted = Persisted::new(Name::known("s"), &SavedSign::default());
        let first = [posted("1", true)];
        assert_eq!([save(&mut persisted, &first), save(&mut persisted, &first)], [vec!["message/a"], vec![]]);
        assert_eq!(save(&mut persisted, &[posted("2", false)]), ["-message/a"]);
        assert_eq!(save(&mut persisted, &[posted("3", false)]), [""; 0]);
    }

    #[test]
    fn a_long_payload_has_its_own_record_for_as_long_as_it_is_current() {
        let mut persisted = Persisted::new(Name::known("s"), &SavedSign::default());
        assert_eq!(save(&mut persisted, &[posted(&"x".repeat(5000), true)]), ["message/a", "payload/message/a"]);
        assert_eq!(save(&mut persisted, &[posted("short", true)]), ["message/a", "-payload/message/a"]);
    }
}
