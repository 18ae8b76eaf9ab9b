//! Sockets in the state folder, through which a command reaches the agent that is running there.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::{UnixListener, UnixStream};

/// The longest path of a socket that every platform allows.
const LONGEST_PATH: usize = 103;

/// The socket's path, and what keeps that path valid: Linux reaches a deep folder through a descriptor of it.
fn socket_path(folder: &Path, name: &str) -> std::io::Result<(PathBuf, Option<File>)> {
    let path = folder.join(name);
    if path.as_os_str().len() <= LONGEST_PATH || !cfg!(target_os = "linux") {
        return Ok((path, None));
    }
    let folder = File::open(folder)?;
    Ok((format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into(), Some(folder)))
}

/// Sends whoever connects what `answer` returns.
pub fn serve<Answer: Future<Output = Vec<u8>> + Send>(
    folder: &Path,
    name: &str,
    answer: impl Fn() -> Answer + Send + 'static,
) {
    // The store has locked the folder, so a socket that is already there is an earlier run's.
    _ = std::fs::remove_file(folder.join(name));
    let listener = match socket_path(folder, name).and_then(|(path, _folder)| UnixListener::bind(path)) {
        Ok(listener) => listener,
        Err(error) => {
            let path = folder.join(name);
            return tracing::warn!(
                "cannot create {}: {error}; commands cannot reach the agent by --state-dir",
                path.display()
            );
        }
    };
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((mut stream, _)) => _ = stream.write_all(&answer().await).await,
                // The process is most likely out of descriptors.
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
        }
    });
}

pub async fn connect(folder: &Path, name: &str) -> std::io::Result<UnixStream> {
    let (path, _folder) = socket_path(folder, name)?;
    UnixStream::connect(path).await
}
