//! Topics to requests, and reports back out.

#[cfg(feature = "embedded-broker")]
mod broker;
mod cli_client;
mod client;
mod home_assistant;
mod inbound;
mod outbox;
mod presence;
mod receipts;
mod session;
mod subscriptions;
mod tls;
mod topics;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

pub use cli_client::CliClient;
pub use outbox::Outbox;
pub use topics::Topics;

use crate::agent::Agent;
use crate::inventory::{Broker, Mqtt};
use client::{Client, Identity};
use session::{Ending, Session, SessionState};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// Starts the embedded broker, if the inventory names no other.
pub async fn start_embedded_broker(config: &Mqtt) -> Result<(), String> {
    match config.broker {
        Broker::External { .. } => Ok(()),
        #[cfg(feature = "embedded-broker")]
        Broker::Embedded(address) => broker::start(address, config.username.clone().zip(config.password.clone())).await,
        #[cfg(not(feature = "embedded-broker"))]
        Broker::Embedded(_) => Err("this build has no embedded broker; set `mqtt.url`".to_owned()),
    }
}

/// The settings to connect with: the latest, unless they change what is fixed at the start.
fn current(started: &Mqtt, agent: &Agent) -> Mqtt {
    let latest = &agent.fleet().mqtt;
    let external = [started, latest].iter().all(|config| matches!(config.broker, Broker::External { .. }));
    if external && started.base_topic == latest.base_topic { latest.clone() } else { started.clone() }
}

/// Keeps the agent on its broker until `stop` turns true, and then says goodbye.
pub async fn run(agent: Arc<Agent>, outbox: Arc<Outbox>, mut stop: watch::Receiver<bool>) {
    let started = agent.fleet().mqtt.clone();
    let mut state = SessionState::new(agent.clone(), outbox.clone());
    let (mut retry, mut last_logged_error) = (Duration::ZERO, None);
    loop {
        let config = current(&started, &agent);
        let id = config.client_id.clone().unwrap_or_else(|| format!("signfleet-{}", agent.name));
        let identity = Identity { id, will_topic: Some(outbox.topics.agent("availability")) };
        let attempt = Instant::now();
        let connected = tokio::select! {
            connected = Client::connect(&config, &identity) => connected,
            _ = stop.changed() => return,
        };
        let error = match connected {
            Err(error) => format!("cannot connect to {}: {error}", config.broker),
            Ok(client) => {
                tracing::info!("connected to {} with MQTT {}", config.broker, client.version());
                last_logged_error = None;
                let ending =
                    Session::new(client, &mut state).run(&mut stop, || current(&started, &agent) != config).await;
                agent.set_broker_connected(false);
                if attempt.elapsed() > LONGEST_RETRY {
                    retry = Duration::ZERO;
                }
                match ending {
                    Ending::Stopped => return,
                    Ending::Reconfigured => continue,
                    Ending::Lost(error) => format!("lost {}: {error}", config.broker),
                }
            }
        };
        if last_logged_error.as_ref() != Some(&error) {
            tracing::warn!("{error}; the signs go on, and the agent keeps trying");
            last_logged_error = Some(error);
        }
        retry = (retry * 2).clamp(FIRST_RETRY, LONGEST_RETRY);
        // The jitter keeps a whole fleet from returning to a restarted broker at once.
        let next = (attempt + retry.mul_f64(1.0 - fastrand::f64() / 4.0)).max(Instant::now() + FIRST_RETRY / 2);
        tokio::select! {
            () = tokio::time::sleep_until(next.into()) => {}
            _ = stop.changed() => return,
        }
    }
}
