//! `signfleet hub`: wires the hub to its file, its console, its signals and its supervisor.

mod demo;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{Outcome, health, output, usual_state_folder};
use crate::agent::health::Condition;
use crate::hub::{self, Hub, HubSource, StoredHub};
use crate::inventory::{Broker, Document, HubFile, unreadable_tls_files};
use crate::notify::Notifier;
use crate::{mqtt, thread, web};
use demo::Demo;

/// How often the hub's file is read, since nothing announces a change to it.
const TICK: Duration = Duration::from_secs(1);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The hub's settings; the file needs only `mqtt` and `http` [default: hub.yaml]
    #[arg(long, value_name = "FILE", env = "SIGNFLEET_FLEET")]
    fleet: Option<PathBuf>,
    /// Where the hub keeps its state [default: signfleet-hub in the platform's state folder]
    #[arg(long, value_name = "DIR", env = "SIGNFLEET_STATE_DIR")]
    state_dir: Option<PathBuf>,
    /// Start a few shops of virtual signs too, with no set-up, and keep nothing afterwards
    #[arg(long)]
    demo: bool,
    /// Only validate the file
    #[arg(long, conflicts_with = "demo")]
    check: bool,
}

pub async fn run(options: Options, json: bool) -> Outcome {
    if options.demo {
        let mut demo = Demo::prepare(options.fleet.as_deref(), options.state_dir.as_deref())?;
        let (path, folder) = (demo.hub_file.clone(), demo.hub_folder());
        return serve(&path, &folder, json, |hub, file| demo.open_shops(hub, file)).await;
    }
    let path = options.fleet.unwrap_or_else(|| "hub.yaml".into());
    if !path.exists() {
        return Err(format!("{}: no such file; name it with --fleet, or try `signfleet hub --demo`", path.display()));
    }
    if options.check {
        let file = load(&path)?.1;
        let warnings = file.warnings.iter().cloned().chain(unreadable_tls_files(&file.mqtt, &file.http));
        let warnings = warnings.map(|warning| format!("\nwarning: {}", output::printable(&warning)));
        return output::print(describe(&file) + &warnings.collect::<String>());
    }
    let folder = options.state_dir.map_or_else(|| usual_state_folder("signfleet-hub"), Ok)?;
    serve(&path, &folder, json, |_, _| Ok(())).await
}

fn load(path: &Path) -> Result<(Document, HubFile), String> {
    let document = Document::read(path).map_err(|error| error.to_string())?;
    let file = resolve(&document)?;
    Ok((document, file))
}

fn resolve(document: &Document) -> Result<HubFile, String> {
    let file = HubFile::of(document).map_err(|error| error.to_string())?;
    if !file.http.enabled {
        return Err(format!(
            "{}: a hub is of no use without its console; remove `http.enabled`",
            document.path.display()
        ));
    }
    Ok(file)
}

fn describe(file: &HubFile) -> String {
    let embedded = if matches!(file.mqtt.broker, Broker::Embedded(_)) { " (embedded)" } else { "" };
    let users = match file.http.users.len() {
        _ if file.http.is_open() => "none, so anyone on this host is an admin".to_owned(),
        count if file.http.proxy_auth.is_some() => format!("{count}, and those that the proxy signs in"),
        count => count.to_string(),
    };
    let names =
        |label: &str, names: Vec<&str>| (!names.is_empty()).then(|| format!("\n  {label} {}", names.join(", ")));
    let forms = names("Forms:   ", file.forms.iter().map(|form| &*form.name).collect()).unwrap_or_default();
    let scenes = names("Scenes:  ", file.scenes.iter().map(|scene| &*scene.name).collect()).unwrap_or_default();
    let (broker, console, notified) = (&file.mqtt.broker, file.http.url(), super::notify::describe(&file.notify));
    format!(
        "  Broker:   {broker}{embedded}\n  Console:  {console}\n  Users:    {users}\n  Notifies: {notified}{forms}{scenes}"
    )
}

