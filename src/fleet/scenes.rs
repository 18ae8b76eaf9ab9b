//! A scene is a set of campaigns that are launched together, each marked with the scene's name.
//!
//! Nothing else is kept of it. So it is stored and reconciled as campaigns are, and a campaign that someone edits is no
//! longer the scene's.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::FleetModel;
use super::campaign::{Addressee, Campaign, Outcome};
use super::launch::{Launch, LaunchError, Order};
use super::ownership::Reach;
use super::plan::Plan;
use super::summary::Recipient;
use crate::content::Name;
use crate::time::Now;

/// One putting in force of a scene. This is stored as JSON, with each of its campaigns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SceneRun {
    pub name: Name,
    pub title: String,
    pub start: Option<DateTime<Utc>>,
    pub end: Option<DateTime<Utc>>,
}

impl Campaign {
    pub fn is_of_scene(&self, name: &str) -> bool {
        self.record.scene.as_ref().is_some_and(|scene| &*scene.name == name)
    }
}

impl FleetModel {
    /// The campaigns of a scene that have not run out, oldest first. There are none unless it is standing.
    pub fn campaigns_of_scene(&self, name: &str, now: DateTime<Utc>) -> Vec<&Campaign> {
        self.campaigns.alerts_and_scenes(now).filter(|campaign| campaign.is_of_scene(name)).collect()
    }

    /// Makes `orders` all that the scene has in force, so that none at all end it. If any is refused, nothing changes.
    pub fn launch_scene(
        &mut self,
        name: &Name,
        mut orders: Vec<Order>,
        author: Option<&Name>,
        now: Now,
    ) -> Result<Vec<Launch>, LaunchError> {
        if !self.overview.is_connected() {
            return Err(LaunchError::NoBroker);
        }
        let mut planned = Vec::new();
        for campaign in self.campaigns_of_scene(name, now.wall) {
            if orders.iter().all(|order| order.key != campaign.record.key) {
                planned.push(self.plan_withdrawal(name, campaign, author));
            }
        }
        // Where two messages have one name on a sign, the later wins, and that should be the more particular one.
        orders.sort_by_key(|order| match &order.key.addressee {
            Addressee::Group(group) => u8::from(&**group != "all"),
            Addressee::Sign(_) => 2,
        });
        for order in orders {
            let mut plan = self.plan(&order, now)?;
            if let Some((_, conflict)) = plan.refused.pop_first() {
                return Err(LaunchError::NotOwn(conflict));
            }
            planned.push((order, plan));
        }
        Ok(planned.into_iter().map(|(order, plan)| self.carry_out(order, plan, now)).collect())
    }

    /// An empty payload removes whatever has the name, so it must not reach a sign on which another message has taken that.
    fn plan_withdrawal(&self, scene: &Name, campaign: &Campaign, author: Option<&Name>) -> (Order, Plan) {
        let (record, key) = (&campaign.record, &campaign.record.key);
        let has_other_message = |recipient: &Recipient, outcome: Outcome| {
            let held = self.overview.find_recipient(recipient).and_then(|sign| sign.message(key.kind, &key.name));
            let is_held = !outcome.is_live() && held.is_some_and(|held| key.displaces(true, held.group.as_ref()));
            let is_on_its_way = self.campaigns.named(key.kind, &key.name).any(|other| {
                other.record.revision > record.revision
                    && !other.record.is_withdrawn()
                    && !other.is_of_scene(scene)
                    && key.displaces(true, other.record.key.group())
                    && other.rows.get(recipient).is_some_and(|row| row.outcome.is_live())
            });
            is_held || is_on_its_way
        };
        let (mut recipients, mut spares_a_sign) = (BTreeSet::new(), false);
        for (recipient, row) in &campaign.rows {
            if has_other_message(recipient, row.outcome) {
                spares_a_sign = true;
            } else if row.outcome != Outcome::Ended {
                recipients.insert(recipient.clone());
            }
        }
        let reach = if spares_a_sign || recipients.is_empty() { Reach::KnownMembers } else { Reach::Everyone };
        (Order { author: author.cloned(), ..Order::new(key.clone(), None, recipients) }, Plan::reaching(reach))
    }
}
