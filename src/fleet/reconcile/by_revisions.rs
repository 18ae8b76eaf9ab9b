//! Compares the revisions that a sign reports with the campaigns.
//!
//! Nothing here depends on what was sent before, or on which acks have come. So it makes no difference how the sign came
//! to differ.

use std::collections::BTreeMap;
use std::time::Instant;

use super::by_acks;
use super::findings::{Comparison, Findings, MessageName, PATIENCE, Remedy, RowChange, name_of};
use crate::contract::{Holding, HoldingStatus, Rejection, Source, State, shortened};
use crate::fleet::acks::{REMOVED, REPLACED};
use crate::fleet::campaign::{Addressee, CampaignKey, CampaignRecord, Outcome, Row, cause_with_older_text};
use crate::fleet::ownership::{Claim, Conflict};
use crate::fleet::summary::Availability;

const NOT_TAKEN: &str = "its box is online and has not taken it; check that the broker's access rules allow the \
    box its `from_hub` topics and the sign its `state`";
const NOT_DROPPED: &str = "its box is online and has not removed it; check that the broker's access rules allow the \
    box its `from_hub` topics and the sign its `state`";
const LATER_THAN_BACKUP: &str =
    "the hub was restored from a backup, and the sign has had a later request under this name";
const EXPIRED: &str = "its time or its plays have run out";

/// `may_forget` says that the box may be told to forget an end, since the hub is able to store it.
pub fn compare(sign: &Comparison, state: &State, holdings: &[Holding], may_forget: bool) -> Findings {
    let mut findings = Findings::default();
    let mut by_name: BTreeMap<MessageName, Vec<(&CampaignRecord, &Row)>> = BTreeMap::new();
    for (record, row) in sign.campaigns.open_on(&sign.sign.recipient()) {
        if record.is_command() {
            by_acks::compare_row(sign, record, row, &mut findings);
        } else {
            by_name.entry(name_of(&record.key)).or_default().push((record, row));
        }
    }
    for holding in holdings {
        by_name.entry((holding.kind, holding.name.clone())).or_default();
    }
    for (name, campaigns) in by_name {
        let of_name = || holdings.iter().filter(|holding| holding.is_for(name.0, &name.1));
        let mut comparison = NameComparison {
            sign,
            state,
            taken: of_name().find(|holding| holding.status != HoldingStatus::Rejected),
            rejected: of_name().filter(|holding| holding.status == HoldingStatus::Rejected).collect(),
            name: name.clone(),
            place: Place::Free,
            is_taken_wanted: false,
            findings: &mut findings,
        };
        for (record, row) in campaigns {
            comparison.compare(record, row);
        }
        comparison.drop_unwanted(may_forget);
    }
    findings
}

/// For a sign whose state has not come. Nothing can be corrected without it, so the rows that wait go on waiting.
pub fn await_state(sign: &Comparison) -> Findings {
    let mut findings = Findings::default();
    for (record, row) in sign.campaigns.open_on(&sign.sign.recipient()) {
        if record.is_command() {
            by_acks::compare_row(sign, record, row, &mut findings);
        } else if !row.outcome.is_held() && !record.is_over(sign.now.wall) {
            sign.wait(record, row, "the sign's state has not come; check the broker's access rules", &mut findings);
        }
    }
    findings
}

fn is_earlier_edit(holding: &Holding, record: &CampaignRecord) -> bool {
    holding.group.as_ref() == record.key.group() && (record.first_revision..record.revision).contains(&holding.revision)
}

/// Of several campaigns with one name the newest has the sign's place for that name, as it would if each had arrived.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Free,
    /// A newer campaign is on its way, and may yet be rejected.
    Claimed,
    /// A newer campaign has arrived, which has ended the older ones on this sign.
    Taken,
}

/// The comparison under one name. It is given the campaigns newest first.
struct NameComparison<'a> {
    sign: &'a Comparison<'a>,
    state: &'a State,
    name: MessageName,
    /// What the sign has, or last had.
    taken: Option<&'a Holding>,
    rejected: Vec<&'a Holding>,
    place: Place,
    /// `taken` is to stay, or a remedy deals with it already.
    is_taken_wanted: bool,
    findings: &'a mut Findings,
}