/// Follows edits of the hub's file. Its broker and its port stay as they are while the hub runs.
struct FileWatch {
    /// The file as it was at the start.
    started_with: HubFile,
    notifier: Arc<Notifier>,
    path: PathBuf,
    applied: Result<Document, String>,
    /// At the previous look. An edit is applied only once the file has stopped changing.
    seen: Result<Document, String>,
}

impl FileWatch {
    /// `forced` applies the file even if it has not changed, so that the token files are read again.
    fn poll(&mut self, hub: &Hub, forced: bool) {
        let current = Document::read(&self.path).map_err(|error| error.to_string());
        let is_settled = std::mem::replace(&mut self.seen, current.clone()) == current;
        if !forced && (!is_settled || current == self.applied) {
            return;
        }
        self.applied = current.clone();
        match current.and_then(|document| resolve(&document)) {
            // A file that is half written is valid, and must not open the console to everyone.
            Ok(file) if file.http.is_open() && !self.started_with.http.is_open() => {
                let error = "the file has no users any more; restart the hub if that is meant".to_owned();
                tracing::error!("{error}");
                hub.reload(Err(error));
            }
            Ok(file) => {
                if file.mqtt != self.started_with.mqtt || self.started_with.http.needs_restart_for(&file.http) {
                    tracing::warn!("changes to the broker, the port or TLS take effect at the next start");
                }
                tracing::info!("applying the users, forms, scenes and notifications of {}", self.path.display());
                self.notifier.follow(&file.notify);
                hub.reload(Ok(&file));
            }
            Err(error) => {
                tracing::error!("{error}; the previous settings stay in force");
                hub.reload(Err(error));
            }
        }
    }
}

async fn feed_watchdog(hub: Arc<Hub>, limit: Duration) {
    loop {
        if hub.health().await.status != Condition::Stuck {
            _ = sd_notify::notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(limit / 3).await;
    }
}

/// `on_started` is called once the broker and the console are there.
async fn serve(
    path: &Path,
    folder: &Path,
    json: bool,
    on_started: impl FnOnce(&Arc<Hub>, &HubFile) -> Outcome,
) -> Outcome {
    let listen = |kind| signal(kind).map_err(|error| format!("cannot listen for signals: {error}"));
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    let mut hangup = listen(SignalKind::hangup())?;
    // A limit on file size must fail the write, as a full disk does, and not end the process.
    let _file_size = listen(SignalKind::from_raw(nix::sys::signal::Signal::SIGXFSZ as i32))?;
    let (document, file) = load(path)?;
    let stored = StoredHub::open(folder)?;
    let server = web::Server::bind(&file.http)?;
    mqtt::start_embedded_broker(&file.mqtt).await?;
    let hub = stored.start(&file);
    let source = Arc::new(HubSource(hub.clone()));
    let notifier = Notifier::new(source.clone());
    notifier.follow(&file.notify);
    server.serve(&thread::start("console")?, source, notifier.clone(), hub::routes(hub.clone()));
    health::answer_in(folder, hub.clone(), |hub| async move { hub.health().await });
    on_started(&hub, &file)?;
    if json {
        tracing::info!("the console is at {}", file.http.url());
    } else {
        output::print(format!(
            "signfleet {} is running as a hub. Ctrl-C stops it.\n{}",
            env!("CARGO_PKG_VERSION"),
            describe(&file)
        ))?;
    }
    if let Some(limit) = sd_notify::watchdog_enabled() {
        tokio::spawn(feed_watchdog(hub.clone(), limit));
    }
    _ = sd_notify::notify(&[NotifyState::Ready]);
    let mut watch = FileWatch {
        started_with: file,
        notifier: notifier.clone(),
        path: path.to_owned(),
        applied: Ok(document.clone()),
        seen: Ok(document),
    };
    loop {
        let forced = tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => true,
            () = tokio::time::sleep(TICK) => false,
        };
        let hub = hub.clone();
        let poll = tokio::task::spawn_blocking(move || {
            watch.poll(&hub, forced);
            watch
        });
        watch = poll.await.map_err(|error| error.to_string())?;
    }
    tracing::info!("stopping");
    _ = sd_notify::notify(&[NotifyState::Stopping]);
    notifier.stop().await;
    hub.stop().await;
    Ok(())
}
