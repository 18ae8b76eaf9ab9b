//! The model of a fleet, without I/O. The boxes' reports, the users' requests and the time go in. What is known of the
//! fleet comes out, and so does what to publish so that the signs hold what the campaigns say.
//!
//! | Decision | Made in |
//! |---|---|
//! | Which box has a sign, whether it is online, and what is wrong with it | overview/ |
//! | Whether an editor may change a message | ownership.rs |
//! | Whether a new request is admitted | plan.rs, precondition.rs |
//! | Who it goes to, and whether it is taken back | launch.rs |
//! | What a scene puts in force, and what its end removes | scenes.rs |
//! | What an ack or an event says of a campaign | acks.rs |
//! | How a sign differs from the campaigns, and when to correct it | reconcile/ |
//! | Whether a campaign is on display now | visibility.rs |
//! | How long a campaign is kept | campaigns.rs |

mod acks;
mod campaign;
mod campaigns;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod launch;
mod outgoing;
mod overview;
mod ownership;
mod payload;
mod plan;
mod precondition;
mod reconcile;
mod scenes;
mod summary;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod visibility;

pub use campaign::{Addressee, Audience, Campaign, CampaignKey, CampaignRecord, Outcome, Row, cause_with_older_text};
pub use campaigns::{CampaignChanges, Campaigns, RETENTION as CAMPAIGN_RETENTION};
pub use launch::{Launch, LaunchError, Order};
pub use outgoing::Outgoing;
pub use overview::{BoxRecord, Overview, OverviewChanges, Presence, SignRecord};
pub use ownership::{Claim, Conflict, Conflicts};
pub use payload::{Wording, replace_id, summary as payload_summary};
pub use precondition::Precondition;
pub use scenes::SceneRun;
pub use summary::{AgentSummary, Availability, Problem, ProblemKind, Recipient, SignList, SignState, SignSummary};
pub use visibility::Visibility;

use crate::content::Name;
use crate::contract::{BoxReport, EventKind};
use crate::time::Now;
use reconcile::Differences;

#[derive(Default)]
pub struct FleetModel {
    pub overview: Overview,
    pub campaigns: Campaigns,
    /// Changes are not reaching the disk, so no box may be told to forget what it has reported.
    pub is_store_failing: bool,
    differences: Differences,
}

impl FleetModel {
    /// What was stored is taken as it is. Each sign is compared with the campaigns once its box has been heard.
    pub fn new(mut overview: Overview, campaigns: Campaigns) -> Self {
        overview.take_changed_signs(usize::MAX);
        Self { overview, campaigns, ..Self::default() }
    }

    pub fn take_report(&mut self, report: BoxReport, now: Now) {
        match report {
            BoxReport::Ack(ack) => self.take_ack(&ack.fields, now),
            BoxReport::Event(id, EventKind::Shown { name, source, delivery, .. }) => {
                self.take_shown(&id, source, &name, delivery, now);
            }
            report => self.overview.take_report(report, now.wall),
        }
        self.review_changed_signs(now);
    }

    pub fn forget_box(&mut self, name: &Name, now: Now) {
        self.overview.forget_box(name, now.wall);
        self.review_changed_signs(now);
    }
}
