//! Makes the signs hold what the campaigns say.
//!
//! A sign is compared with the campaigns whenever either changes, and when a deadline comes. The comparison updates the
//! sign's rows, and finds remedies. A remedy is sent when it is due, and again and again until a comparison no longer
//! finds it. Only a sign that differs has anything kept for it here, and none of that is stored.

mod by_acks;
mod by_revisions;
mod findings;
mod remedies;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::FleetModel;
use super::campaign::{Addressee, Audience, Outcome, Row};
use super::outgoing::Outgoing;
use super::overview::Changed;
use super::summary::{Problem, ProblemKind, Recipient, SignSummary};
use crate::content::Name;
use crate::contract::Revision;
use crate::time::{Now, earliest};
use findings::{Comparison, Findings, MessageName, OUT_OF_STEP_AFTER, PATIENCE, Remedy, RowChange};
use remedies::BoxRemedies;

const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// No more signs are compared in one call, so that reports and requests get their turn in between.
const SIGNS_AT_A_TIME: usize = 1000;

#[derive(Default)]
pub struct Differences {
    signs: HashMap<Recipient, Difference>,
    /// When each of those signs is next to be looked at.
    deadlines: BTreeSet<(Instant, Recipient)>,
    /// The signs whose boxes have forgotten what they once put on them.
    to_rewrite: HashSet<Recipient>,
    /// The signs whose boxes have been told so since they came online.
    rewritten: HashSet<Recipient>,
}

#[derive(Default)]
struct Difference {
    since: Vec<(MessageName, Instant)>,
    attempts: Vec<Attempt>,
    deadline: Option<Instant>,
}

struct Attempt {
    remedy: Remedy,
    due: Instant,
    /// How often it has been sent.
    tries: u32,
}

impl Differences {
    fn take(&mut self, recipient: &Recipient) -> Difference {
        let difference = self.signs.remove(recipient).unwrap_or_default();
        if let Some(deadline) = difference.deadline {
            self.deadlines.remove(&(deadline, recipient.clone()));
        }
        difference
    }

    fn put(&mut self, recipient: &Recipient, mut difference: Difference) {
        // A campaign for a whole fleet makes every sign differ at once.
        difference.since.shrink_to_fit();
        difference.attempts.shrink_to_fit();
        self.deadlines.extend(difference.deadline.map(|deadline| (deadline, recipient.clone())));
        if difference.deadline.is_some() || !difference.since.is_empty() {
            self.signs.insert(recipient.clone(), difference);
        }
    }
}

impl FleetModel {
    /// When `poll` next has work to do.
    pub fn deadline(&self, now: Now) -> Option<Instant> {
        let first = self.differences.deadlines.first().map(|(deadline, _)| *deadline);
        earliest([first, self.overview.has_changed_signs().then_some(now.mono)])
    }

    /// Returns what to publish now.
    pub fn poll(&mut self, now: Now) -> Vec<Outgoing> {
        self.review_changed_signs(now);
        let due = self.differences.deadlines.iter().take_while(|(deadline, _)| *deadline <= now.mono);
        let due: Vec<Recipient> = due.take(SIGNS_AT_A_TIME).map(|(_, recipient)| recipient.clone()).collect();
        let mut by_box: BTreeMap<Name, BoxRemedies> = BTreeMap::new();
        for recipient in &due {
            self.review(recipient, Some(by_box.entry(recipient.agent.clone()).or_default()), now);
        }
        let publications = |(agent, remedies): (Name, BoxRemedies)| {
            remedies.into_publications(&agent, &self.overview, &self.campaigns, now.wall)
        };
        by_box.into_iter().flat_map(publications).collect()
    }

    pub(super) fn review_changed_signs(&mut self, now: Now) {
        for (recipient, Changed { is_listed_anew, has_returned, has_lost_memory }) in
            self.overview.take_changed_signs(SIGNS_AT_A_TIME)
        {
            if has_returned {
                self.differences.take(&recipient);
                // The box may have left before it had written the sign.
                let is_face_unknown =
                    self.overview.find_recipient(&recipient).is_some_and(|sign| sign.showing().is_none());
                self.differences
                    .to_rewrite
                    .extend(self.differences.rewritten.take(&recipient).filter(|_| is_face_unknown));
                for revision in self.open_revisions(&recipient) {
                    self.campaigns.set_sent_at(revision, &recipient, None);
                }
            }
            if has_lost_memory {
                self.differences.to_rewrite.insert(recipient.clone());
            }
            match self.overview.find_recipient(&recipient).cloned() {
                Some(sign) => self.join_campaigns(&sign, is_listed_anew, now),
                None => self.leave_campaigns(&recipient, now),
            }
            self.review(&recipient, None, now);
        }
    }

