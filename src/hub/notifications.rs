//! The hub as the notifier's host.

use std::hash::{DefaultHasher, Hash, Hasher};

use async_trait::async_trait;
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::value::RawValue;

use super::HubSource;
use super::store::{read_setting, write_setting};
use crate::agent::health::Condition;
use crate::content::Name;
use crate::fleet::{AgentSummary, Availability, Overview, Problem, ProblemKind};
use crate::notify::{Host, Survey};
use crate::web::ConsoleSource;

/// A box tries its broker every 5 s at least, so by then it has followed the hub back after an outage.
const TIME_TO_RECONNECT: TimeDelta = TimeDelta::seconds(15);
/// What the hub hears this soon after connecting is what the broker had kept.
const TIME_FOR_RETAINED: TimeDelta = TimeDelta::seconds(2);

/// A connection so young that boxes which lost the same broker may still be on their way back.
#[derive(Clone, Copy, Hash)]
struct YoungConnection {
    since: DateTime<Utc>,
    follows_outage: bool,
}

impl YoungConnection {
    fn of(overview: &Overview, now: DateTime<Utc>) -> Option<Self> {
        let (since, connections) = overview.connection_history();
        (since..since + TIME_TO_RECONNECT).contains(&now).then_some(Self { since, follows_outage: connections > 1 })
    }

    fn excuses(self, agent: &AgentSummary) -> bool {
        agent.availability == Availability::Unknown
            || (self.follows_outage && agent.since < self.since + TIME_FOR_RETAINED)
    }
}

impl HubSource {
    fn own_errors(&self) -> [(ProblemKind, Option<String>); 2] {
        let about = self.about();
        [(ProblemKind::InventoryError, about.inventory_error), (ProblemKind::StoreError, about.store_error)]
    }
}

#[async_trait]
impl Host for HubSource {
    fn name(&self) -> Name {
        self.about().name
    }

    fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.own_errors().map(|(_, error)| error).hash(&mut hasher);
        let overview = &self.0.state.lock().fleet.overview;
        (overview.problem_revision(), YoungConnection::of(overview, Utc::now())).hash(&mut hasher);
        hasher.finish()
    }

    fn survey(&self) -> Survey {
        let now = Utc::now();
        // Only the copies are made under the lock.
        let seen = {
            let overview = &self.0.state.lock().fleet.overview;
            overview
                .is_connected()
                .then(|| (overview.agents(), overview.signs().signs, YoungConnection::of(overview, now)))
        };
        let mut survey = match seen {
            Some((agents, signs, young)) => {
                Survey::of_fleet(&agents, &signs, |agent| young.is_some_and(|young| young.excuses(agent)))
            }
            None => Survey::of_hub_without_broker(now),
        };
        for (kind, error) in self.own_errors() {
            if let Some(error) = error {
                survey.add_problem_of_hub(Problem { kind, cause: error.into(), since: now.into() });
            }
        }
        survey
    }

    async fn is_well(&self) -> bool {
        self.about().broker_connected && self.0.health().await.status != Condition::Stuck
    }

    fn load(&self, key: &str) -> Option<Box<RawValue>> {
        let stored = self.0.store.read(|connection| read_setting(connection, key));
        RawValue::from_string(stored.inspect_err(|error| tracing::error!("{error}")).ok()??).ok()
    }

    async fn save(&self, key: &'static str, record: Box<RawValue>) {
        _ = self.0.store.write(move |transaction| write_setting(transaction, key, Some(record.get()))).await;
    }
}
