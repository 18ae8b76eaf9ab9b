//! The agent in this process as the notifier's host.

use std::hash::{DefaultHasher, Hash, Hasher};

use async_trait::async_trait;
use chrono::Utc;
use serde_json::value::RawValue;

use super::LocalSource;
use crate::agent::health::Condition;
use crate::content::Name;
use crate::notify::{Host, Survey};
use crate::web::ConsoleSource;

/// The owner of the notifier's records in the store.
const OWNER: &str = "notify";

#[async_trait]
impl Host for LocalSource {
    fn name(&self) -> Name {
        self.agent.name.clone()
    }

    fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.board.revision(), self.agent.is_broker_connected()).hash(&mut hasher);
        for problem in self.problems(&self.about()) {
            problem.cause.hash(&mut hasher);
        }
        for line in self.agent.watch_status().borrow().lines.values() {
            (line.open, &line.error).hash(&mut hasher);
        }
        hasher.finish()
    }

    fn survey(&self) -> Survey {
        let signs = self.signs().signs;
        let mut survey = Survey::of_fleet(&self.agents(), &signs, |_| false);
        if !self.agent.is_broker_connected() {
            survey.add_lost_broker_of_box(&self.agent.name, &signs, Utc::now());
        }
        survey
    }

    async fn is_well(&self) -> bool {
        self.agent.is_broker_connected() && self.health().await.status != Condition::Stuck
    }

    fn load(&self, key: &str) -> Option<Box<RawValue>> {
        self.agent.store.get(OWNER, key)
    }

    async fn save(&self, key: &'static str, record: Box<RawValue>) {
        self.agent.store.put(OWNER, key, Some(&record));
        self.agent.store.flushed().await;
    }
}