impl NameComparison<'_> {
    fn compare(&mut self, record: &CampaignRecord, row: &Row) {
        let now = self.sign.now;
        let own = self.taken.filter(|taken| taken.revision == record.revision);
        // The request may have reached the sign just before its box was replaced, and nothing else would blank it.
        let is_left_as_it_is = self.state.showing.is_none() && self.state.messages.is_empty();
        let is_unwanted = record.is_withdrawn() || record.is_over(now.wall) || record.excludes(self.sign.sign);
        self.findings.needs_rewrite |= is_left_as_it_is && row.sent_at.is_none() && is_unwanted;
        let rejection = self.rejected.iter().copied().find(|rejected| rejected.revision == record.revision);
        if record.is_withdrawn() {
            self.compare_withdrawal(record, row);
        } else if record.excludes(self.sign.sign) {
            if !own.is_some_and(|own| own.status.is_kept()) {
                self.findings.rows.push((record.revision, RowChange::Left));
            }
        } else if let Some(own) = own {
            self.compare_own(record, row, own);
        } else if self.place == Place::Taken {
            self.findings.set(record, Outcome::Ended, Some(REPLACED));
        } else if record.is_over(now.wall) {
            // An ack may be ahead of the state, and a sign that has the message ends it by itself.
            if row.outcome.is_held() && now.mono < self.sign.expected_by(row) {
                self.findings.look_again_at(self.sign.expected_by(row));
            } else {
                self.findings.set(record, Outcome::Ended, Some(EXPIRED));
            }
        } else if let Some(rejection) = rejection.and_then(|rejected| rejected.rejection.as_deref()) {
            self.note_rejection(record, rejection);
        } else if self.is_overtaken_by_another_hub(record) && self.sign.expected_by(row) <= now.mono {
            self.findings.set(record, Outcome::Ended, Some(if row.is_in_doubt { LATER_THAN_BACKUP } else { REPLACED }));
        } else if row.is_in_doubt
            && !self.taken.is_some_and(|taken| taken.status.is_kept() && is_earlier_edit(taken, record))
        {
            self.findings.leave_in_doubt(record, now);
        } else if let Some(conflict) = self.conflict(record).filter(|_| self.sign.expected_by(row) <= now.mono) {
            self.findings.set(record, Outcome::Failed, Some(&conflict.to_string()));
            self.findings.differs(record, &conflict.to_string(), now);
        } else {
            // A box that has lost a message may be wrong about the display too.
            self.findings.needs_rewrite |= row.outcome.is_held() && row.sent_at.is_none();
            self.sign.wait(record, row, NOT_TAKEN, self.findings);
            self.put(record, self.sign.expected_by(row));
        }
    }

    fn put(&mut self, record: &CampaignRecord, not_before: Instant) {
        if self.place == Place::Free {
            let remedy = Remedy::Put { revision: record.revision, held: self.taken.map(|taken| taken.revision) };
            self.findings.remedies.push((remedy, not_before));
            (self.place, self.is_taken_wanted) = (Place::Claimed, true);
        }
    }

    /// The sign has taken this very revision.
    fn compare_own(&mut self, record: &CampaignRecord, row: &Row, own: &Holding) {
        let end = match own.status {
            HoldingStatus::Held => return self.note_held(record, row, own),
            HoldingStatus::Unchecked if record.is_over(self.sign.now.wall) => {
                return self.findings.set(record, Outcome::Ended, Some(EXPIRED));
            }
            HoldingStatus::Unchecked => {
                self.sign.wait(record, row, NOT_TAKEN, self.findings);
                return self.put(record, self.sign.now.mono);
            }
            HoldingStatus::Replaced => REPLACED,
            HoldingStatus::Removed => REMOVED,
            HoldingStatus::Cleared => "the command `clear` has removed it",
            HoldingStatus::Expired | HoldingStatus::Rejected => EXPIRED,
        };
        self.findings.set(record, Outcome::Ended, Some(end));
        self.place = Place::Taken;
    }

    fn note_held(&mut self, record: &CampaignRecord, row: &Row, own: &Holding) {
        self.is_taken_wanted |= self.place == Place::Free;
        self.place = Place::Taken;
        self.findings.rows.extend(row.is_in_doubt.then_some((record.revision, RowChange::OutOfDoubt)));
        let message = self.state.message(own.kind, &own.name);
        let outranker = message.and_then(|message| message.outranked_by.as_ref());
        // The causes are an ack's reasons.
        let (outcome, cause) = match (own.delivery, outranker, self.state.obstacle()) {
            (Some(delivery), ..) => (delivery.into(), None),
            // A restart makes the box forget that the message has been on display.
            _ if row.outcome.has_been_on_display() => return,
            _ if message.is_some_and(|message| !message.due) => (Outcome::Accepted, Some("not_due")),
            (_, Some(outranker), _) if outranker.source == Source::Blank => (Outcome::Accepted, Some("blanked")),
            (_, Some(_), _) => (Outcome::Accepted, Some("outranked")),
            (_, None, Some(problem)) => (Outcome::Deferred, Some(problem.cause.as_str())),
            (_, None, None) => (Outcome::Accepted, row.cause.as_deref().filter(|_| row.outcome == Outcome::Accepted)),
        };
        self.findings.set(record, outcome, cause.map(shortened).as_deref());
        // A sign that is offline or dark has a problem of its own. This one answers, and refuses the message.
        let refusal = cause.filter(|_| self.state.obstacle().is_some_and(|problem| problem.kind.is_none()));
        if let (Outcome::Deferred, Availability::Online, Some(cause)) = (outcome, self.sign.sign.availability, refusal)
        {
            self.findings.differs(record, &shortened(cause), self.sign.now);
        }
    }

    /// The sign keeps an earlier edit, as long as that is of this campaign and not of one that was withdrawn before it.
    /// One that it has never shown is dropped, since the edit that replaced it may have been one that the sign could take.
    fn note_rejection(&mut self, record: &CampaignRecord, Rejection { error, kept }: &Rejection) {
        self.is_taken_wanted |= self.place == Place::Free
            && self.taken.is_some_and(|taken| taken.status == HoldingStatus::Held && is_earlier_edit(taken, record));
        let (cause, older_text) = (shortened(error), kept.as_deref().map(shortened));
        let explained = cause_with_older_text(&cause, older_text.as_deref());
        self.findings.differs(record, &format!("the sign has rejected it: {explained}"), self.sign.now);
        self.findings.rows.push((record.revision, RowChange::Rejected { cause, older_text }));
    }

    fn compare_withdrawal(&mut self, record: &CampaignRecord, row: &Row) {
        let kept = self.taken.filter(|taken| taken.status.is_kept());
        let is_affected = |group| record.key.displaces(true, group) && self.place == Place::Free;
        match (kept, self.state.message(record.key.kind, &record.key.name)) {
            (Some(kept), _) if kept.revision < record.revision && is_affected(kept.group.as_ref()) => {
                self.sign.wait(record, row, NOT_DROPPED, self.findings);
                let not_before = if kept.status == HoldingStatus::Unchecked {
                    self.sign.now.mono
                } else {
                    self.sign.expected_by(row)
                };
                self.drop(kept, not_before);
                (self.place, self.is_taken_wanted) = (Place::Claimed, true);
            }
            // Another publisher's message has no revision to go by.
            (None, Some(message)) if is_affected(message.group.as_ref()) => {
                by_acks::compare_row(self.sign, record, row, self.findings);
                self.place = Place::Claimed;
            }
            // The state may be older than the message. The ack comes once the message is off the display.
            _ if self.sign.now.mono < self.sign.expected_by(row) => {
                self.findings.look_again_at(self.sign.expected_by(row));
                if record.key.group().is_none() {
                    self.place = Place::Claimed;
                }
            }
            _ => {
                self.findings.rows.push((record.revision, RowChange::WithdrawalComplete));
                if record.key.group().is_none() {
                    self.place = Place::Taken;
                }
            }
        }
    }

    /// The campaign of which this is the latest revision, or an earlier one. Any other revision is another hub's, or
    /// from before this hub lost its store, and is left alone.
    fn campaign_of(&self, holding: &Holding) -> Option<&CampaignRecord> {
        let addressee = Addressee::of(&self.sign.sign.id, holding.group.as_ref());
        let campaign =
            self.sign.campaigns.find(&CampaignKey { kind: holding.kind, name: holding.name.clone(), addressee })?;
        Some(&campaign.record).filter(|record| record.revision >= holding.revision)
    }

    fn is_overtaken_by_another_hub(&self, record: &CampaignRecord) -> bool {
        self.taken.is_some_and(|taken| taken.revision > record.revision && self.campaign_of(taken).is_none())
    }

    /// An editor's campaign was checked against the signs that it had then, which a sign that joins it was not among.
    fn conflict(&self, record: &CampaignRecord) -> Option<Conflict> {
        let message = self.state.message(record.key.kind, &record.key.name).filter(|_| record.is_by_editor)?;
        let is_left_over = self.taken.is_some_and(|taken| taken.status.is_kept() && self.is_left_over(taken));
        let claim = Claim { author: record.author.as_ref(), group: None, is_removal: false };
        let (name, sign, owner) = (message.name.clone(), self.sign.sign.id.clone(), message.author.clone());
        (!is_left_over && claim.infringes(owner.as_ref(), None)).then_some(Conflict::new(name, sign, owner))
    }

    /// Whether it is of one of this hub's campaigns, but has been edited, withdrawn or ended on this sign since.
    fn is_left_over(&self, holding: &Holding) -> bool {
        self.campaign_of(holding).is_some_and(|record| {
            let row =
                self.sign.campaigns.get(record.revision).and_then(|own| own.rows.get(&self.sign.sign.recipient()));
            record.revision != holding.revision || row.is_none_or(|row| row.outcome == Outcome::Ended)
        })
    }

    fn drop(&mut self, holding: &Holding, not_before: Instant) {
        let remedy = Remedy::Drop { name: self.name.clone(), group: holding.group.clone(), held: holding.revision };
        self.findings.remedies.push((remedy, not_before));
    }

    /// Has the sign drop a message that no campaign wants there, and forget an end or a rejection that is no news any more.
    fn drop_unwanted(&mut self, may_forget: bool) {
        let now = self.sign.now;
        let taken = self.taken.filter(|_| !self.is_taken_wanted);
        let rejected: Vec<_> = self.rejected.iter().copied().filter(|rejected| self.is_left_over(rejected)).collect();
        for holding in taken.into_iter().chain(rejected) {
            let Some(record) = self.campaign_of(holding).cloned() else { continue };
            if holding.status.is_kept() {
                self.findings.differs(&record, NOT_DROPPED, now);
                self.drop(holding, now.mono);
            } else if may_forget {
                // By then the hub has stored the end.
                self.drop(holding, now.mono + PATIENCE);
            }
        }
    }
}
