//! The simulator's end of a pseudo-terminal or a TCP port.

use std::fs::File;
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncReadExt, Interest};
use tokio::net::{TcpListener, TcpStream};

pub struct Endpoint {
    port: String,
    kind: Kind,
}

enum Kind {
    /// The slave stays open here, or reads would fail between one user and the next.
    Pty { master: AsyncFd<File>, slave: OwnedFd, link: Option<PathBuf> },
    /// A new connection takes over from the last.
    Tcp { listener: TcpListener, connection: Option<TcpStream>, hung: Option<TcpStream> },
}

impl Endpoint {
    pub fn pty(link: Option<PathBuf>) -> Result<Self, String> {
        let open = || -> std::io::Result<(AsyncFd<File>, OwnedFd, PathBuf)> {
            let pair = nix::pty::openpty(None, None)?;
            let mut modes = tcgetattr(&pair.slave)?;
            cfmakeraw(&mut modes);
            tcsetattr(&pair.slave, SetArg::TCSANOW, &modes)?;
            fcntl(&pair.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
            let device = nix::unistd::ttyname(&pair.slave)?;
            #[allow(
                deprecated,
                reason = "its successor is unsafe, and the hazard needs a descriptor that is not owned"
            )]
            Ok((AsyncFd::new(pair.master.into())?, pair.slave, device))
        };
        let (master, slave, device) = open().map_err(|error| format!("cannot open a pseudo-terminal: {error}"))?;
        if let Some(link) = &link {
            if std::fs::read_link(link).is_ok_and(|old| old.parent() == device.parent()) {
                _ = std::fs::remove_file(link);
            }
            std::os::unix::fs::symlink(&device, link)
                .map_err(|error| format!("--pty: cannot link {}: {error}", link.display()))?;
        }
        let port = std::path::absolute(link.as_ref().unwrap_or(&device)).unwrap_or(device).display().to_string();
        Ok(Self { port, kind: Kind::Pty { master, slave, link } })
    }

    pub async fn tcp(address: SocketAddr) -> Result<Self, String> {
        let failed = |error| format!("--tcp: cannot listen on {address}: {error}");
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        let port = format!("tcp://{}", listener.local_addr().map_err(failed)?);
        Ok(Self { port, kind: Kind::Tcp { listener, connection: None, hung: None } })
    }

    /// As fleet.yaml would name it.
    pub fn port(&self) -> &str {
        &self.port
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> std::io::Result<Vec<u8>> {
        let mut buffer = [0; 4096];
        match &mut self.kind {
            Kind::Pty { master, slave, .. } => {
                let length = master.async_io(Interest::READABLE, |mut file| file.read(&mut buffer)).await?;
                // A real port forgets a killed user's claim to it, which a pseudo-terminal held open does not.
                rustix::termios::ioctl_tiocnxcl(&*slave)?;
                Ok(buffer[..length].to_vec())
            }
            Kind::Tcp { listener, connection, .. } => loop {
                let read = async {
                    match connection {
                        Some(stream) => stream.read(&mut buffer).await.unwrap_or(0),
                        None => std::future::pending().await,
                    }
                };
                tokio::select! {
                    biased;
                    length = read => match length {
                        0 => *connection = None,
                        _ => return Ok(buffer[..length].to_vec()),
                    },
                    accepted = listener.accept() => {
                        let stream = accepted?.0;
                        stream.set_nodelay(true)?;
                        *connection = Some(stream);
                    }
                }
            },
        }
    }

    /// What nobody is there to take is lost, as on a wire.
    pub fn send(&mut self, bytes: &[u8]) {
        match &mut self.kind {
            _ if bytes.is_empty() => {}
            Kind::Pty { master, .. } => _ = master.get_ref().write(bytes),
            Kind::Tcp { connection, .. } => {
                connection.iter().for_each(|stream| _ = socket2::SockRef::from(stream).send(bytes))
            }
        }
    }

    pub fn hang(&mut self) {
        if let Kind::Tcp { connection, hung, .. } = &mut self.kind {
            *hung = connection.take();
        }
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        if let Kind::Pty { link: Some(link), .. } = &self.kind {
            _ = std::fs::remove_file(link);
        }
    }
}
