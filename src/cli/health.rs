//! `signfleet health`, and the socket in the state folder that answers it. The socket works with the
//! console turned off and with a broken fleet.yaml, and an image needs no curl for it.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{FleetFile, Outcome, StateFolder, output};
use crate::agent::health::{Condition, Health, PATIENCE};
use crate::agent::socket;
use crate::inventory::HubFile;
use crate::json;

const SOCKET: &str = "health.sock";
const LONGEST_ANSWER: u64 = 64 * 1024;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    #[command(flatten)]
    state: StateFolder,
}

/// Answers on the socket with what `check` finds of `subject`, which is an agent or a hub.
pub fn answer_in<Subject: Send + Sync + 'static, Check: Future<Output = Health> + Send + 'static>(
    folder: &Path,
    subject: Arc<Subject>,
    check: fn(Arc<Subject>) -> Check,
) {
    socket::serve(folder, SOCKET, move || {
        let health = check(subject.clone());
        async move { json::text(&health.await).into_bytes() }
    });
}

async fn read_all(stream: impl AsyncRead + Unpin) -> std::io::Result<String> {
    let mut answer = String::new();
    stream.take(LONGEST_ANSWER).read_to_string(&mut answer).await.map(|_| answer)
}

async fn ask_socket(folder: &Path) -> std::io::Result<String> {
    read_all(socket::connect(folder, SOCKET).await?).await
}

async fn ask_console(address: SocketAddr) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    stream.write_all(format!("GET /healthz HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes()).await?;
    let response = read_all(stream).await?;
    Ok(response.split_once("\r\n\r\n").unwrap_or_default().1.to_owned())
}

pub async fn run(options: Options) -> Outcome {
    // A state folder names one agent beyond doubt; without one, the file's console is the better guess.
    let file = options.state.state_dir.is_none().then(|| HubFile::load(&options.fleet.path).ok()).flatten();
    // A certificate seldom names the loopback address, so a console with TLS is asked through the socket.
    let console =
        file.map(|file| file.http).filter(|http| http.enabled && http.tls.is_none()).map(|http| http.address());
    let limit = PATIENCE + Duration::from_secs(2);
    let (place, answer) = match console {
        Some(address) => (format!("http://{address}/healthz"), tokio::time::timeout(limit, ask_console(address)).await),
        None => {
            let folder = options.state.path()?;
            (folder.join(SOCKET).display().to_string(), tokio::time::timeout(limit, ask_socket(&folder)).await)
        }
    };
    let answer = answer.map_err(|_| format!("the agent at {place} has not answered within {} s", limit.as_secs()))?;
    let answer = answer
        .map_err(|error| format!("no agent answers at {place}: {error}; if one is running, give its --state-dir"))?;
    let health: Health =
        serde_json::from_str(&answer).map_err(|_| format!("what answers at {place} is not a signfleet agent"))?;
    let problems = output::printable(&health.problems.join("; "));
    match health.status {
        Condition::Ok => output::print("ok"),
        Condition::Degraded => output::print(format!("degraded: {problems}")),
        Condition::Stuck => Err(format!("stuck: {problems}")),
    }
}