    fn open_revisions(&self, recipient: &Recipient) -> Vec<Revision> {
        self.campaigns.open_on(recipient).iter().map(|(record, _)| record.revision).collect()
    }

    /// Gives the sign a row in each campaign that is for it and can reach it, and in each that it turns out to have.
    fn join_campaigns(&mut self, sign: &SignSummary, is_listed_anew: bool, now: Now) {
        let mut campaigns = Vec::new();
        if is_listed_anew {
            let has_opted_in = self.overview.has_opted_in(&sign.agent);
            for addressee in Addressee::all_of(sign).filter(|own| has_opted_in || matches!(own, Addressee::Sign(_))) {
                campaigns.extend(self.campaigns.following(&addressee).filter(|own| !own.record.is_over(now.wall)));
            }
        }
        let kept = self.overview.revisions_of(sign).into_iter().flatten().filter(|holding| holding.status.is_kept());
        let held = kept.filter_map(|holding| self.campaigns.get(holding.revision));
        campaigns.extend(held.filter(|own| !own.record.is_withdrawn() && !own.record.excludes(sign)));
        let recipient = sign.recipient();
        campaigns.retain(|campaign| !campaign.rows.contains_key(&recipient));
        let joined: Vec<_> =
            campaigns.iter().map(|campaign| (campaign.record.revision, campaign.is_in_doubt())).collect();
        for (revision, is_in_doubt) in joined {
            self.campaigns.set_row(revision, &recipient, Some(Row { is_in_doubt, ..Row::waiting(now.wall) }));
        }
    }

    /// The sign has left its box. If it returns with a message that was withdrawn meanwhile, its state will say so.
    fn leave_campaigns(&mut self, recipient: &Recipient, now: Now) {
        self.differences.to_rewrite.remove(recipient);
        self.differences.rewritten.remove(recipient);
        for revision in self.open_revisions(recipient) {
            let Some(campaign) = self.campaigns.get(revision) else { continue };
            if campaign.record.audience == Audience::Current || campaign.record.is_withdrawn() {
                self.campaigns.set_row(revision, recipient, None);
            } else if campaign.record.is_command() && campaign.rows[recipient].outcome == Outcome::Waiting {
                self.campaigns.set_outcome(revision, recipient, Outcome::Ended, None, now.wall);
            }
        }
    }

    /// None while nothing can be known of the sign.
    fn compare(&self, recipient: &Recipient, earlier: &Difference, now: Now) -> Option<Findings> {
        let sign = self.overview.find_recipient(recipient).filter(|sign| self.overview.is_online(&sign.agent))?;
        let comparison = Comparison {
            campaigns: &self.campaigns,
            sign,
            state: self.overview.current_state_of(sign),
            has_opted_in: self.overview.has_opted_in(&sign.agent),
            differs_since: &earlier.since,
            now,
        };
        match (comparison.state, self.overview.revisions_of(sign)) {
            (Some(state), Some(holdings)) => {
                Some(by_revisions::compare(&comparison, state, holdings, !self.is_store_failing))
            }
            (None, _) if self.overview.promises_revisions(&sign.agent) => Some(by_revisions::await_state(&comparison)),
            _ => Some(by_acks::compare(&comparison)),
        }
    }

