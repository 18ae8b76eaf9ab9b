//! The HTTP server: the console, its JSON API, health and metrics.
//!
//! An agent and a hub serve the same routes, each from its own [`ConsoleSource`]. The server has a thread of
//! its own, so no request can delay a line.

mod access;
mod answers;
mod assets;
mod audit;
mod body;
mod connections;
mod local;
mod order;
mod places;
mod refusal;
pub mod report;
mod routes;
mod server;
pub mod source;
mod standing;
mod threads;
mod tls;

use std::sync::Arc;

use axum::Router;
use chrono::{DateTime, Utc};
use tokio::runtime::Handle;

pub use access::Caller;
pub use answers::{AnsweredAck, Answers, StandIn};
pub use audit::{AuditEntry, AuditOutcome};
pub use body::read_body;
pub use local::LocalSource;
pub use order::natural_order;
pub use places::{Place, Urgency};
pub use refusal::Refusal;
pub use source::ConsoleSource;
pub use standing::{StandingKind, StandingPart};
pub use threads::{on_worker, on_worker_for};

use crate::inventory::Http;
use crate::notify::Notifier;
use access::Authenticator;
use places::Places;
use tls::Certificate;

/// What every route is given.
pub struct Console {
    pub source: Arc<dyn ConsoleSource>,
    notifier: Arc<Notifier>,
    authenticator: Authenticator,
    started: DateTime<Utc>,
    places: Places,
}

impl Console {
    fn has_users(&self) -> bool {
        !self.source.users().is_empty() || self.source.proxy_auth().is_some()
    }

    /// A request counts as in progress for as long as it holds its place.
    pub async fn take_place(&self, caller: &Caller, urgency: Urgency) -> Result<Arc<Place>, Refusal> {
        self.places.take(caller.name(), urgency).await
    }

    async fn end_sessions_of_removed_users(self: Arc<Self>) {
        self.source.follow_users(&|| self.authenticator.end_sessions_of_all_but(&self.source.users())).await;
    }
}

/// A port that is open, and not yet served.
pub struct Server {
    listener: std::net::TcpListener,
    certificate: Option<Arc<Certificate>>,
    started_without_users: bool,
}

impl Server {
    /// Opens the port and reads the certificate, so that a mistake in either stops the start.
    pub fn bind(config: &Http) -> Result<Self, String> {
        let certificate = config.tls.as_ref().map(Certificate::load).transpose()?.map(Arc::new);
        let listener = std::net::TcpListener::bind(config.listen)
            .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
            .map_err(|error| {
                let remedy = "choose another `http.listen`, or on an agent set `http.enabled: false`";
                format!("the console cannot listen on {}: {error}; {remedy}", config.listen)
            })?;
        Ok(Self { listener, certificate, started_without_users: config.is_open() })
    }

    /// Serves on the console's thread. `own_routes` are the source's own; they need a signed-in [`Caller`] too.
    pub fn serve(
        self,
        thread: &Handle,
        source: Arc<dyn ConsoleSource>,
        notifier: Arc<Notifier>,
        own_routes: Router<Arc<Console>>,
    ) {
        let console = Arc::new(Console {
            source,
            notifier,
            authenticator: Authenticator::new(self.started_without_users),
            started: Utc::now(),
            places: Places::default(),
        });
        thread.spawn(console.clone().end_sessions_of_removed_users());
        let router = routes::router(console, own_routes);
        thread.spawn(async move {
            match tokio::net::TcpListener::from_std(self.listener) {
                Ok(listener) => server::serve(listener, self.certificate, router).await,
                Err(error) => tracing::error!("the console cannot serve its port: {error}"),
            }
        });
    }
}
