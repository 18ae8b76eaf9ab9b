//! What happens to a request that a box has not answered. The broker keeps requests for an offline box, but only
//! until the box's session expires or the broker restarts, so the hub sends them again to a box that has returned.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Campaigns, Outcome, Recipient, RequestRecord, SentRequest};
use crate::content::Name;
use crate::fleet::Overview;

/// How long a box that has returned gets to answer what the broker kept for it.
const RESEND_AFTER: TimeDelta = TimeDelta::seconds(5);
/// How long an online box gets to answer at all. The slowest sign takes about a minute over a full page.
const GIVE_UP_AFTER: TimeDelta = TimeDelta::minutes(3);
const NO_ANSWER: &str = "its box is online and has not answered; send it again";

/// A request to send again, to some signs of one box.
pub struct Resend {
    pub record: RequestRecord,
    pub agent: Name,
    pub signs: Vec<Name>,
}

enum Verdict {
    Wait,
    SendAgain,
    /// A later request makes this one pointless.
    Overtaken,
    GiveUp,
}

impl Campaigns {
    fn verdict(
        &self,
        request: &SentRequest,
        recipient: &Recipient,
        overview: &Overview,
        now: DateTime<Utc>,
    ) -> Verdict {
        let (record, sent_at) = (&request.record, request.progress[recipient].at);
        if overview.find_on(&recipient.sign, &recipient.agent).is_none() {
            return Verdict::Overtaken;
        }
        let Some(returned_at) = overview.reachable_since(&recipient.agent) else { return Verdict::Wait };
        // A group's topic would reach the whole fleet again, so a group's request goes only to a box that takes
        // requests of its own.
        let can_reach_alone = record.key.group().is_none()
            || overview.box_record(&recipient.agent).is_some_and(|owner| owner.has_opted_in());
        if sent_at < returned_at && now - returned_at >= RESEND_AFTER && record.may_be_sent_again() && can_reach_alone {
            let undoes_it = |later: &&SentRequest| {
                later.record.serial > record.serial
                    && later.record.undoes(&record.key)
                    && later.progress[recipient].outcome != Outcome::Failed
            };
            let is_overtaken = self.sent_to(recipient, record.key.kind, &record.key.name).iter().any(undoes_it);
            return if is_overtaken { Verdict::Overtaken } else { Verdict::SendAgain };
        }
        if now - sent_at.max(returned_at) >= GIVE_UP_AFTER { Verdict::GiveUp } else { Verdict::Wait }
    }

    /// Marks what is waiting on a topic as failed, because the broker has refused it. Returns the serials.
    pub fn fail_unanswered(&mut self, topic: &str, cause: &str, now: DateTime<Utc>) -> Vec<i64> {
        let on_topic = |serial: &i64| self.requests[serial].record.key.topic() == topic;
        let (serials, cause): (Vec<i64>, Arc<str>) =
            (self.unanswered.iter().copied().filter(on_topic).collect(), cause.into());
        for serial in &serials {
            for recipient in self.requests[serial].waiting().cloned().collect::<Vec<_>>() {
                self.set_progress(*serial, &recipient, Outcome::Failed, Some(cause.clone()), now);
            }
        }
        serials
    }

    /// Returns what to send again now, oldest first. A request goes again once for each return of its box.
    pub fn poll_resends(&mut self, overview: &Overview, now: DateTime<Utc>) -> Vec<Resend> {
        let mut resends = Vec::new();
        for serial in self.unanswered.clone() {
            let request = &self.requests[&serial];
            let verdicts: Vec<_> = request
                .waiting()
                .map(|recipient| (recipient.clone(), self.verdict(request, recipient, overview, now)))
                .collect();
            let record = request.record.clone();
            if verdicts.is_empty() {
                self.unanswered.remove(&serial);
            }
            let mut signs_by_box: BTreeMap<Name, Vec<Name>> = BTreeMap::new();
            for (recipient, verdict) in verdicts {
                match verdict {
                    Verdict::Wait => {}
                    Verdict::Overtaken => self.set_progress(serial, &recipient, Outcome::Ended, None, now),
                    Verdict::GiveUp => {
                        self.set_progress(serial, &recipient, Outcome::Failed, Some(NO_ANSWER.into()), now)
                    }
                    Verdict::SendAgain => {
                        self.set_progress(serial, &recipient, Outcome::Waiting, None, now);
                        signs_by_box.entry(recipient.agent).or_default().push(recipient.sign);
                    }
                }
            }
            resends.extend(signs_by_box.into_iter().map(|(agent, signs)| Resend {
                record: record.clone(),
                agent,
                signs,
            }));
        }
        resends
    }
}
