//! Keeps the console's work away from the lines, and from the thread that reads a hub's reports.

use std::sync::{Arc, LazyLock};

use axum::http::StatusCode;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Refusal;

/// How many threads `on_worker` may keep busy.
const WORKERS: usize = 2;

static FREE_WORKERS: LazyLock<Arc<Semaphore>> = LazyLock::new(|| Arc::new(Semaphore::new(WORKERS)));

/// Starts the console's own thread, which runs for as long as the process does.
pub fn start_console_thread() -> Result<Handle, String> {
    let describe = |error: std::io::Error| format!("cannot start the console's thread: {error}");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(describe)?;
    let handle = runtime.handle().clone();
    let run = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name("console".to_owned()).spawn(run).map_err(describe)?;
    Ok(handle)
}

/// Runs work that grows with the fleet or with a payload, so that other requests are served meanwhile.
pub async fn on_worker<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
    // The permit moves into the work, because the work goes on even if the caller hangs up.
    let permit = FREE_WORKERS.clone().acquire_owned().await;
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    work.await.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))
}
