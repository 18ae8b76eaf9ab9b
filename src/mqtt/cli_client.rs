//! A short visit to the broker by a command such as `send` or `status`.

use bytes::Bytes;

use super::client::{Client, Event, Identity, Incoming, Publication, Refusal, Subscription};
use crate::inventory::Mqtt;

pub struct CliClient {
    client: Client,
    /// Messages that came while a subscription was awaited.
    early: std::collections::VecDeque<(String, Bytes)>,
}

impl CliClient {
    /// Returns once the subscriptions stand.
    pub async fn connect(config: &Mqtt, filters: &[String]) -> Result<Self, String> {
        let identity = Identity { id: format!("signfleet-cli-{:08x}", fastrand::u32(..)), will_topic: None };
        let mut client = Client::connect(config, &identity)
            .await
            .map_err(|error| format!("cannot connect to {}: {error}", config.broker))?;
        let wanted: Vec<_> =
            filters.iter().map(|filter| Subscription { filter: filter.clone(), retain_as_published: false }).collect();
        client.subscribe(&wanted);
        let mut cli_client = Self { client, early: Default::default() };
        loop {
            match cli_client.next().await? {
                Event::Subscribed(granted) if granted.contains(&false) => {
                    return Err(format!(
                        "the broker refused a subscription to {}; check its access rules",
                        filters.join(", ")
                    ));
                }
                Event::Subscribed(_) => return Ok(cli_client),
                Event::Message(message) => cli_client.early.push_back((message.topic, message.payload)),
                _ => {}
            }
        }
    }

    async fn next(&mut self) -> Result<Event, String> {
        let event = self.client.next().await.map_err(|failure| failure.message)?;
        if let Event::Message(Incoming { packet_id: Some(packet_id), .. }) = event {
            self.client.acknowledge(packet_id);
        }
        Ok(event)
    }

    /// It goes out when `receive` is next awaited.
    pub fn publish(&mut self, topic: String, payload: Bytes) {
        self.client.publish(Publication::new(topic, payload));
    }

    /// The next message's topic and payload. Safe to cancel.
    pub async fn receive(&mut self) -> Result<(String, Bytes), String> {
        loop {
            if let Some(message) = self.early.pop_front() {
                return Ok(message);
            }
            match self.next().await? {
                Event::Message(message) => return Ok((message.topic, message.payload)),
                Event::Acknowledged { refusal: Some(Refusal { reason, .. }), .. } => {
                    return Err(format!("the broker refused the message ({reason}); check its access rules"));
                }
                _ => {}
            }
        }
    }

    pub async fn leave(self) {
        self.client.disconnect().await;
    }
}
