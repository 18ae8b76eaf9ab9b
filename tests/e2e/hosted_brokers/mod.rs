//! Brokers with limits, and links that are not plain TCP. Mosquitto is the broker, and where it lacks a limit, a
//! proxy in front of it imposes one. All of these tests need Mosquitto.

mod connecting;
mod links;
mod providers;
mod publishing;
mod replays;
mod subscriptions;

use serde_json::{Value, json};

use crate::support::{Broker, Client, Limiter, Limits, Make, Process, Site};

const COMMAND: &str = r#"{"command": "run_page", "page": "Q"}"#;
const VERSIONS: [&str; 2] = ["5", "3.1.1"];

/// The signs `s1` and up, each on a line of its own.
fn signs(count: usize) -> String {
    let sign = |index| format!("  s{index}: {{protocol: medialed, port: 'virtual://{index}', address: 1}}\n");
    format!("signs:\n{}", (1..=count).map(sign).collect::<String>())
}

/// An agent's site whose broker has limits, and a client that is free of them.
struct Hosted {
    site: Site,
    limiter: Limiter,
    client: Client,
    _broker: Broker,
}

impl Hosted {
    /// `settings` are added to the `mqtt` section.
    fn new(limits: Limits, settings: &str, inventory: &str) -> Self {
        let broker = Broker::start(Make::Mosquitto);
        let limiter = Limiter::to(broker.port, limits);
        let mqtt = format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', {settings}}}", limiter.port);
        let site = Site::on_broker(broker.port, &format!("{mqtt}\n{inventory}"));
        Self { site, limiter, client: Client::connect(broker.port), _broker: broker }
    }

    fn start(&self) -> Process {
        self.site.start().0
    }

    /// Ends the agent's connection, and waits until it is online again.
    fn reconnect(&self) {
        // After this round trip the agent has the PUBACKs of its earlier acks, and will not send those again.
        all_acks(&self.client, "s1");
        let earlier = self.client.on("agents/edge/availability").len();
        self.limiter.cut();
        assert_eq!(self.client.nth("agents/edge/availability", earlier + 1).payload, "online");
    }
}

/// A sign's acks, once it has answered everything that the broker had for it.
fn all_acks(client: &Client, sign: &str) -> Vec<Value> {
    let (id, topic) = (fastrand::u32(..), format!("signs/{sign}/ack"));
    let never_due = json!({"id": id, "text": "x", "when": {"end_date": "2020-01-01"}});
    client.publish(&format!("signs/{sign}/set/unused"), never_due.to_string());
    client.any(&topic, |ack| ack["id"] == id);
    client.on(&topic).iter().map(|ack| ack.json()).filter(|ack| ack["name"] != "unused").collect()
}

fn shows(client: &Client, sign: &str, text: &str) {
    client.state(&format!("signs/{sign}"), |state| state["showing"]["text"] == text);
}
