//! One connection without a session, for a command such as `send` or `status`.

use std::collections::VecDeque;
use std::time::Instant;

use super::client::{Client, Dialer, Event, Identity, Incoming, Publication, Refusal};
use super::fetches::Fetches;
use crate::agent::sleep_until;
use crate::inventory::Mqtt;

pub struct CliClient {
    client: Client,
    unsent: VecDeque<Publication>,
    /// Messages that `receive` has not returned yet.
    received: VecDeque<Incoming>,
    refused_filters: Vec<String>,
    fetches: Fetches,
}

impl CliClient {
    /// Returns once the subscriptions stand. It is an error if the broker refuses any.
    pub async fn connect(config: &Mqtt, filters: &[String]) -> Result<Self, String> {
        let client_id = format!("signfleet-cli-{:08x}", fastrand::u32(..));
        let identity = Identity { client_id, persistent: false, receive_maximum: 1024, will: None };
        let (client, _) = Dialer::default().connect(config, &identity).await?;
        let (unsent, received, refused_filters, fetches) = Default::default();
        let mut own = Self { client, unsent, received, refused_filters, fetches };
        let refused = own.subscribe(filters).await?;
        if !refused.is_empty() {
            return Err(format!(
                "the broker refused a subscription to {:.300}; check its access rules",
                refused.join(", ")
            ));
        }
        Ok(own)
    }

    /// Takes any number of filters, and returns those that the broker refused.
    pub async fn subscribe(&mut self, filters: &[String]) -> Result<Vec<String>, String> {
        self.client.subscribe(filters.iter().cloned().map(Into::into).collect());
        while self.client.is_subscribing() {
            self.handle_next_event().await?;
        }
        Ok(std::mem::take(&mut self.refused_filters))
    }

    /// Reads what the broker retains on these topics. Returns that, and any other message that has come meanwhile.
    pub async fn fetch_retained(&mut self, topics: Vec<String>) -> Result<VecDeque<Incoming>, String> {
        self.fetches.add(topics);
        while !self.fetches.is_done() || self.client.is_subscribing() {
            let deadline = self.fetches.advance(&mut self.client, Instant::now());
            tokio::select! {
                handled = self.handle_next_event() => handled?,
                () = sleep_until(deadline) => {}
            }
        }
        Ok(std::mem::take(&mut self.received))
    }

    /// It goes out when another method is next awaited. If the broker refuses it, that method fails.
    pub fn publish(&mut self, publication: Publication) {
        self.unsent.push_back(publication);
    }

    /// Waits until the broker has acknowledged everything that was published.
    pub async fn flush(&mut self) -> Result<(), String> {
        while !self.unsent.is_empty() || !self.client.is_all_acknowledged() {
            self.handle_next_event().await?;
        }
        Ok(())
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> Result<Incoming, String> {
        loop {
            if let Some(message) = self.received.pop_front() {
                return Ok(message);
            }
            self.handle_next_event().await?;
        }
    }

    pub async fn leave(self) {
        self.client.disconnect().await;
    }

    async fn handle_next_event(&mut self) -> Result<(), String> {
        while self.client.may_publish()
            && let Some(publication) = self.unsent.pop_front()
        {
            self.client.publish(publication);
        }
        match self.client.next().await.map_err(|failure| failure.message)? {
            Event::Message(message) => {
                if let Some(packet_id) = message.packet_id {
                    self.client.acknowledge(packet_id);
                }
                self.fetches.on_message(&message.topic);
                self.received.push_back(message);
            }
            Event::Published(Publication { topic, .. }, Some(Refusal { reason, .. })) => {
                return Err(format!("the broker refused the message for {topic} ({reason}); check its access rules"));
            }
            Event::Subscribed(answers) => {
                let refused = self.fetches.on_answers(answers).into_iter().filter(|(_, refusal)| refusal.is_some());
                self.refused_filters.extend(refused.map(|(wanted, _)| wanted.filter));
            }
            Event::Published(_, None) | Event::Progress => {}
        }
        Ok(())
    }
}
