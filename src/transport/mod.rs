//! A line's bytes, over a serial port, raw TCP, UDP, RFC 2217 or simulated signs.

mod datagrams;
mod network;
#[cfg(target_os = "linux")]
mod rs485;
mod serial;
mod serial_port;
mod simulated;
mod stream;
pub mod telnet;

use datagrams::Datagrams;
pub use serial_port::wait_for_closes;
pub use simulated::SimulatedLine;
pub use stream::Duplex;
use stream::Stream;

use crate::inventory::{Port, Wiring};

/// An open line. Dropping it never blocks: a serial port is closed on another thread.
pub enum Connection {
    Stream(Stream),
    Datagrams(Datagrams),
    Simulated(SimulatedLine),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Activity {
    Received(Vec<u8>),
    /// The port has now taken everything that `send` left waiting.
    Written,
}

/// Opens a real port. The error is a sentence for an operator.
pub async fn open(wiring: &Wiring) -> Result<Connection, String> {
    let opened = match (&wiring.port, wiring.serial) {
        (Port::Serial(path), Some(settings)) => {
            serial::open(path, settings, wiring.rs485_rts).await.map(Connection::Stream)
        }
        (Port::Rfc2217(endpoint), Some(settings)) => {
            network::open_rfc2217(endpoint, settings).await.map(Connection::Stream)
        }
        (Port::Tcp(endpoint), _) => network::open(endpoint).await.map(Connection::Stream),
        (Port::Udp(endpoint), _) => Datagrams::open(endpoint).await.map(Connection::Datagrams),
        (Port::Virtual(_), _) => Err("a virtual port exists only inside an agent".to_owned()),
        (Port::Serial(_) | Port::Rfc2217(_), None) => Err("this protocol needs a tcp:// port".to_owned()),
    };
    opened.map_err(|cause| format!("cannot open {}: {cause}", wiring.port))
}

impl Connection {
    /// Writes at once what the port will take, and returns whether that was all.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        match self {
            Self::Stream(stream) => stream.send(bytes),
            Self::Datagrams(socket) => {
                socket.send(bytes);
                true
            }
            Self::Simulated(line) => {
                line.send(bytes);
                true
            }
        }
    }

    /// Safe to cancel. After an error the connection is of no more use.
    pub async fn next(&mut self) -> Result<Activity, String> {
        match self {
            Self::Stream(stream) => stream.next().await,
            Self::Datagrams(socket) => socket.receive().await.map(Activity::Received),
            Self::Simulated(line) => Ok(Activity::Received(line.receive().await)),
        }
    }
}
