//! Accepts connections, with or without TLS, and closes those whose clients stall.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::{Extension, Router, middleware};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_io_timeout::TimeoutStream;

use super::connections::{Connection, Connections};
use super::tls::Certificate;

/// The time allowed for a TLS handshake, and for a request's headers. It also closes an idle connection.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// A client that takes no byte of its answer for this long is closed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BUFFER: usize = 64 * 1024;

/// The address that a request came from. Every request has it as an extension.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

pub async fn serve(listener: TcpListener, certificate: Option<Arc<Certificate>>, router: Router) {
    let mut connections = Connections::default();
    loop {
        match listener.accept().await {
            Ok((stream, address)) => {
                let (peer, connection) = (Peer(address.ip().to_canonical()), connections.admit().await);
                let (certificate, router) = (certificate.clone(), with_extensions(&router, peer, &connection));
                tokio::spawn(async move {
                    tokio::select! {
                        () = serve_connection(stream, certificate, peer, router) => {}
                        () = connection.must_close() => tracing::debug!("closing a connection of {} for a new one", peer.0),
                    }
                });
            }
            Err(error) => {
                tracing::debug!("the console cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

fn with_extensions(router: &Router, peer: Peer, connection: &Arc<Connection>) -> Router {
    let begin_request = async |Extension(connection): Extension<Arc<Connection>>, request: Request| {
        connection.begin_request();
        request
    };
    let router = Router::new().fallback_service(router.clone()).layer(middleware::map_request(begin_request));
    router.layer(Extension(peer)).layer(Extension(connection.clone()))
}

async fn serve_connection(stream: TcpStream, certificate: Option<Arc<Certificate>>, peer: Peer, router: Router) {
    _ = stream.set_nodelay(true);
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(WRITE_TIMEOUT));
    let stream = Box::pin(stream);
    let Some(certificate) = certificate else { return serve_http(stream, router).await };
    match tokio::time::timeout(HEADER_TIMEOUT, certificate.acceptor().await.accept(stream)).await {
        Ok(Ok(stream)) => serve_http(stream, router).await,
        Ok(Err(error)) => tracing::debug!("a TLS handshake with {} has failed: {error}", peer.0),
        Err(_) => tracing::debug!("a TLS handshake with {} has timed out", peer.0),
    }
}

async fn serve_http(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_BUFFER);
    _ = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).await;
}
