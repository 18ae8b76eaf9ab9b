//! What must hold during a schedule, and after it.

use std::collections::BTreeSet;
use std::time::Duration;

use super::broker::HUB;
use super::shop::{Connection, Sign};
use super::{Sent, World, tokens};
use crate::fleet::{Addressee, CampaignRecord, FleetModel, Outcome, Recipient, Visibility};

/// A request that is on its way when its campaign ends still arrives.
const IN_FLIGHT: Duration = Duration::from_secs(1);
/// The longest that a box waits for the hub, and a little more.
const WAIT_FOR_HUB: Duration = Duration::from_secs(32);

fn is_for(sent: &Sent, sign: &Sign) -> bool {
    match &sent.key.addressee {
        Addressee::Sign(id) => *id == sign.id,
        Addressee::Group(name) => sign.is_in_group(name),
    }
}

impl World {
    pub(super) fn check_wires(&mut self, shop: usize) {
        let (shop, now) = (&mut self.shops[shop], self.now.mono);
        if shop.connection != Connection::Online || !self.broker.is_connected(HUB) {
            self.cut_off_at.insert(shop.name.clone(), now);
        }
        let session = self.broker.sessions.get(&*shop.name);
        if session.is_none_or(|session| session.has_overflowed || (session.has_backlog() && !session.is_connected)) {
            self.may_lack_an_end.insert(shop.name.clone());
        }
        let hub_was_away = self.cut_off_at.get(&shop.name).is_some_and(|at| now < *at + WAIT_FOR_HUB);
        for sign in shop.signs.iter_mut().filter(|_| shop.is_on) {
            let (checked, unchecked) = (sign.checked(), &sign.holds() - &sign.checked());
            let is_running = |token: &u32| self.sent[*token as usize].ended_at.is_none_or(|at| now < at + IN_FLIGHT);
            sign.has_held.extend(checked.into_iter().chain(sign.written.clone()).filter(is_running));
            let is_alone =
                shop.connection != Connection::Online && !session.is_some_and(|session| session.is_connected);
            // A box that has waited for the hub in vain shows what it has.
            if (is_alone || !self.broker.is_connected(HUB)) && hub_was_away && self.may_lack_an_end.contains(&shop.name)
            {
                sign.has_held.extend(unchecked);
            }
            for token in std::mem::take(&mut sign.written) {
                let has_expired = self.sent[token as usize].expires_at.is_some_and(|at| at + IN_FLIGHT < now);
                assert!(!has_expired, "Q{token}X has gone to {} after its lifetime, at {}", sign.id, self.now.wall);
                let may_show = is_running(&token) || sign.has_held.contains(&token);
                assert!(may_show, "Q{token}X has gone to {} after its end, at {}", sign.id, self.now.wall);
            }
        }
    }

    fn hub(&self) -> &FleetModel {
        self.hub.as_ref().unwrap()
    }

