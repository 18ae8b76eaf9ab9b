//! `signfleet run`: wires the agent to its broker, its signals and its supervisor.

use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::watch;

use super::logging::background;
use super::{FleetFile, Outcome, StateFolder, health, history, output, welcome};
use crate::agent::forecast::wear_warnings;
use crate::agent::{Agent, Direction, OWNER, Observer, Source, rollout};
use crate::content::Name;
use crate::inventory::{Fleet, default_agent_name};
use crate::line::Report;
use crate::mqtt::{self, Outbox, Topics};
use crate::notify::Notifier;
use crate::store::Store;
use crate::thread;
use crate::time::Now;
use crate::uplink::Uplink;
use crate::web::{self, LocalSource};

/// How often the inventory's file and the host's clock are looked at, since neither announces a change.
const TICK: Duration = Duration::from_secs(1);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    pub(super) fleet: FleetFile,
    #[command(flatten)]
    pub(super) state: StateFolder,
    /// This agent's name [default: the host name at the first start, then remembered]
    #[arg(long, value_name = "NAME", env = "SIGNFLEET_AGENT", value_parser = host_like_name)]
    pub(super) agent: Option<Name>,
}

/// A host name, such as a Kubernetes node's, may have dots, which become hyphens.
fn host_like_name(text: &str) -> Result<Name, String> {
    text.replace('.', "-").parse().map_err(|error: crate::input::Invalid| error.to_string())
}

fn remembered_name(store: &Store) -> Name {
    store.get(OWNER, "name").unwrap_or_else(|| {
        let name = default_agent_name();
        store.put(OWNER, "name", Some(&name));
        name
    })
}

/// Prints what virtual signs show, and logs acks and frames for debugging.
struct Terminal {
    json: bool,
}

impl Observer for Terminal {
    fn report(&self, report: &Report) {
        if let Report::Ack(ack) = report {
            tracing::debug!(sign = %ack.sign, name = ack.name, status = ?ack.status, error = ack.error, "ack");
        }
    }

    fn traffic(&self, signs: &[Name], direction: Direction, bytes: &[u8]) {
        tracing::debug!(?signs, ?direction, "{}", bytes.escape_ascii());
    }

    fn displayed(&self, sign: &Name, text: &str) {
        if self.json {
            tracing::info!(%sign, text, "a virtual sign shows");
        } else {
            let line = format!("{sign:>12} | {}\n", output::printable(&text.replace('\n', " / ")));
            background::Stream::Output.write_lines(line.as_bytes());
        }
    }
}

/// Logs what `check` would warn of, for each inventory that comes into force.
async fn warn_of_inventories(name: Name, mut fleets: watch::Receiver<Arc<Fleet>>) {
    loop {
        let (fleet, name) = (fleets.borrow_and_update().clone(), name.clone());
        if fleet.signs_of(&name).any(|sign| sign.content_check.wears) {
            let forecast = move || wear_warnings(fleet.signs_of(&name), &fleet.fallback_values());
            let warnings = tokio::task::spawn_blocking(forecast).await.unwrap_or_default();
            for (sign, warning) in &warnings {
                tracing::warn!(%sign, "{warning}");
            }
        }
        if fleets.changed().await.is_err() {
            return;
        }
    }
}

async fn pass_on_notify_settings(notifier: Option<Arc<Notifier>>, mut fleets: watch::Receiver<Arc<Fleet>>) {
    loop {
        let settings = fleets.borrow_and_update().notify.clone();
        match &notifier {
            Some(notifier) => notifier.follow(&settings),
            None if settings.is_empty() => {}
            None => tracing::warn!("`notify` and `heartbeat` take effect at the next start, since the console is off"),
        }
        if fleets.changed().await.is_err() {
            return;
        }
    }
}

/// The watchdog is fed only after every line and the store have answered.
async fn feed_watchdog(agent: Arc<Agent>, limit: Duration) {
    loop {
        agent.ping().await;
        agent.store.responds().await;
        _ = sd_notify::notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 3).await;
    }
}

/// Reloads the inventory when its file changes or SIGHUP comes, and restarts any line that has failed.
async fn follow_the_file(agent: Arc<Agent>, mut hangup: Signal) {
    loop {
        let forced = tokio::time::timeout(TICK, hangup.recv()).await.is_ok();
        agent.heal().await;
        agent.reload(forced).await;
    }
}

