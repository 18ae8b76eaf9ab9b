//! What can happen in a schedule.

use std::time::Duration;

use serde_json::json;

use super::shop::Connection;
use super::{GROUPS, Sent, World, trace};
use crate::content::Name;
use crate::contract::RequestKind;
use crate::fleet::{Addressee, CampaignKey, Order, Outcome, Recipient, Wording};
use crate::time::DAY;

const NAMES: [&str; 3] = ["price", "sale", "news"];

impl World {
    pub(super) fn random_event(&mut self) {
        let (shop, sign) = (self.random.usize(..self.shops.len()), self.random.usize(..2));
        let event = self.random.u8(..32);
        trace(self.now, format_args!("event {event} on {}", self.shops[shop].signs[sign].id));
        match event {
            0..9 => {
                let key = self.random_key(shop, sign);
                self.send(key, false);
            }
            9..15 if !self.sent.is_empty() => {
                let key = self.sent[self.random.usize(..self.sent.len())].key.clone();
                self.send(key, event < 13);
            }
            15 | 16 => self.shops[shop].kill(&mut self.broker, self.now),
            17 => self.shops[shop].disconnect(&mut self.broker, self.now),
            18..21 => self.bring_back(shop),
            21 => self.shops[shop].take_backup(),
            22 | 23 => self.restore(shop, event == 22),
            24 if self.shops[shop].is_on => {
                self.forget_what_was_taken_off(shop);
                self.may_lack_an_end.insert(self.shops[shop].name.clone());
                self.shops[shop].rename(sign, &mut self.broker, self.now);
            }
            25 => self.regroup(shop, sign),
            26 if self.hub.is_some() => self.kill_hub(),
            26 | 27 if self.hub.is_none() => self.start_hub(),
            28 if self.shops[shop].connection == Connection::Lost => {
                _ = self.broker.sessions.remove(&*self.shops[shop].name)
            }
            29 if self.shops[shop].connection == Connection::Online => self.publish_directly(shop, sign),
            30 => self.restart_broker(),
            31 => self.stay_away_for_a_month(shop),
            _ => {}
        }
    }

    /// Ends every fault.
    pub(super) fn heal(&mut self) {
        if self.hub.is_none() {
            self.start_hub();
        }
        for shop in 0..self.shops.len() {
            self.bring_back(shop);
        }
    }

    fn bring_back(&mut self, shop: usize) {
        let shop = &mut self.shops[shop];
        if !shop.is_on {
            shop.switch_on(self.now);
        }
        if shop.connection == Connection::Lost {
            shop.connect(&mut self.broker, self.now);
        }
    }

    fn random_key(&mut self, shop: usize, sign: usize) -> CampaignKey {
        let addressee = match self.random.usize(..4) {
            0 => Addressee::Sign(self.shops[shop].signs[sign].id.clone()),
            1 => Addressee::Group(Name::known("all")),
            group => Addressee::Group(Name::known(GROUPS[group - 2])),
        };
        let kind = if self.random.u8(..4) == 0 { RequestKind::Alert } else { RequestKind::Message };
        CampaignKey { kind, name: Name::known(NAMES[self.random.usize(..NAMES.len())]), addressee }
    }

    /// Sends, edits or withdraws a campaign, as the hub's routes do.
    fn send(&mut self, key: CampaignKey, is_withdrawal: bool) {
        let mut message =
            json!({"text": format!("Q{}X", self.sent.len()), "priority": u8::from(self.random.u8(..4) == 0)});
        let mut seconds = (key.kind == RequestKind::Alert).then_some(30);
        let variety = self.random.u8(..12);
        match variety {
            0 | 1 => (message["ttl"], seconds) = (json!("20s"), Some(20)),
            2 => (message["ttl"], seconds) = (json!("2m"), Some(120)),
            3..6 => (message["ttl"], seconds) = (json!("never"), None),
            6 => (message["plays"], message["ttl"], seconds) = (json!(1), json!("2m"), Some(120)),
            7 => message["persist"] = json!(false),
            8 => message["color"] = json!("blurple"),
            _ => {}
        }
        let payload = if is_withdrawal { String::new() } else { message.to_string() };
        trace(self.now, format_args!("{} {payload}", key.topic()));
        let Some(hub) = &mut self.hub else { return };
        let signs = hub.overview.signs().signs;
        let recipients = signs.iter().filter(|sign| Addressee::all_of(sign).any(|own| own == key.addressee));
        let recipients = recipients.map(|sign| sign.recipient()).collect();
        let wording = Wording::read(key.kind, payload.as_bytes()).unwrap();
        let order = Order::new(key.clone(), wording, recipients);
        let Ok(launch) = hub.launch(order, self.now) else { panic!("the hub has refused a campaign") };
        self.save();
        for outgoing in launch.publications {
            self.broker.publish(&outgoing.topic, outgoing.payload, true, self.now.mono);
        }
        let is_valid = is_withdrawal || variety != 8;
        for earlier in self.sent.iter_mut().filter(|earlier| earlier.key == key && is_valid) {
            earlier.ended_at.get_or_insert(self.now.mono);
        }
        let ended_at = is_withdrawal.then_some(self.now.mono);
        let expires_at = seconds.map(|seconds| self.now.mono + Duration::from_secs(seconds));
        self.sent.push(Sent { key, ended_at, expires_at, is_withdrawal, is_valid, has_plays: variety == 6 });
    }

