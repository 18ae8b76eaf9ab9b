//! Opens a byte stream to the broker: TCP, then a proxy's tunnel, TLS and a WebSocket, as far as the settings ask.

use std::time::{Duration, Instant};

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::{proxy, tls, websocket};
use crate::inventory::{BrokerUrl, Endpoint, Mqtt};
use crate::transport::Duplex;

/// How long to wait for one stage of connecting. It doubles each time that it runs out, so that a slow link connects
/// in the end, and shrinks again once the stage is quick.
pub struct Patience {
    current: Duration,
    least: Duration,
    most: Duration,
}

impl Patience {
    fn between(least_seconds: u64, most_seconds: u64) -> Self {
        let least = Duration::from_secs(least_seconds);
        Self { current: least, least, most: Duration::from_secs(most_seconds) }
    }

    /// Takes back the latest doubling.
    pub fn halve(&mut self) {
        self.current = (self.current / 2).max(self.least);
    }

    /// The error names what was `awaited`.
    pub async fn wait<T>(&mut self, awaited: &str, stage: impl Future<Output = T>) -> Result<T, String> {
        let (started, limit) = (Instant::now(), self.current);
        let outcome = tokio::time::timeout(limit, stage).await;
        self.current = (started.elapsed() * 2).clamp(self.least, self.most);
        outcome.map_err(|_| format!("no answer within {} s, waiting for {awaited}", limit.as_secs()))
    }
}

/// A patience for each stage of connecting.
pub struct Stages {
    tcp: Patience,
    proxy: Patience,
    tls: Patience,
    websocket: Patience,
    pub connack: Patience,
}

impl Default for Stages {
    fn default() -> Self {
        Self {
            // The kernel repeats a SYN ever more slowly, so a long wait would delay the return from an outage.
            tcp: Patience::between(5, 20),
            proxy: Patience::between(10, 40),
            tls: Patience::between(10, 40),
            websocket: Patience::between(10, 40),
            connack: Patience::between(10, 40),
        }
    }
}

pub async fn open(config: &Mqtt, url: &BrokerUrl, stages: &mut Stages) -> Result<Box<dyn Duplex>, String> {
    let connector = if url.tls { Some(TlsConnector::from(tls::client_config(&config.tls)?)) } else { None };
    let tcp = match &config.proxy {
        None => connect_tcp(&url.endpoint, &mut stages.tcp).await?,
        Some(proxy) => {
            let of_proxy = |error: String| format!("proxy {}: {error}", proxy.endpoint);
            let mut tcp = connect_tcp(&proxy.endpoint, &mut stages.tcp).await.map_err(of_proxy)?;
            let tunnel = proxy::open_tunnel(&mut tcp, proxy, &url.endpoint);
            stages.proxy.wait("the tunnel", tunnel).await.flatten().map_err(of_proxy)?;
            tcp
        }
    };
    let mut stream: Box<dyn Duplex> = Box::new(tcp);
    if let Some(connector) = connector {
        let name = ServerName::try_from(url.endpoint.host.clone()).map_err(|error| format!("TLS: {error}"))?;
        let secured = stages.tls.wait("the TLS handshake", connector.connect(name, stream)).await?;
        stream = Box::new(secured.map_err(|error| format!("TLS: {error}"))?);
    }
    if let Some(address) = url.websocket_address() {
        stream = Box::new(stages.websocket.wait("the WebSocket handshake", websocket::open(stream, &address)).await??);
    }
    Ok(stream)
}

async fn connect_tcp(endpoint: &Endpoint, patience: &mut Patience) -> Result<TcpStream, String> {
    let connected = patience.wait("TCP", TcpStream::connect((endpoint.host.as_str(), endpoint.port))).await?;
    connected.and_then(|tcp| tcp.set_nodelay(true).map(|()| tcp)).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn patience_doubles_when_it_runs_out_and_shrinks_when_the_stage_is_quick() {
        let (least, most) = (Duration::from_millis(10), Duration::from_millis(40));
        let mut patience = Patience { current: least, least, most };
        for at_least in [least * 2, most, most] {
            let error = patience.wait("CONNACK", std::future::pending::<()>()).await.unwrap_err();
            assert!(error.ends_with("waiting for CONNACK") && (at_least..=most).contains(&patience.current));
        }
        let mut patience = Patience { current: Duration::from_secs(600), ..Patience::between(300, 600) };
        patience.wait("CONNACK", async {}).await.unwrap();
        assert_eq!(patience.current, patience.least);
    }
}
