//! Refuses an edit that was made without knowing what the campaign says now.

use chrono::{DateTime, Utc};

use super::campaign::{Campaign, CampaignKey, Outcome};
use super::payload::summary;
use crate::contract::Revision;

#[derive(Clone, Debug, PartialEq)]
pub enum Precondition {
    /// No campaign is running under the key.
    IsNew,
    IsRunning,
    HasRevision(Vec<Revision>),
}

impl Precondition {
    /// The error says who has changed the campaign, when, and to what.
    pub(super) fn check(&self, key: &CampaignKey, found: Option<&Campaign>, now: DateTime<Utc>) -> Result<(), String> {
        let is_running = found.is_some_and(|Campaign { record, rows }| {
            let has_ended = !rows.is_empty() && rows.values().all(|row| row.outcome == Outcome::Ended);
            !record.is_withdrawn() && !record.is_over(now) && !has_ended
        });
        let holds = match self {
            Self::IsNew => !is_running,
            Self::IsRunning => is_running,
            Self::HasRevision(known) => found.is_some_and(|campaign| known.contains(&campaign.record.revision)),
        };
        if holds {
            return Ok(());
        }
        let name = &key.name;
        let Some(record) = found.map(|campaign| &campaign.record) else {
            return Err(format!("there is no campaign `{name}` here any more, so nothing was sent"));
        };
        let author = record.author.as_ref().map_or("someone".to_owned(), |author| format!("`{author}`"));
        let (at, verb) =
            (record.at.format("%Y-%m-%d %H:%M:%S UTC"), if *self == Self::IsNew { "sent" } else { "changed" });
        Err(match summary(&record.payload) {
            Some(text) => format!("{author} {verb} `{name}` at {at}, and it now says \"{text}\"; nothing was sent"),
            None => format!("{author} withdrew `{name}` at {at}; nothing was sent"),
        })
    }
}
