use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::listener;

#[derive(Default)]
pub struct Switches {
    /// Connections stay open and carry nothing.
    pub silent: AtomicBool,
    /// Connections are closed, and new ones too.
    pub cut: AtomicBool,
    /// The agent's acknowledgements of requests never reach the broker.
    pub lose_pubacks: AtomicBool,
    /// MQTT 5 is refused, as a broker that lacks it does.
    pub only_311: AtomicBool,
    pub connections: AtomicUsize,
}

/// A network between the agent and its broker that can be made to fail.
pub struct Relay {
    pub port: u16,
    pub switches: Arc<Switches>,
}

pub fn read_packet(stream: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let (mut packet, mut length) = (Vec::new(), 0);
    while packet.len() < 2 || packet[packet.len() - 1] & 0x80 != 0 {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        length |= packet.len().checked_sub(1).map_or(0, |index| usize::from(byte[0] & 0x7F) << (7 * index));
        packet.push(byte[0]);
    }
    let header = packet.len();
    packet.resize(header + length, 0);
    stream.read_exact(&mut packet[header..]).map(|()| packet)
}

fn carry(mut from: TcpStream, mut to: TcpStream, switches: &Switches, upstream: bool) {
    while let Ok(packet) = read_packet(&mut from) {
        if packet[0] == 0x10 && switches.only_311.load(SeqCst) && packet.windows(5).any(|bytes| bytes == b"MQTT\x05") {
            _ = from.write_all(&[0x20, 2, 0, 1]);
            break;
        }
        let lost =
            switches.silent.load(SeqCst) || (upstream && packet[0] == 0x40 && switches.lose_pubacks.load(SeqCst));
        if switches.cut.load(SeqCst) || (!lost && to.write_all(&packet).is_err()) {
            break;
        }
    }
    while switches.silent.load(SeqCst) {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    for stream in [from, to] {
        _ = stream.shutdown(Shutdown::Both);
    }
}

impl Relay {
    pub fn to(broker_port: u16) -> Self {
        let (listener, port) = listener();
        let relay = Self { port, switches: Arc::default() };
        let switches = relay.switches.clone();
        std::thread::spawn(move || {
            for agent in listener.incoming().flatten() {
                let Ok(broker) = TcpStream::connect(("127.0.0.1", broker_port)) else { continue };
                switches.connections.fetch_add(1, SeqCst);
                for (from, to, upstream) in [(&agent, &broker, true), (&broker, &agent, false)] {
                    to.set_nodelay(true).unwrap();
                    let (from, to, switches) = (from.try_clone().unwrap(), to.try_clone().unwrap(), switches.clone());
                    std::thread::spawn(move || carry(from, to, &switches, upstream));
                }
            }
        });
        relay
    }
}
