//! Keeps the console's work away from the lines, and from the thread that reads a hub's reports.

use std::sync::{Arc, LazyLock};

use axum::http::StatusCode;
use tokio::sync::Semaphore;

use super::Refusal;
use crate::contract::RequestKind;

/// How many threads `on_worker` may keep busy. Alerts have as many again to themselves.
const WORKERS: usize = 2;

static FREE_WORKERS: LazyLock<Arc<Semaphore>> = LazyLock::new(|| Arc::new(Semaphore::new(WORKERS)));
static FREE_ALERT_WORKERS: LazyLock<Arc<Semaphore>> = LazyLock::new(|| Arc::new(Semaphore::new(WORKERS)));

/// Runs work that grows with the fleet or with a payload, so that other requests are served meanwhile.
pub async fn on_worker<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
    on_one_of(&FREE_WORKERS, work).await
}

/// The same, for work that a request of this kind waits for before it is sent.
pub async fn on_worker_for<T: Send + 'static>(
    kind: RequestKind,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    on_one_of(if kind == RequestKind::Alert { &FREE_ALERT_WORKERS } else { &FREE_WORKERS }, work).await
}

async fn on_one_of<T: Send + 'static>(
    workers: &Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    // The permit moves into the work, because the work goes on even if the caller hangs up.
    let permit = workers.clone().acquire_owned().await;
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    work.await.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))
}
