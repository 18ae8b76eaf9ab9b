//! A line's bytes, over a serial port, raw TCP, RFC 2217 or simulated signs.

mod network;
mod serial;
mod serial_port;
mod simulated;
mod stream;
pub mod telnet;

pub use serial_port::wait_for_closes;
pub use simulated::SimulatedLine;
pub use stream::Duplex;
use stream::Stream;

use crate::inventory::{Port, Wiring};

/// An open line. Dropping it never blocks: a serial port is closed on another thread.
pub enum Connection {
    Real(Stream),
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
    let stream = match (&wiring.port, wiring.serial) {
        (Port::Serial(path), Some(settings)) => serial::open(path, settings, wiring.rs485_rts).await,
        (Port::Rfc2217(endpoint), Some(settings)) => network::open_rfc2217(endpoint, settings).await,
        (Port::Tcp(endpoint), _) => network::open(endpoint).await,
        (Port::Virtual(_), _) => Err("a virtual port exists only inside an agent".to_owned()),
        (Port::Serial(_) | Port::Rfc2217(_), None) => Err("this protocol needs a tcp:// port".to_owned()),
    };
    stream.map(Connection::Real).map_err(|cause| format!("cannot open {}: {cause}", wiring.port))
}

impl Connection {
    /// Writes at once what the port will take, and returns whether that was all.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        match self {
            Self::Real(stream) => stream.send(bytes),
            Self::Simulated(line) => {
                line.send(bytes);
                true
            }
        }
    }

    /// Safe to cancel. After an error the connection is of no more use.
    pub async fn next(&mut self) -> Result<Activity, String> {
        match self {
            Self::Real(stream) => stream.next().await,
            Self::Simulated(line) => Ok(Activity::Received(line.receive().await)),
        }
    }
}