    /// Another publisher replaces a message, removes it, or clears the sign.
    fn publish_directly(&mut self, shop: usize, sign: usize) {
        // What is on its way to the box arrives first.
        self.pass(Duration::from_millis(200));
        let (id, before) = (self.shops[shop].signs[sign].id.clone(), self.shops[shop].signs[sign].checked());
        let name = NAMES[self.random.usize(..NAMES.len())];
        let (leaf, payload) = match self.random.u8(..3) {
            0 => ("command".to_owned(), "clear"),
            1 => (format!("set/{name}"), ""),
            _ => (format!("set/{name}"), "Theirs"),
        };
        trace(self.now, format_args!("directly: signs/{id}/{leaf} {payload}"));
        self.broker.publish(&format!("signs/{id}/{leaf}"), payload.into(), true, self.now.mono);
        let names = NAMES.into_iter().filter(|own| payload == "clear" || *own == name);
        self.disturbed.extend(names.map(|name| (id.clone(), Name::known(name))));
        self.pass(Duration::from_millis(100));
        let is_addressed = |token: &u32| {
            let key = &self.sent[*token as usize].key;
            payload == "clear" || (key.kind == RequestKind::Message && *key.name == *name)
        };
        self.taken_off.entry(id).or_default().extend(before.into_iter().filter(is_addressed));
    }

    /// A box that loses its records, or a sign that leaves a group, keeps only the ends that the hub has stored.
    fn forget_what_was_taken_off(&mut self, shop: usize) {
        let stored = super::load(&self.store, self.now.wall).unwrap();
        for sign in &self.shops[shop].signs {
            let has_ended = |token: &u32| {
                let campaign = stored.campaigns.find(&self.sent[*token as usize].key);
                let campaign = campaign.filter(|campaign| super::tokens(&campaign.record.payload).eq([*token]));
                let mut rows = campaign.into_iter().flat_map(|campaign| &campaign.rows);
                rows.any(|(recipient, row)| recipient.sign == sign.id && row.outcome == Outcome::Ended)
            };
            self.taken_off.entry(sign.id.clone()).or_default().retain(has_ended);
        }
    }

    /// From the box's backup, or else with an empty state folder.
    fn restore(&mut self, shop: usize, from_backup: bool) {
        self.forget_what_was_taken_off(shop);
        let (stored, own) = (super::load(&self.store, self.now.wall).unwrap(), &mut self.shops[shop]);
        for sign in &mut own.signs {
            let open = stored.campaigns.open_on(&Recipient { sign: sign.id.clone(), agent: own.name.clone() });
            let mut recorded = sign.holds();
            recorded.retain(|token| open.iter().any(|(record, _)| record.key == self.sent[*token as usize].key));
            let unrecorded = &sign.shows(self.now) - &recorded;
            sign.left_on_face.extend(unrecorded);
        }
        own.kill(&mut self.broker, self.now);
        own.restore(own.backup.clone().filter(|_| from_backup));
        self.may_lack_an_end.insert(own.name.clone());
        if self.random.bool() {
            self.bring_back(shop);
        }
    }

    fn regroup(&mut self, shop: usize, sign: usize) {
        self.forget_what_was_taken_off(shop);
        let (group, shop) = (Name::known(GROUPS[self.random.usize(..GROUPS.len())]), &mut self.shops[shop]);
        if !shop.signs[sign].groups.remove(&group) {
            shop.signs[sign].groups.insert(group);
        }
        self.may_lack_an_end.insert(shop.name.clone());
        shop.follow_inventory(&mut self.broker, self.now);
    }

    /// It loses every session and retained message.
    fn restart_broker(&mut self) {
        for shop in &mut self.shops {
            shop.disconnect(&mut self.broker, self.now);
            self.may_lack_an_end.insert(shop.name.clone());
        }
        self.broker.sessions.clear();
        self.broker.retained.clear();
        if let Some(hub) = &mut self.hub {
            hub.overview.set_connected(false, self.now.wall);
            self.save();
            self.start_hub();
        }
    }

    /// Meanwhile the broker ends the box's session, and the hub applies its retention.
    fn stay_away_for_a_month(&mut self, shop: usize) {
        self.shops[shop].kill(&mut self.broker, self.now);
        self.broker.sessions.remove(&*self.shops[shop].name);
        self.pass(Duration::from_secs(40));
        self.now = self.now.after(DAY * 31);
        self.pass(Duration::from_secs(5));
        if let Some(hub) = &mut self.hub {
            hub.campaigns.drop_old(self.now.wall);
        }
    }
}
