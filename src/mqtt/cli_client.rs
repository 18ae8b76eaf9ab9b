//! A connection without a session, for a command such as `send` or `status`.

use std::collections::VecDeque;
use std::time::Instant;

use super::client::{Client, Dialer, Event, Failure, Identity, Incoming, Publication, Refusal};
use super::fetches::Fetches;
use crate::agent::sleep_until;
use crate::inventory::Mqtt;

pub struct CliClient {
    client: Client,
    dialer: Dialer,
    config: Mqtt,
    identity: Identity,
    /// Those that `subscribe` has been given and the broker has not refused, for a new connection.
    filters: Vec<String>,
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
        let mut dialer = Dialer::default();
        let (client, _) = dialer.connect(config, &identity).await?;
        let (unsent, received, refused_filters, fetches) = Default::default();
        let mut own = Self {
            client,
            dialer,
            config: config.clone(),
            identity,
            filters: Vec::new(),
            unsent,
            received,
            refused_filters,
            fetches,
        };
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
        self.filters.extend_from_slice(filters);
        while self.client.is_subscribing() {
            if let Err(failure) = self.handle_next_event().await {
                self.connect_again_at_a_pace(failure).await?;
            }
        }
        self.filters.retain(|filter| !self.refused_filters.contains(filter));
        Ok(std::mem::take(&mut self.refused_filters))
    }

    /// Only a hang-up over the rate of subscriptions is worth a new connection. That one is paced, so it is the last.
    async fn connect_again_at_a_pace(&mut self, failure: Failure) -> Result<(), String> {
        if !self.client.was_subscribing_fast() || !self.client.take_unacknowledged().is_empty() {
            return Err(failure.message);
        }
        self.dialer.connection_lost(&mut self.client, &failure);
        (self.client, _) = self.dialer.connect(&self.config, &self.identity).await?;
        self.refused_filters.clear();
        self.fetches.start_batch_again();
        self.client.subscribe(self.filters.iter().cloned().map(Into::into).collect());
        Ok(())
    }

    /// Reads what the broker retains on these topics. Returns that, and any other message that has come meanwhile.
    pub async fn fetch_retained(&mut self, topics: Vec<String>) -> Result<VecDeque<Incoming>, String> {
        self.fetches.add(topics);
        while !self.fetches.is_done() || self.client.is_subscribing() {
            let deadline = self.fetches.advance(&mut self.client, Instant::now());
            let handled = tokio::select! {
                handled = self.handle_next_event() => handled,
                () = sleep_until(deadline) => Ok(()),
            };
            if let Err(failure) = handled {
                self.connect_again_at_a_pace(failure).await?;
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
            self.handle_next_event().await.map_err(|failure| failure.message)?;
        }
        Ok(())
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> Result<Incoming, String> {
        loop {
            if let Some(message) = self.received.pop_front() {
                return Ok(message);
            }
            self.handle_next_event().await.map_err(|failure| failure.message)?;
        }
    }

    pub async fn leave(self) {
        self.client.disconnect().await;
    }

    async fn handle_next_event(&mut self) -> Result<(), Failure> {
        while self.client.may_publish()
            && let Some(publication) = self.unsent.pop_front()
        {
            self.client.publish(publication);
        }
        match self.client.next().await? {
            Event::Message(message) => {
                if let Some(packet_id) = message.packet_id {
                    self.client.acknowledge(packet_id);
                }
                self.fetches.on_message(&message.topic);
                self.received.push_back(message);
            }
            Event::Published(Publication { topic, .. }, Some(Refusal { reason, .. })) => {
                return Err(
                    format!("the broker refused the message for {topic} ({reason}); check its access rules").into()
                );
            }
            Event::NotRetained(Publication { topic, .. }) => {
                return Err(
                    format!("the broker has no room to retain the message for {topic}; check its quotas").into()
                );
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
