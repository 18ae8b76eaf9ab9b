//! Fetches `heartbeat` each minute while the host is well, so that a service outside notices when it is not.

use std::sync::Arc;
use std::time::Duration;

use super::notifier::Notifier;
use super::send::ask;
use crate::inventory::Heartbeat;

const INTERVAL: Duration = Duration::from_secs(60);
/// How often a host that is not well is asked again, so that its recovery is told at once.
const RECHECK: Duration = Duration::from_secs(1);
const LABEL: &str = "heartbeat";

/// Runs for as long as the process does, with whichever URL the file has.
pub async fn follow_settings(notifier: Arc<Notifier>) {
    let mut settings = notifier.settings.subscribe();
    loop {
        let heartbeat = settings.borrow_and_update().heartbeat.clone();
        notifier.note_outcome(LABEL, Ok(()));
        tokio::select! {
            () = beat(&notifier, heartbeat.as_ref()) => {}
            _ = async { settings.wait_for(|new| new.heartbeat != heartbeat).await.is_ok() } => {}
        }
    }
}

async fn beat(notifier: &Notifier, heartbeat: Option<&Heartbeat>) {
    let Some(Heartbeat { url, access }) = heartbeat else { return std::future::pending().await };
    loop {
        while !notifier.host.is_well().await {
            tokio::time::sleep(RECHECK).await;
        }
        let next = tokio::time::Instant::now() + INTERVAL;
        let answer = ask(url, access, |client| client.get(url.expose().clone())).await;
        notifier.note_outcome(LABEL, if answer.has_succeeded { Ok(()) } else { Err(answer.summary) });
        tokio::time::sleep_until(next).await;
    }
}
