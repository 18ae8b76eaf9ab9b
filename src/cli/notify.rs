//! `signfleet notify test`: sends a sample to each receiver, and says what it answered.

use std::path::{Path, PathBuf};

use chrono::Utc;
use clap::{Args, Subcommand};
use futures_util::future::join_all;

use super::{Outcome, output};
use crate::content::Name;
use crate::inventory::{HubFile, NotifySettings};
use crate::notify::{Notification, Origin, send};

#[derive(Subcommand)]
pub enum Command {
    /// Send a sample to each receiver, and print what it answered; the exit status is 1 if any has failed
    Test(Options),
}

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The file that has `notify` [default: hub.yaml, or else fleet.yaml]
    #[arg(long, value_name = "FILE", env = "SIGNFLEET_FLEET")]
    fleet: Option<PathBuf>,
}

/// Who is told, without any address.
pub fn describe(settings: &NotifySettings) -> String {
    let receivers = settings.receivers.iter().map(|receiver| receiver.label.as_str());
    let all: Vec<&str> = receivers.chain(settings.heartbeat.as_ref().map(|_| "a heartbeat")).collect();
    if all.is_empty() { "nobody".to_owned() } else { all.join(", ") }
}

/// The first of the files that has any receiver.
fn load(named: Option<PathBuf>) -> Result<HubFile, String> {
    let usual = || ["hub.yaml", "fleet.yaml"].into_iter().map(Path::new).filter(|path| path.exists());
    let paths: Vec<&Path> = named.as_deref().map_or_else(|| usual().collect(), |path| vec![path]);
    for path in &paths {
        let file = HubFile::load(path).map_err(|error| error.to_string())?;
        if !file.notify.receivers.is_empty() {
            return Ok(file);
        }
    }
    Err(match paths.first() {
        Some(path) => format!("{} has no receiver under `notify`", path.display()),
        None => "there is no hub.yaml or fleet.yaml here; name the file with --fleet".to_owned(),
    })
}

pub async fn run(Command::Test(options): Command) -> Outcome {
    let settings = load(options.fleet)?.notify;
    let origin = Origin { name: Name::known("test"), public_url: settings.public_url.clone() };
    let attempts = settings.receivers.iter().map(async |receiver| {
        let answer = send(receiver, &Notification::sample(Utc::now()), &origin).await;
        let verdict = if answer.has_succeeded { "ok" } else { "failed" };
        let remark = answer.remark.map(|remark| format!(": {remark}")).unwrap_or_default();
        output::print(output::printable(&format!("{}: {verdict}, {}{remark}", receiver.label, answer.summary)))?;
        Ok(answer.has_succeeded)
    });
    let outcomes: Vec<bool> = join_all(attempts).await.into_iter().collect::<Result<_, String>>()?;
    match outcomes.iter().filter(|has_succeeded| !**has_succeeded).count() {
        0 => Ok(()),
        failed => Err(format!("{failed} of {} did not take the sample", output::count(outcomes.len(), "receiver"))),
    }
}
