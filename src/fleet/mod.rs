//! The model of a fleet, without I/O: the boxes' reports and the time go in, and what is known of the fleet comes out.

pub mod campaigns;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod overview;
mod ownership;
mod summary;
#[cfg(test)]
mod testing;

pub use overview::{BoxRecord, Overview, OverviewChanges, Presence, SignRecord};
pub use ownership::{Claim, Conflict, Reach};
pub use summary::{AgentSummary, Availability, Problem, ProblemKind, SignList, SignState, SignSummary};

use chrono::{DateTime, Utc};

use crate::contract::{BoxReport, EventKind, RequestKind};
use crate::schedule::Source;
use campaigns::{Campaigns, Recipient};

#[derive(Default)]
pub struct FleetModel {
    pub overview: Overview,
    pub campaigns: Campaigns,
}

impl FleetModel {
    /// For an ack of one of the hub's requests, this returns the request's serial.
    pub fn take_report(&mut self, report: BoxReport, now: DateTime<Utc>) -> Option<i64> {
        match report {
            BoxReport::Ack(ack) => return self.campaigns.take_ack(&ack.fields, &self.overview, now),
            BoxReport::Event(
                id,
                EventKind::Shown { name, source: source @ (Source::Message | Source::Alert), delivery, .. },
            ) => {
                // An event does not name its box, so it proves nothing of an id that two boxes have.
                if let [sign] = self.overview.find(&id) {
                    let kind = if source == Source::Alert { RequestKind::Alert } else { RequestKind::Message };
                    let recipient = Recipient { sign: id, agent: sign.agent.clone() };
                    self.campaigns.take_shown(&recipient, kind, &name, delivery, now);
                }
            }
            report => self.overview.take_report(report, now),
        }
        None
    }
}
