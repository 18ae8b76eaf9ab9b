//! The hub's state on virtual time, fed as a broker would feed it.

use std::time::Duration;

use serde_json::json;

use super::FleetModel;
use crate::contract::{BoxReport, Topic};
use crate::time::Now;

pub struct Rig {
    pub state: FleetModel,
    pub now: Now,
    pub published: Vec<(String, Vec<u8>)>,
}

impl Rig {
    pub fn connected() -> Self {
        let mut rig = Self {
            state: FleetModel::default(),
            now: Now::from_rfc3339("2027-01-01T00:00:00Z"),
            published: Vec::new(),
        };
        rig.state.overview.set_connected(true, rig.now.wall);
        rig
    }

    pub fn with_shop(name: &str, signs: &[&str]) -> Self {
        let mut rig = Self::connected();
        rig.add_shop(name, signs);
        rig
    }

    /// A box that has opted in, with its signs online and in the group `shops`.
    pub fn add_shop(&mut self, name: &str, signs: &[&str]) {
        let catalog: serde_json::Map<_, _> =
            signs.iter().map(|id| (id.to_string(), json!({"groups": ["shops"]}))).collect();
        self.publish(&format!("agents/{name}/state"), json!({"hub": true, "signs": signs}).to_string());
        self.publish(&format!("agents/{name}/to_hub/signs"), json!({"signs": catalog}).to_string());
        self.publish(&format!("agents/{name}/availability"), "online");
        for id in signs {
            self.publish(&format!("signs/{id}/state"), json!({"agent": name, "messages": []}).to_string());
            self.publish(&format!("signs/{id}/availability"), "online");
        }
    }

    pub fn try_publish(&mut self, topic: &str, payload: &[u8]) -> Result<(), String> {
        let report = BoxReport::read(&Topic::parse(topic).unwrap(), payload)?;
        self.state.take_report(report.unwrap(), self.now);
        Ok(())
    }

    #[track_caller]
    pub fn publish(&mut self, topic: &str, payload: impl AsRef<[u8]>) {
        self.published.push((topic.to_owned(), payload.as_ref().to_vec()));
        self.try_publish(topic, payload.as_ref()).unwrap();
    }

    pub fn pass(&mut self, seconds: u64) {
        self.now = self.now.after(Duration::from_secs(seconds));
    }
}
