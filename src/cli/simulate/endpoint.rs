//! The simulator's end of a pseudo-terminal, a TCP port or a UDP port.

use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use nix::fcntl::FlockArg;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio_serial::{SerialPort, SerialStream};

pub struct Endpoint {
    port: String,
    kind: Kind,
}

enum Kind {
    /// The slave stays open here, or reads would fail between one user and the next.
    Pty { master: SerialStream, slave: SerialStream, link: Option<PathBuf> },
    /// A new connection takes over from the last.
    Tcp { listener: TcpListener, connection: Option<TcpStream>, hung: Option<TcpStream> },
    /// Replies go to whoever sent the latest datagram.
    Udp { socket: UdpSocket, peer: Option<SocketAddr> },
}

impl Endpoint {
    pub fn pty(link: Option<PathBuf>) -> Result<Self, String> {
        let (master, slave) =
            SerialStream::pair().map_err(|error| format!("cannot open a pseudo-terminal: {error}"))?;
        let device = PathBuf::from(slave.name().ok_or("the pseudo-terminal has no name")?);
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

    pub async fn udp(address: SocketAddr) -> Result<Self, String> {
        let failed = |error| format!("--udp: cannot listen on {address}: {error}");
        let socket = UdpSocket::bind(address).await.map_err(failed)?;
        let port = format!("udp://{}", socket.local_addr().map_err(failed)?);
        Ok(Self { port, kind: Kind::Udp { socket, peer: None } })
    }

    pub fn carries_datagrams(&self) -> bool {
        matches!(self.kind, Kind::Udp { .. })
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
                let length = master.read(&mut buffer).await?;
                clear_exclusive_mode(slave)?;
                Ok(buffer[..length].to_vec())
            }
            Kind::Udp { socket, peer } => {
                let (length, sender) = socket.recv_from(&mut buffer).await?;
                *peer = Some(sender);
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

    /// If no program is connected, the bytes are lost, as they would be on a wire.
    pub fn send(&mut self, bytes: &[u8]) {
        match &mut self.kind {
            _ if bytes.is_empty() => {}
            Kind::Pty { master, .. } => _ = master.try_write(bytes),
            Kind::Udp { socket, peer } => {
                if let Some(peer) = *peer {
                    _ = socket2::SockRef::from(&*socket).send_to(bytes, &peer.into());
                }
            }
            Kind::Tcp { connection, .. } => {
                if let Some(stream) = connection {
                    _ = socket2::SockRef::from(&*stream).send(bytes);
                }
            }
        }
    }

    pub fn hang(&mut self) {
        if let Kind::Tcp { connection, hung, .. } = &mut self.kind {
            *hung = connection.take();
        }
    }
}

/// A real port leaves exclusive mode when the program that set it is killed. A pseudo-terminal that is held open here
/// does not, and would turn that program away when it starts again.
fn clear_exclusive_mode(slave: &mut SerialStream) -> std::io::Result<()> {
    // This also tries to take a shared lock, which fails for as long as the other program holds its own.
    if slave.set_exclusive(false).is_ok() {
        #[allow(deprecated, reason = "its successor can release only a lock that it took itself")]
        nix::fcntl::flock(slave.as_raw_fd(), FlockArg::Unlock)?;
    }
    Ok(())
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        if let Kind::Pty { link: Some(link), .. } = &self.kind {
            _ = std::fs::remove_file(link);
        }
    }
}
