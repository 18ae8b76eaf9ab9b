//! The embedded broker, on a thread of its own so that its work never delays a line.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::time::Duration;

use rmqtt::context::ServerContext;
use rmqtt::hook::{Handler, HookResult, Parameter, ReturnType, Type};
use rmqtt::net::Builder;
use rmqtt::server::MqttServer;
use rmqtt::types::AuthResult;

use crate::inventory::Secret;

const MAX_PACKET: u32 = 16 * 1024 * 1024;
/// A group message draws an ack, an event and a state from every sign at once.
const MAX_QUEUE: usize = 100_000;
const MAX_IN_FLIGHT: NonZeroU16 = NonZeroU16::new(256).expect("not zero");

/// Without a lifetime of its own, the retainer takes the listener's "no expiry" to mean "at once".
const RETAINER: &str = "max_payload_size = '16MB'\nretained_message_ttl = '0s'";

/// Returns once it is listening.
pub async fn start(address: SocketAddr, credentials: Option<(String, Secret)>) -> Result<(), String> {
    let (listening, outcome) = tokio::sync::oneshot::channel();
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
    let serve = async move {
        match build(address, credentials).await {
            Ok(server) => {
                _ = listening.send(Ok(()));
                if let Err(error) = server.run().await {
                    tracing::error!("the embedded broker has stopped: {error}");
                }
            }
            Err(error) => _ = listening.send(Err(error.to_string())),
        }
    };
    std::thread::Builder::new()
        .name("broker".to_owned())
        .spawn(move || runtime.block_on(serve))
        .map_err(|error| error.to_string())?;
    outcome.await.unwrap_or_else(|_| Err("it failed to start".to_owned())).map_err(|cause| {
        format!("the embedded broker cannot listen on {address}: {cause}; choose another `mqtt.listen`, or set `mqtt.url` to use a broker that is there")
    })
}

async fn build(address: SocketAddr, credentials: Option<(String, Secret)>) -> rmqtt::Result<MqttServer> {
    let listener = Builder::new()
        .laddr(address)
        .reuseaddr(Some(true))
        .nodelay(true)
        .allow_anonymous(credentials.is_none())
        .max_packet_size(MAX_PACKET)
        .max_mqueue_len(MAX_QUEUE)
        .max_inflight(MAX_IN_FLIGHT)
        // Any other value is stamped on every message, and would count as its `ttl`.
        .message_expiry_interval(Duration::ZERO)
        .bind()?
        .tcp()?;
    let context = ServerContext::new()
        .busy_check_enable(false)
        .task_exec_workers(16)
        .plugins_config_map_add("rmqtt-retainer", RETAINER)
        .build()
        .await;
    rmqtt_retainer::register(&context, true, false).await?;
    if let Some((username, password)) = credentials {
        let hooks = context.extends.hook_mgr().register();
        hooks.add(Type::ClientAuthenticate, Box::new(PasswordCheck { username, password })).await;
        hooks.start().await;
    }
    Ok(MqttServer::new(context).listener(listener).build())
}

struct PasswordCheck {
    username: String,
    password: Secret,
}

#[async_trait::async_trait]
impl Handler for PasswordCheck {
    async fn hook(&self, parameter: &Parameter, _: Option<HookResult>) -> ReturnType {
        let admitted = matches!(parameter, Parameter::ClientAuthenticate(client)
            if client.username().is_some_and(|name| **name == *self.username)
                && client.password().is_some_and(|offered| self.password.matches(offered)));
        let verdict = if admitted { AuthResult::Allow(false, None) } else { AuthResult::BadUsernameOrPassword };
        (false, Some(HookResult::AuthResult(verdict)))
    }
}
