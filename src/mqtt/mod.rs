//! Turns topics into requests, and reports into topics.
//!
//! There are three layers. `client/transport.rs` opens a byte stream, `client/` speaks MQTT over it, and `session/`
//! gives the agent's topics their meaning. [`CliClient`] and [`ServiceClient`] use the first two for other programs.

#[cfg(feature = "embedded-broker")]
mod broker;
mod cli_client;
mod client;
mod departures;
mod extension;
mod fetches;
mod filters;
mod home_assistant;
mod inbound;
mod outbox;
mod presence;
mod receipts;
mod redeliveries;
mod responses;
mod retained;
mod service_client;
mod session;
mod state_throttle;
mod topics;
mod waiting;

use std::sync::Arc;

use tokio::sync::watch;

pub use cli_client::CliClient;
pub use client::Subscription;
pub use client::{Incoming, Publication};
pub use extension::Extension;
pub use outbox::Outbox;
pub use receipts::Receipt;
pub use service_client::{Reservation, ServiceClient, ServiceEvent};
pub use topics::Topics;
pub use waiting::Precedence;

use crate::agent::Agent;
use crate::contract::AgentLeaf;
use crate::inventory::{Broker, Mqtt};
use client::{Dialer, Identity, Will};
use session::{Ending, Session, SessionState};

/// The most requests that the broker is told to have unacknowledged.
const RECEIVE_MAXIMUM: u16 = 256;

/// Starts the embedded broker, if the inventory names no other.
pub async fn start_embedded_broker(config: &Mqtt) -> Result<(), String> {
    match config.broker {
        Broker::External(_) => Ok(()),
        #[cfg(feature = "embedded-broker")]
        Broker::Embedded(address) => broker::start(address, config.username.clone().zip(config.password.clone())).await,
        #[cfg(not(feature = "embedded-broker"))]
        Broker::Embedded(_) => Err("this build has no embedded broker; set `mqtt.url`".to_owned()),
    }
}

/// The settings to connect with: the latest, unless they change what is fixed at the start.
fn current_settings(at_start: &Mqtt, agent: &Agent) -> Mqtt {
    let latest = &agent.fleet().mqtt;
    let external = [at_start, latest].iter().all(|config| matches!(config.broker, Broker::External(_)));
    if external && at_start.base_topic == latest.base_topic { latest.clone() } else { at_start.clone() }
}

fn identity(config: &Mqtt, agent: &Agent, topics: &Topics) -> Identity {
    Identity {
        client_id: config.client_id.clone().unwrap_or_else(|| format!("signfleet-{}", agent.name)),
        persistent: true,
        receive_maximum: RECEIVE_MAXIMUM,
        will: Some(Will { topic: topics.agent(AgentLeaf::Availability), at_least_once: true, retain: true }),
    }
}

/// Keeps the agent on its broker until `stop` turns true, and then disconnects in good order.
pub async fn run(
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    extensions: Vec<Arc<dyn Extension>>,
    mut stop: watch::Receiver<bool>,
) {
    let mut state = SessionState::new(agent.clone(), outbox.clone(), extensions);
    let mut dialer = Dialer::default();
    let mut last_logged_error = None;
    loop {
        let config = state.use_current_settings();
        let identity = identity(&config, &agent, &outbox.topics);
        let connected = tokio::select! {
            connected = dialer.connect(&config, &identity) => connected,
            _ = stop.changed() => return,
        };
        let error = match connected {
            Err(error) => error,
            Ok((mut client, url)) => {
                tracing::info!("connected to {url} with MQTT {}", client.version());
                last_logged_error = None;
                dialer.warn_of_limits(&client, &config);
                let (ending, said_offline) =
                    Session::new(&mut client, &mut state, &mut stop, dialer.probation()).run().await;
                if let Ending::Lost(failure) = &ending {
                    dialer.connection_lost(&mut client, failure);
                }
                // Otherwise the last will has to say it.
                if said_offline {
                    client.disconnect().await;
                }
                match ending {
                    Ending::Stopped => return,
                    Ending::Reconfigured => {
                        dialer = Dialer::default();
                        continue;
                    }
                    Ending::Lost(failure) => format!("lost {url}: {}", failure.message),
                }
            }
        };
        if last_logged_error.as_ref() != Some(&error) {
            tracing::warn!("{error}; the signs go on, and the agent keeps trying");
            last_logged_error = Some(error);
        }
        tokio::select! {
            () = dialer.wait_before_retry() => {}
            _ = stop.changed() => return,
        }
    }
}