    /// Compares one sign with the campaigns. With `to_send`, the remedies that are due are added to it.
    fn review(&mut self, recipient: &Recipient, mut to_send: Option<&mut BoxRemedies>, now: Now) {
        let earlier = self.differences.take(recipient);
        let Some(Findings { rows, remedies, differences, needs_rewrite, valid_until }) =
            self.compare(recipient, &earlier, now)
        else {
            return self.overview.set_out_of_step(recipient, None, now.wall);
        };
        self.change_rows(recipient, rows, now);
        self.differences.to_rewrite.extend(needs_rewrite.then(|| recipient.clone()));
        let mut difference = Difference { deadline: valid_until, ..Difference::default() };
        for (remedy, not_before) in remedies {
            let tried = earlier.attempts.iter().find(|attempt| attempt.remedy == remedy);
            let (due, tries) = match tried {
                Some(attempt) if attempt.tries > 0 => (attempt.due, attempt.tries),
                _ => (tried.map_or(not_before, |attempt| attempt.due.min(not_before)), 0),
            };
            let mut attempt = Attempt { remedy, due, tries };
            if let Some(to_send) = to_send.as_deref_mut().filter(|_| due <= now.mono) {
                self.send(recipient, &mut attempt, to_send, now);
            }
            difference.deadline = earliest([difference.deadline, Some(attempt.due)]);
            difference.attempts.push(attempt);
        }
        if self.differences.to_rewrite.contains(recipient) {
            match to_send {
                Some(to_send) => {
                    to_send.rewrite.push(recipient.sign.clone());
                    self.differences.rewritten.extend(self.differences.to_rewrite.take(recipient));
                }
                None => difference.deadline = Some(now.mono),
            }
        }
        let problem = difference.note_differences(differences, &earlier, now);
        self.overview.set_out_of_step(recipient, problem, now.wall);
        self.differences.put(recipient, difference);
    }

    fn send(&mut self, recipient: &Recipient, attempt: &mut Attempt, to_send: &mut BoxRemedies, now: Now) {
        to_send.add(&recipient.sign, &attempt.remedy, attempt.tries > 0);
        if let Remedy::Repeat(revision) | Remedy::Remove(revision) = attempt.remedy {
            self.campaigns.set_sent_at(revision, recipient, Some(now.mono));
        }
        attempt.due = now.mono + LONGEST_RETRY.min(PATIENCE * 2_u32.saturating_pow(attempt.tries.min(8)));
        attempt.tries += 1;
    }

    fn change_rows(&mut self, recipient: &Recipient, changes: Vec<(Revision, RowChange)>, now: Now) {
        for (revision, change) in changes {
            // What the sign reports of a row that has ended can be forgotten, which the next comparison finds.
            if matches!(change, RowChange::Outcome(Outcome::Ended, _) | RowChange::Left) {
                self.overview.note_changed([recipient.clone()]);
            }
            match change {
                RowChange::Outcome(outcome, cause) => {
                    self.campaigns.set_outcome(revision, recipient, outcome, cause, now.wall)
                }
                RowChange::Rejected { cause, older_text } => self.reject(revision, recipient, cause, older_text, now),
                RowChange::WithdrawalComplete => self.complete_withdrawal(revision, recipient, now),
                RowChange::OutOfDoubt => {
                    let row = self.campaigns.get(revision).and_then(|campaign| campaign.rows.get(recipient));
                    self.campaigns.set_row(
                        revision,
                        recipient,
                        row.map(|row| Row { is_in_doubt: false, ..row.clone() }),
                    );
                }
                RowChange::Left => self.campaigns.set_row(revision, recipient, None),
            }
        }
    }

    fn reject(
        &mut self,
        revision: Revision,
        recipient: &Recipient,
        cause: Arc<str>,
        older_text: Option<Arc<str>>,
        now: Now,
    ) {
        self.campaigns.set_outcome(revision, recipient, Outcome::Failed, Some(cause), now.wall);
        let row = self.campaigns.get(revision).and_then(|campaign| campaign.rows.get(recipient));
        self.campaigns.set_row(revision, recipient, row.cloned().map(|row| Row { older_text, ..row }));
    }
}

impl Difference {
    /// Dates each difference. Returns the sign's problem, if one has lasted too long.
    fn note_differences(
        &mut self,
        found: Vec<(MessageName, Option<String>)>,
        earlier: &Self,
        now: Now,
    ) -> Option<Problem> {
        let mut problem = None;
        for (name, cause) in found {
            let since = earlier.since.iter().find(|(own, _)| *own == name).map_or(now.mono, |(_, since)| *since);
            self.since.push((name, since));
            let Some(cause) = cause else { continue };
            if now.mono < since + OUT_OF_STEP_AFTER {
                self.deadline = earliest([self.deadline, Some(since + OUT_OF_STEP_AFTER)]);
            } else if problem.is_none() {
                problem = Some(Problem {
                    kind: ProblemKind::OutOfStep,
                    cause: cause.into(),
                    since: now.at(since).wall.into(),
                });
            }
        }
        problem
    }
}
