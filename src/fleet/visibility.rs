//! What a campaign's row says at this moment: its status, and whether the sign has the message on display.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::FleetModel;
use super::campaign::{CampaignRecord, Outcome, Row};
use super::summary::{Availability, Recipient};
use crate::contract::{HoldingStatus, Outranker, Source, State, StoredMessage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Visibility {
    /// Alone, or in its turn.
    Showing,
    Outranked,
    /// Its time has not come, or is over.
    NotDue,
    Unknown,
}

/// A visibility, and what keeps the message off the display.
type Finding = (Visibility, Option<String>);

const UNKNOWN: Finding = (Visibility::Unknown, None);

fn outranked(Outranker { name, source }: &Outranker) -> Finding {
    let what = match source {
        Source::Alert => format!("the alert `{name}`"),
        Source::Message => format!("the message `{name}`"),
        Source::Playlist => format!("the playlist entry `{name}`"),
        Source::BrokerLost => "the sign's `broker_lost` message".to_owned(),
        Source::Fallback => "the sign's fallback".to_owned(),
        Source::Blank => "a blank display, as in night hours".to_owned(),
        Source::Manual => format!("the command `{name}`"),
    };
    (Visibility::Outranked, Some(what))
}

/// An earlier release does not say what outranks a message, so that is worked out from what the sign shows.
fn judge_by_display(message: &StoredMessage, state: &State) -> Finding {
    let Some(showing) = &state.showing else { return UNKNOWN };
    let on_display = state.messages.iter().find(|other| other.source == showing.source && other.name == showing.name);
    match on_display {
        // The state does not have a playlist entry's priority.
        _ if showing.source == Source::Playlist => UNKNOWN,
        Some(other) if other.source == message.source && other.priority == message.priority => {
            (Visibility::Showing, None)
        }
        _ => outranked(&Outranker { name: showing.name.clone(), source: showing.source }),
    }
}

impl FleetModel {
    /// A row can end without any report: its sign has left the fleet, or its time has run out while its box was away.
    pub fn present_outcome(
        &self,
        record: &CampaignRecord,
        recipient: &Recipient,
        row: &Row,
        now: DateTime<Utc>,
    ) -> Outcome {
        if row.is_refused {
            return Outcome::Failed;
        }
        let has_left = !record.is_command() && self.overview.find_recipient(recipient).is_none();
        if has_left || (row.outcome == Outcome::Waiting && record.is_over(now)) { Outcome::Ended } else { row.outcome }
    }

    /// `outcome` is the present one.
    pub fn visibility(&self, record: &CampaignRecord, recipient: &Recipient, outcome: Outcome) -> Finding {
        if record.is_command() || record.is_withdrawn() {
            return UNKNOWN;
        }
        if outcome == Outcome::Ended {
            return (Visibility::NotDue, None);
        }
        let sign = self.overview.find_recipient(recipient).filter(|sign| sign.availability == Availability::Online);
        let state = sign.and_then(|sign| sign.fields()).filter(|state| state.obstacle().is_none() && outcome.is_held());
        let Some((state, message)) =
            state.and_then(|state| Some((state, state.message(record.key.kind, &record.key.name)?)))
        else {
            return UNKNOWN;
        };
        let holding =
            state.revisions.as_ref().map(|all| all.iter().find(|holding| holding.revision == record.revision));
        let is_on_display =
            state.showing.as_ref().is_some_and(|showing| showing.includes(record.key.kind, &record.key.name));
        let may_be_held_back = !outcome.has_been_on_display() && state.writes_available == Some(0);
        match (holding, &message.outranked_by) {
            (Some(holding), _) if holding.is_none_or(|holding| holding.status != HoldingStatus::Held) => UNKNOWN,
            _ if !message.due => {
                (Visibility::NotDue, message.hidden_by.as_deref().map(|condition| format!("{condition:.256}")))
            }
            (_, Some(outranker)) => outranked(outranker),
            _ if may_be_held_back || state.showing.is_none() => UNKNOWN,
            (None, None) if !is_on_display => judge_by_display(message, state),
            _ => (Visibility::Showing, None),
        }
    }
}
