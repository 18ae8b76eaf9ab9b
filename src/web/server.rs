//! Accepts connections, with or without TLS, and limits their number, since the lines need descriptors too.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::tls::Certificate;

/// Further connections wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 256;
/// The time allowed for a TLS handshake, and for a request's headers. It also closes an idle connection.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BUFFER: usize = 64 * 1024;

/// The address that a request came from. Every request has it as an extension.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

pub async fn serve(listener: TcpListener, certificate: Option<Arc<Certificate>>, router: Router) {
    let free_connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = free_connections.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, address)) => {
                let peer = Peer(address.ip().to_canonical());
                let (certificate, router) = (certificate.clone(), router.clone());
                tokio::spawn(async move {
                    serve_connection(stream, certificate, peer, router).await;
                    drop(permit);
                });
            }
            Err(error) => {
                tracing::debug!("the console cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve_connection(stream: TcpStream, certificate: Option<Arc<Certificate>>, peer: Peer, router: Router) {
    _ = stream.set_nodelay(true);
    let Some(certificate) = certificate else { return serve_http(stream, peer, router).await };
    match tokio::time::timeout(HEADER_TIMEOUT, certificate.acceptor().await.accept(stream)).await {
        Ok(Ok(stream)) => serve_http(stream, peer, router).await,
        Ok(Err(error)) => tracing::debug!("a TLS handshake with {} has failed: {error}", peer.0),
        Err(_) => tracing::debug!("a TLS handshake with {} has timed out", peer.0),
    }
}

async fn serve_http(stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer, router: Router) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_BUFFER);
    let service = Router::new().fallback_service(router).layer(Extension(peer));
    _ = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)).await;
}