/// This has a task of its own, so that a slow file system cannot delay it.
async fn watch_the_clock(agent: Arc<Agent>) {
    let mut before = Now::system();
    loop {
        tokio::time::sleep(TICK).await;
        let now = Now::system();
        if now.step_since(&std::mem::replace(&mut before, now)).is_some() {
            tracing::info!("the host's clock has stepped");
            agent.host_clock_stepped().await;
        }
    }
}

pub async fn run(options: Options, json: bool) -> Outcome {
    let listen = |kind| signal(kind).map_err(|error| format!("cannot listen for signals: {error}"));
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    let hangup = listen(SignalKind::hangup())?;
    // A limit on file size must fail the write, as a full disk does, and not end the process.
    let _file_size = listen(SignalKind::from_raw(nix::sys::signal::Signal::SIGXFSZ as i32))?;
    let load = |name: &Name| Source::load(&options.fleet.path, name).map_err(|error| error.to_string());
    let likely_name = options.agent.clone().unwrap_or_else(default_agent_name);
    let source = load(&likely_name)?;
    let store = Store::open(&options.state.path()?, source.local().history)?;
    mqtt::start_embedded_broker(&source.local().mqtt).await?;
    let name = options.agent.clone().unwrap_or_else(|| remembered_name(&store));
    // The inventory's `sign.agent`, and the topics to follow, depend on the name.
    let source = if name == likely_name { source } else { load(&name)? };
    let outbox = Arc::new(Outbox::new(Topics::new(&source.local().mqtt.base_topic, &name)));
    let http = source.local().http.clone();
    let server = http.enabled.then(|| web::Server::bind(&http)).transpose()?;
    // Only now, so that a port that is taken is not held against a remote inventory.
    let taken_back = rollout::count_start(&store, source.local()).await;
    let agent = Agent::new(name, store, source);
    // The console's source also answers the hub and the notifier, so it is needed for any of them.
    let needs_source = http.enabled || agent.fleet().hub.is_some() || !agent.fleet().notify.is_empty();
    let console = needs_source.then(|| LocalSource::new(&agent, &outbox));
    let mut observers: Vec<Arc<dyn Observer>> = vec![outbox.clone(), Arc::new(Terminal { json })];
    observers.extend(console.iter().map(|source| source.observer()));
    if !json {
        output::print(welcome::text(&agent.fleet(), &agent.name, &options.fleet.path))?;
    } else if http.enabled {
        tracing::info!("the console is at {}", http.url());
    }
    let _output = background::start();
    agent.start(observers).await;
    agent.watch_start(taken_back);
    let notifier = console.clone().map(|source| Notifier::new(source));
    tokio::spawn(pass_on_notify_settings(notifier.clone(), agent.watch_fleet()));
    if let (Some(server), Some(source), Some(notifier)) = (server, &console, &notifier) {
        server.serve(&thread::start("console")?, source.clone(), notifier.clone(), web::LocalSource::routes());
    }
    health::answer_in(&options.state.path()?, agent.clone(), |agent| async move { agent.health().await });
    history::flush_on_request(&options.state.path()?, agent.clone());
    let (stop, stopped) = watch::channel(false);
    let extensions: Vec<Arc<dyn mqtt::Extension>> = vec![Uplink::start(console.as_ref(), &outbox)?];
    let mut broker = tokio::spawn(mqtt::run(agent.clone(), outbox, extensions, stopped));
    tokio::spawn(warn_of_inventories(agent.name.clone(), agent.watch_fleet()));
    sd_notify::watchdog_enabled().map(|limit| tokio::spawn(feed_watchdog(agent.clone(), limit)));
    _ = sd_notify::notify(&[NotifyState::Ready]);
    tokio::spawn(watch_the_clock(agent.clone()));
    let mut reloading = tokio::spawn(follow_the_file(agent.clone(), hangup));
    let outcome = tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        _ = &mut broker => Err("the MQTT task has failed".to_owned()),
        _ = &mut reloading => Err("the task that follows the inventory has failed".to_owned()),
    };
    reloading.abort();
    tracing::info!("stopping");
    _ = sd_notify::notify(&[NotifyState::Stopping]);
    // First, so that the lines' closing is not taken for news.
    if let Some(notifier) = &notifier {
        notifier.stop().await;
    }
    stop.send_replace(true);
    if outcome.is_ok() {
        _ = broker.await;
    }
    // With a broker connected, its session has done this already, so as to publish the last acks.
    agent.stop().await;
    agent.note_survival();
    agent.store.close();
    outcome
}
