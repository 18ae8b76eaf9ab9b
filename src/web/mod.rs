//! The HTTP server: the console, its JSON API, health and metrics. It shares the lines' thread, so
//! whatever grows with the fleet or with a payload is done in the background.

mod assets;
mod board;
mod guard;
mod metrics;
mod refusal;
mod requests;
mod server;
mod signs;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use chrono::{DateTime, Utc};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, Semaphore};

use crate::agent::health::{Condition, Health};
use crate::agent::mirror::Mirror;
use crate::agent::{Agent, Observer, Target};
use crate::inventory::{Http, Secret};
use crate::mqtt::Outbox;
use board::Board;
use refusal::Refusal;

/// Threads that the console may keep busy.
const WORKERS: usize = 2;
/// `/healthz` needs no token and wakes every line, so its answer is used again for this long.
const HEALTH_LIFETIME: Duration = Duration::from_millis(500);

pub struct Server {
    listener: TcpListener,
    console: Arc<Console>,
}

struct Console {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    board: Arc<Board>,
    mirror: Arc<Mirror>,
    token: Option<Secret>,
    started: DateTime<Utc>,
    workers: Arc<Semaphore>,
    in_progress: Arc<Semaphore>,
    health: Mutex<Option<(Instant, Health)>>,
}

impl Server {
    /// None where the inventory turns it off. It must be bound before the agent starts, to miss no report.
    pub async fn bind(config: &Http, agent: &Arc<Agent>, outbox: &Arc<Outbox>) -> Result<Option<Self>, String> {
        if !config.enabled {
            return Ok(None);
        }
        let listener = TcpListener::bind(config.listen).await.map_err(|error| {
            let remedy = "choose another `http.listen`, or set `http.enabled: false`";
            format!("the console cannot listen on {}: {error}; {remedy}", config.listen)
        })?;
        let console = Console {
            agent: agent.clone(),
            outbox: outbox.clone(),
            board: Arc::new(Board::new()),
            mirror: agent.pin_mirror(),
            token: config.token.clone(),
            started: Utc::now(),
            workers: Arc::new(Semaphore::new(WORKERS)),
            in_progress: Arc::new(Semaphore::new(requests::MAX_IN_PROGRESS)),
            health: Mutex::default(),
        };
        Ok(Some(Self { listener, console: Arc::new(console) }))
    }

    pub fn observer(&self) -> Arc<dyn Observer> {
        self.console.board.clone()
    }

    pub async fn serve(self) {
        let Self { listener, console } = self;
        let router = api()
            .route("/metrics", get(metrics::scrape))
            .route_layer(middleware::from_fn_with_state(console.clone(), guard::token))
            .route("/healthz", get(health))
            .merge(assets::routes())
            .fallback(async || Refusal::not_found("there is no such route; docs/console.md lists them"))
            .method_not_allowed_fallback(async || {
                Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "read with GET, and send a request with POST")
            })
            .layer(middleware::from_fn_with_state(console.clone(), guard::site))
            .with_state(console);
        server::serve(listener, router).await;
    }
}

fn api() -> Router<Arc<Console>> {
    let mut router = Router::new()
        .route("/api/signs", get(signs::list))
        .route("/api/signs/{target}", get(signs::detail))
        .route("/api/signs/{target}/schedule", get(signs::schedule))
        .route("/api/signs/{target}/preview", get(signs::png))
        .route("/api/pictures", get(signs::pictures));
    for (name, tree) in [("signs", Target::Sign as requests::Tree), ("groups", Target::Group)] {
        for topic in [format!("{name}/{{target}}/{{leaf}}"), format!("{name}/{{target}}/{{leaf}}/{{*name}}")] {
            let submit = post(move |console, topic, body| requests::submit(tree, console, topic, body));
            let preview = post(move |console, topic, body| requests::preview(tree, console, topic, body));
            router = router.route(&format!("/api/{topic}"), submit).route(&format!("/api/preview/{topic}"), preview);
        }
    }
    router
}

impl Console {
    async fn in_background<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        // The permit goes with the work, which a caller that hangs up does not end.
        let (permit, console) = (self.workers.clone().acquire_owned().await, self.clone());
        let work = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work(&console)
        });
        work.await.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))
    }
}

async fn health(State(console): State<Arc<Console>>) -> (StatusCode, Json<Health>) {
    let mut latest = console.health.lock().await;
    let mut health = match latest.as_ref().filter(|(at, _)| at.elapsed() < HEALTH_LIFETIME) {
        Some((_, health)) => health.clone(),
        None => {
            let health = console.agent.health().await;
            latest.insert((Instant::now(), health)).1.clone()
        }
    };
    if let (offline @ 1.., signs) = console.board.offline() {
        health.note(format!("signs offline: {offline} of {signs}"));
    }
    (if health.status == Condition::Stuck { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }, Json(health))
}
