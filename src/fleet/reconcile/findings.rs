//! What a comparison of one sign with the campaigns is given, and what it finds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::content::Name;
use crate::contract::{RequestKind, Revision, State};
use crate::fleet::campaign::{CampaignKey, CampaignRecord, Outcome, Row};
use crate::fleet::campaigns::Campaigns;
use crate::fleet::summary::SignSummary;
use crate::time::{Now, earliest};

/// How long a box gets to take a request that is on its way, before it is sent another.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// How long a sign of an online box may differ. The slowest sign takes about a minute over a full page.
pub const OUT_OF_STEP_AFTER: Duration = Duration::from_secs(180);

const IN_DOUBT: &str = "the hub was restored from a backup, and this sign does not hold what that says, perhaps because \
    of a later request; send the campaign again, or withdraw it";

/// A sign keeps one message under each kind and name.
pub type MessageName = (RequestKind, Name);

/// A sign whose box is online.
pub struct Comparison<'a> {
    pub campaigns: &'a Campaigns,
    pub sign: &'a SignSummary,
    /// None if none has come on the hub's present connection.
    pub state: Option<&'a State>,
    pub has_opted_in: bool,
    /// Under which names the sign differed when it was last compared, and since when.
    pub differs_since: &'a [(MessageName, Instant)],
    pub now: Now,
}

/// Something to send to the sign's box.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Remedy {
    /// Drop this revision, and forget it. Drops sort first, since they may make room.
    Drop { name: MessageName, group: Option<Name>, held: Revision },
    /// Take this revision in place of the one that the state lists.
    Put { revision: Revision, held: Option<Revision> },
    /// Publish this revision's request again, as any publisher could.
    Repeat(Revision),
    /// Remove this campaign's message with an empty payload.
    Remove(Revision),
}

pub enum RowChange {
    Outcome(Outcome, Option<Arc<str>>),
    Rejected {
        cause: Arc<str>,
        older_text: Option<Arc<str>>,
    },
    WithdrawalComplete,
    /// The sign holds a campaign that is from a backup.
    OutOfDoubt,
    /// The sign is no longer one of the campaign's.
    Left,
}

#[derive(Default)]
pub struct Findings {
    pub rows: Vec<(Revision, RowChange)>,
    /// Each with the earliest time to send it.
    pub remedies: Vec<(Remedy, Instant)>,
    /// Under which names the sign differs. One with a cause puts the sign out of step if it lasts.
    pub differences: Vec<(MessageName, Option<String>)>,
    /// The sign may be showing something that its box knows nothing of.
    pub needs_rewrite: bool,
    /// When the passing of time alone may change these findings.
    pub valid_until: Option<Instant>,
}

pub fn name_of(key: &CampaignKey) -> MessageName {
    (key.kind, key.name.clone())
}

impl Findings {
    pub fn set(&mut self, record: &CampaignRecord, outcome: Outcome, cause: Option<&str>) {
        self.rows.push((record.revision, RowChange::Outcome(outcome, cause.map(Arc::from))));
    }

    /// The sign is left as it is, since correcting it could undo what it was sent after the backup.
    pub fn leave_in_doubt(&mut self, record: &CampaignRecord, now: Now) {
        self.set(record, Outcome::Failed, Some(IN_DOUBT));
        self.differs(record, IN_DOUBT, now);
    }

    pub fn look_again_at(&mut self, at: Instant) {
        self.valid_until = earliest([self.valid_until, Some(at)]);
    }

    /// The sign does not hold what this campaign says. A command is no part of what a sign holds.
    pub fn differs(&mut self, record: &CampaignRecord, cause: &str, now: Now) {
        let cause = (!record.is_command()).then(|| format!("{}: {cause}", record.key.topic()));
        self.differences.push((name_of(&record.key), cause));
        if let Some(end) = record.ends_at.filter(|end| *end > now.wall) {
            self.look_again_at(now.mono_at(end));
        }
    }
}

impl Comparison<'_> {
    pub fn since(&self, name: &MessageName) -> Instant {
        self.differs_since.iter().find(|(own, _)| own == name).map_or(self.now.mono, |(_, since)| *since)
    }

    /// Until then, the request that was published for this row may still be on its way.
    pub fn expected_by(&self, row: &Row) -> Instant {
        row.sent_at.map_or(self.now.mono, |at| at + PATIENCE)
    }

    /// The row waits for its box, and fails for this cause if that takes too long.
    pub fn wait(&self, record: &CampaignRecord, row: &Row, cause: &str, findings: &mut Findings) {
        let since = self.since(&name_of(&record.key));
        let fails_at = row.sent_at.map_or(since, |at| at.max(since)) + OUT_OF_STEP_AFTER;
        findings.differs(record, cause, self.now);
        if fails_at <= self.now.mono {
            return findings.set(record, Outcome::Failed, Some(cause));
        }
        findings.look_again_at(fails_at);
        // An ack can come before the state that it speaks of.
        if self.now.mono < self.expected_by(row) {
            findings.look_again_at(self.expected_by(row));
        } else {
            findings.set(record, Outcome::Waiting, None);
        }
    }
}
