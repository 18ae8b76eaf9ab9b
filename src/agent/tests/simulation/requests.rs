//! The requests and the values of a schedule, and what each should leave on its sign.

use serde_json::json;

use super::{Expected, Kind, World};
use crate::agent::tests::seconds;

impl World {
    pub(super) fn request(&mut self, index: usize) {
        let is_alert = self.random.u8(..5) == 0;
        let leaf = format!("{}/{}", if is_alert { "alert" } else { "set" }, ["a", "b", "c"][self.random.usize(..3)]);
        match self.random.u8(..20) {
            0 => {
                self.models[index].clear();
                self.send(index, "command", "clear");
            }
            1 => self.send(index, "command", "refresh"),
            2..6 => {
                self.models[index].remove(&leaf);
                self.send(index, &leaf, "");
            }
            _ => self.send_message(index, leaf, is_alert),
        }
    }

    fn send_message(&mut self, index: usize, leaf: String, is_alert: bool) {
        let (id, random) = (self.bench.requests + 1, &mut self.random);
        let priority = u8::from(random.u8(..4) == 0);
        let ttl = (random.u8(..3) == 0).then(|| if random.bool() { random.u32(1..20) } else { 86_400 });
        let kind = match random.u8(..8) {
            0 => Kind::Counted,
            1 => Kind::WithValue,
            2 => Kind::Conditional,
            _ => Kind::Plain,
        };
        let kind = if self.keeps_own_schedule { Kind::Plain } else { kind };
        let (key, value) = if kind == Kind::WithValue { ("markup", " V{{ v | int + 1 }}W") } else { ("text", "") };
        let tail = ["", " café", " and a good deal more than fits"][random.usize(..3)];
        let mut payload = json!({
            key: format!("Q{id}X{value}{tail}"),
            "priority": priority,
            "ttl": ttl.map_or("never".to_owned(), |ttl| ttl.to_string()),
            "force": random.u8(..8) == 0,
        });
        match kind {
            Kind::Counted => payload["plays"] = random.u8(1..=2).into(),
            Kind::Conditional => payload["if"] = "v | int is even".into(),
            Kind::Plain | Kind::WithValue => {}
        }
        let end = ttl.map(|ttl| self.bench.run.now.mono + seconds(ttl.into()));
        self.models[index].insert(leaf.clone(), Expected { id, rank: (is_alert, priority), end, kind });
        self.send(index, &leaf, &payload.to_string());
    }

    pub(super) fn send(&mut self, index: usize, leaf: &str, payload: &str) {
        let id = self.bench.requests + 1;
        self.trace(format_args!("s{} {leaf} {payload}", index + 1));
        self.owed.insert(id, true);
        if leaf == "command" {
            self.commands.insert(id);
        }
        self.bench.publish(&format!("s{}", index + 1), leaf, payload);
    }

    pub(super) fn change_value(&mut self) {
        self.value = self.random.u8(..8);
        self.trace(format_args!("v is {}", self.value));
        self.publish_value();
    }

    pub(super) fn publish_value(&mut self) {
        self.bench.set_variable(&self.value.to_string());
    }
}
