//! Whether a request is admitted, and which signs it must keep away from. Nothing changes here, so a scene can have all
//! its requests judged before the first is carried out.

use std::collections::BTreeSet;

use super::FleetModel;
use super::campaign::{CampaignKey, Outcome};
use super::launch::{LaunchError, Order};
use super::ownership::{Claim, Conflicts, Reach};
use super::summary::Recipient;
use crate::contract::RequestKind;
use crate::time::Now;

pub struct Plan {
    pub reach: Reach,
    /// The signs that an editor's request does not go to.
    pub refused: Conflicts,
    /// The signs that may have the campaign though their groups are unknown.
    pub strangers: BTreeSet<Recipient>,
    /// The signs that may have the campaign though they have left its group.
    pub former_members: BTreeSet<Recipient>,
}

impl Plan {
    pub(super) fn reaching(reach: Reach) -> Self {
        Self { reach, refused: Conflicts::new(), strangers: BTreeSet::new(), former_members: BTreeSet::new() }
    }
}

impl FleetModel {
    pub(super) fn plan(&self, order: &Order, now: Now) -> Result<Plan, LaunchError> {
        let Order { key, wording, recipients, .. } = order;
        if !self.overview.is_connected() {
            return Err(LaunchError::NoBroker);
        }
        if self.campaigns.is_full() && wording.is_some() && key.kind == RequestKind::Message {
            return Err(LaunchError::TooManyCampaigns);
        }
        if let Some(precondition) = &order.precondition {
            precondition.check(key, self.campaigns.find(key), now.wall).map_err(LaunchError::Changed)?;
        }
        let mut plan = self.plan_with_other_holders(key, recipients);
        if order.is_by_editor {
            let group = key.group().map(|group| &**group);
            let claim = Claim { author: order.author.as_ref(), group, is_removal: wording.is_none() };
            let affected = if claim.is_removal { recipients | &plan.former_members } else { recipients.clone() };
            (plan.reach, plan.refused) =
                self.check_ownership(claim, key, &affected, now.wall).map_err(LaunchError::NotOwn)?;
        }
        Ok(plan)
    }

    fn plan_with_other_holders(&self, key: &CampaignKey, members: &BTreeSet<Recipient>) -> Plan {
        let mut plan = Plan::reaching(Reach::Everyone);
        let rows = self.campaigns.find(key).into_iter().flat_map(|campaign| &campaign.rows);
        for (recipient, _) in
            rows.filter(|(recipient, row)| row.outcome != Outcome::Ended && !members.contains(recipient))
        {
            match self.overview.find_recipient(recipient) {
                Some(sign) if sign.facts.groups.is_none() => plan.strangers.insert(recipient.clone()),
                Some(_) if key.kind != RequestKind::Command => plan.former_members.insert(recipient.clone()),
                _ => continue,
            };
        }
        plan
    }
}
