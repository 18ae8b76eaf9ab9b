use std::cell::Cell;
use std::net::TcpStream;

use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Packet, PublishProperties};
use rumqttc::v5::{Event, MqttOptions};
use serde_json::Value;

use super::{Log, eventually};

#[derive(Clone, Debug)]
pub struct Received {
    pub topic: String,
    pub payload: String,
    pub retain: bool,
    pub correlation: Option<Vec<u8>>,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.payload).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Send {
    pub retain: bool,
    pub qos0: bool,
    pub properties: PublishProperties,
}

enum Version {
    V5(rumqttc::v5::Client),
    V311(rumqttc::Client),
}

/// A client that records everything on the broker. A topic given to it is below
/// `signfleet/`, unless it starts with `/`, which is dropped.
pub struct Client {
    client: Version,
    pub received: Log<Received>,
    answers: Log<()>,
    asked: Cell<usize>,
}

fn full(topic: &str) -> String {
    topic.strip_prefix('/').map_or_else(|| format!("signfleet/{topic}"), str::to_owned)
}

impl Client {
    pub fn connect(port: u16) -> Self {
        Self::connect_with(port, None, "#")
    }

    pub fn connect_with(port: u16, login: Option<(&str, &str)>, filter: &str) -> Self {
        eventually("the broker to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        let mut options = MqttOptions::new(format!("test-{}", fastrand::u64(..)), "127.0.0.1", port);
        let mut network = rumqttc::NetworkOptions::new();
        network.set_tcp_nodelay(true);
        options.set_max_packet_size(Some(32 << 20)).set_network_options(network);
        if let Some((user, password)) = login {
            options.set_credentials(user, password);
        }
        let (client, mut connection) = rumqttc::v5::Client::new(options, 100);
        let (received, answers) = (Log::new(), Log::new());
        let own = Self {
            client: Version::V5(client.clone()),
            received: received.clone(),
            answers: answers.clone(),
            asked: Cell::new(0),
        };
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                match event {
                    Event::Incoming(Packet::Publish(publish)) => received.push(Received {
                        topic: String::from_utf8_lossy(&publish.topic).into(),
                        payload: String::from_utf8_lossy(&publish.payload).into(),
                        retain: publish.retain,
                        correlation: publish
                            .properties
                            .and_then(|properties| properties.correlation_data)
                            .map(Vec::from),
                    }),
                    Event::Incoming(Packet::SubAck(_) | Packet::PubAck(_)) => answers.push(()),
                    _ => {}
                }
            }
        });
        client.subscribe(filter, QoS::AtLeastOnce).unwrap();
        own.await_answer();
        own
    }

    /// For a broker without MQTT 5. It subscribes at QoS 0, which a cluster serves even while it elects a leader.
    #[allow(dead_code, reason = "only tests/brokers has such brokers")]
    pub fn connect_311(port: u16) -> Self {
        use rumqttc::{Event, MqttOptions, Packet, QoS};
        let mut options = MqttOptions::new(format!("test-{}", fastrand::u32(..)), "127.0.0.1", port);
        options.set_max_packet_size(32 << 20, 32 << 20);
        let (client, mut connection) = rumqttc::Client::new(options, 100);
        let (received, answers) = (Log::new(), Log::new());
        client.subscribe("signfleet/#", QoS::AtMostOnce).unwrap();
        let own = Self {
            client: Version::V311(client),
            received: received.clone(),
            answers: answers.clone(),
            asked: Cell::new(0),
        };
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                match event {
                    Event::Incoming(Packet::Publish(publish)) => received.push(Received {
                        topic: publish.topic,
                        payload: String::from_utf8_lossy(&publish.payload).into(),
                        retain: publish.retain,
                        correlation: None,
                    }),
                    Event::Incoming(Packet::SubAck(_) | Packet::PubAck(_)) => answers.push(()),
                    _ => {}
                }
            }
        });
        own.await_answer();
        own
    }

    fn await_answer(&self) {
        self.asked.set(self.asked.get() + 1);
        self.answers.wait("the broker's answer", |answers| (answers.len() >= self.asked.get()).then_some(()));
    }

    /// At QoS 1 it returns once the broker has it.
    pub fn send(&self, topic: &str, payload: impl AsRef<[u8]>, how: Send) {
        let (topic, payload) = (full(topic), payload.as_ref().to_vec());
        match &self.client {
            Version::V5(client) => {
                let qos = if how.qos0 { QoS::AtMostOnce } else { QoS::AtLeastOnce };
                client.publish_with_properties(topic, qos, how.retain, payload, how.properties).unwrap();
            }
            Version::V311(client) => {
                client.publish(topic, rumqttc::qos(u8::from(!how.qos0)).unwrap(), how.retain, payload).unwrap();
            }
        }
        if !how.qos0 {
            self.await_answer();
        }
    }

    pub fn publish(&self, topic: &str, payload: impl AsRef<[u8]>) {
        self.send(topic, payload, Send::default());
    }

    pub fn retain(&self, topic: &str, payload: impl AsRef<[u8]>) {
        self.send(topic, payload, Send { retain: true, ..Send::default() });
    }

    /// Everything so far on a topic.
    pub fn on(&self, topic: &str) -> Vec<Received> {
        self.received.all().into_iter().filter(|message| message.topic == full(topic)).collect()
    }

    /// Waits for the message of this index on a topic.
    #[track_caller]
    pub fn nth(&self, topic: &str, index: usize) -> Received {
        let topic = full(topic);
        self.received.wait(&format!("message {index} on {topic}"), |all| {
            all.iter().filter(|message| message.topic == topic).nth(index).cloned()
        })
    }

    /// Waits for any message on a topic that passes.
    #[track_caller]
    pub fn any(&self, topic: &str, passes: impl Fn(&Value) -> bool) -> Value {
        let topic = full(topic);
        self.received.wait(&format!("a match on {topic}"), |all| {
            all.iter().filter(|message| message.topic == topic).map(Received::json).find(&passes)
        })
    }

    /// Waits until the latest message on a topic passes.
    #[track_caller]
    pub fn latest(&self, topic: &str, passes: impl Fn(&Received) -> bool) -> Received {
        let topic = full(topic);
        self.received.wait(&format!("the right latest on {topic}"), |all| {
            all.iter().rfind(|message| message.topic == topic).filter(|message| passes(message)).cloned()
        })
    }

    #[track_caller]
    pub fn reads(&self, topic: &str, payload: &str) {
        self.latest(topic, |message| message.payload == payload);
    }

    #[track_caller]
    pub fn state(&self, owner: &str, passes: impl Fn(&Value) -> bool) -> Value {
        self.latest(&format!("{owner}/state"), |message| passes(&message.json())).json()
    }

    /// Publishes on `signs/SIGN/LEAF`, and returns the sign's next ack.
    #[track_caller]
    pub fn ask(&self, sign: &str, leaf: &str, payload: impl AsRef<[u8]>) -> Value {
        let acks = format!("signs/{sign}/ack");
        let earlier = self.on(&acks).len();
        self.publish(&format!("signs/{sign}/{leaf}"), payload);
        self.nth(&acks, earlier).json()
    }

    /// The ack's status, and its reason if it has one, as in `accepted not_due`.
    #[track_caller]
    pub fn verdict(&self, sign: &str, leaf: &str, payload: impl AsRef<[u8]>) -> String {
        let ack = self.ask(sign, leaf, payload);
        ["status", "reason"].iter().filter_map(|key| ack[key].as_str()).collect::<Vec<_>>().join(" ")
    }
}