    /// Each campaign that the hub lists for this sign, with its status and the message that the row says the sign has.
    fn listed(&self, recipient: &Recipient) -> Vec<(&CampaignRecord, Outcome, Option<u32>)> {
        let row_of = |campaign: &'_ crate::fleet::Campaign| {
            let row = campaign.rows.get(recipient)?;
            let outcome = self.hub().present_outcome(&campaign.record, recipient, row, self.now.wall);
            let text = if outcome.is_held() { Some(&campaign.record.payload) } else { row.older_text.as_ref() };
            Some((outcome, text.and_then(|text| tokens(text).next())))
        };
        let campaigns = self.hub().campaigns.all();
        campaigns
            .filter_map(|campaign| row_of(campaign).map(|(outcome, token)| (&campaign.record, outcome, token)))
            .collect()
    }

    pub(super) fn check_holdings(&self) {
        // One that ends just now may have left the sign a moment before the hub hears of it.
        let is_steady = |token: &u32| {
            let sent = &self.sent[*token as usize];
            let is_ending = |at: std::time::Instant| at < self.now.mono + IN_FLIGHT && self.now.mono < at + IN_FLIGHT;
            !sent.expires_at.is_some_and(|at| is_ending(at) || (sent.has_plays && self.now.mono < at))
        };
        for shop in &self.shops {
            for sign in &shop.signs {
                let listed = self.listed(&Recipient { sign: sign.id.clone(), agent: shop.name.clone() });
                let (holds, id) = (sign.holds(), &sign.id);
                let listed_tokens: BTreeSet<u32> =
                    listed.iter().filter_map(|(.., token)| *token).filter(is_steady).collect();
                assert_eq!(
                    holds.iter().copied().filter(is_steady).collect::<BTreeSet<_>>(),
                    listed_tokens,
                    "{id} holds"
                );
                assert_eq!(
                    self.taken_off.get(id).and_then(|off| off.intersection(&holds).next()),
                    None,
                    "put back on {id}"
                );
                for (record, outcome, _) in &listed {
                    let is_rejected = record.payload.contains("blurple") && *outcome == Outcome::Failed;
                    assert!(
                        outcome.is_held() || *outcome == Outcome::Ended || is_rejected,
                        "{} on {id}: {outcome:?}",
                        record.key.topic()
                    );
                }
                self.check_against_schedule(sign, &holds);
            }
        }
    }

    /// The hub could agree with a sign by having both forget a campaign, so this goes by what was sent.
    fn check_against_schedule(&self, sign: &Sign, holds: &BTreeSet<u32>) {
        for (token, sent) in (0..).zip(&self.sent) {
            let later: Vec<_> = self.sent[token as usize + 1..].iter().filter(|later| later.key == sent.key).collect();
            let is_edited = !later.is_empty();
            // A sign that has missed some edits, and rejects the latest, keeps the one that it has.
            let may_be_kept =
                later.last().is_some_and(|latest| !latest.is_valid) && !later.iter().any(|later| later.is_withdrawal);
            if (sent.ended_at.is_some() && !may_be_kept) || !is_for(sent, sign) {
                assert!(!holds.contains(&token), "{} still has Q{token}X", sign.id);
            } else if sent.is_valid && sent.expires_at.is_none() && !is_edited {
                let has_rival = self.sent.iter().any(|other| {
                    (other.key.kind, &other.key.name) == (sent.key.kind, &sent.key.name) && other.key != sent.key
                });
                let may_have_ended = has_rival || self.disturbed.iter().any(|(_, name)| *name == sent.key.name);
                assert!(holds.contains(&token) || may_have_ended, "{} lacks Q{token}X", sign.id);
            }
        }
    }

    /// Over two rounds of its rotation, each sign shows exactly the messages that the hub lists as `showing`.
    pub(super) fn check_displays(&mut self) {
        let mut shown = vec![BTreeSet::new(); 2 * self.shops.len()];
        for _ in 0..30 {
            self.pass(Duration::from_secs(2));
            for (sign, shown) in self.shops.iter_mut().flat_map(|shop| &mut shop.signs).zip(&mut shown) {
                shown.extend(sign.shows(self.now));
            }
        }
        let signs = self.shops.iter().flat_map(|shop| shop.signs.iter().map(move |sign| (shop, sign)));
        for ((shop, sign), shown) in signs.zip(shown) {
            let recipient = Recipient { sign: sign.id.clone(), agent: shop.name.clone() };
            let (mut showing, mut older) = (BTreeSet::new(), sign.left_on_face.clone());
            for (record, outcome, token) in self.listed(&recipient) {
                let (visibility, _) = self.hub().visibility(record, &recipient, outcome);
                assert!(
                    !outcome.is_held() || visibility != Visibility::Unknown,
                    "{} on {}",
                    record.key.topic(),
                    sign.id
                );
                assert!(visibility != Visibility::Showing || outcome.has_been_on_display());
                showing.extend(token.filter(|_| visibility == Visibility::Showing));
                older.extend(token.filter(|_| outcome == Outcome::Failed));
            }
            assert_eq!(&shown - &(&older - &showing), showing, "{} shows", sign.id);
        }
    }

    pub(super) fn check_that_a_restart_sends_nothing(&mut self) {
        self.corrections = 0;
        self.save();
        self.kill_hub();
        self.start_hub();
        self.pass(Duration::from_secs(70));
        assert_eq!(self.corrections, 0, "the hub goes on correcting");
        self.check_holdings();
    }
}
