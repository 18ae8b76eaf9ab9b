//! `signfleet simulate`: virtual signs for other programs to talk to.

mod endpoint;
mod simulation;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use tokio::net::UdpSocket;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use super::Outcome;
use super::line_options::LineOptions;
use super::protocol_choice::ProtocolChoice;
use crate::agent::sleep_until;
use crate::simulator::ncomm::Module;
use endpoint::Endpoint;
use simulation::{EndpointAction, Simulation};

const INPUT_HELP: &str = "Lines on standard input stage faults; ADDRESS may be left out to mean every sign:
  dead ADDRESS          unplug the sign
  mute ADDRESS          it obeys, but its replies are lost
  late DURATION ADDRESS it replies this much late
  lose N ADDRESS        the Nth write from now does not reach it
  double DURATION       each datagram reaches it again this much later
  alive ADDRESS         end any of those
  power ADDRESS         cut its power for a moment
  key CHARACTER         press a key
  emit TEXT             put these bytes on the line, with \\r and \\n as escapes
  noise on|off          fill the line with random bytes
  hang                  stop serving the TCP connection without closing it

An ntcip sign also takes these. OBJECT is below the sign's own branch, as in 5.6.0:
  fault NAME            report a fault, such as pixel, door or critical_temperature
  fail OBJECT           answer a read of this object with an error
  repair [NAME]         end that fault, or all faults and failures
  local MULTI           an operator at the sign switches to local control, and shows this
  central               the operator switches back
  foreign [MULTI]       another system shows this, or blanks the sign
  reset                 reset its controller
  set OBJECT NUMBER     change any number, even a read-only one; `current` points an id at the face
  lack OBJECT           remove an object, or all below it; also `lack clock` and `lack blank`";

#[derive(Args)]
#[group(skip)]
#[command(after_help = INPUT_HELP)]
pub struct Options {
    /// As in fleet.yaml
    protocol: String,
    #[command(flatten)]
    line: LineOptions,
    /// Serve a pseudo-terminal, the default for a serial protocol, and make this path a link to it
    #[arg(long, value_name = "LINK", num_args = 0..=1)]
    pty: Option<Option<PathBuf>>,
    /// Serve this TCP address, as in 127.0.0.1:4001; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", conflicts_with = "pty")]
    tcp: Option<SocketAddr>,
    /// Serve this UDP address, the default for a protocol that takes udp://; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["pty", "tcp"])]
    udp: Option<SocketAddr>,
    /// Also answer NCOMM discovery on this UDP address
    #[arg(long, value_name = "ADDRESS")]
    discovery: Option<SocketAddr>,
    /// With --discovery: announce the module to this UDP address on starting
    #[arg(long, value_name = "ADDRESS", requires = "discovery")]
    announce: Option<SocketAddr>,
    /// Echo what is sent, as some two-wire RS-485 adapters do
    #[arg(long)]
    echo: bool,
    /// Print a JSON object a line, with the bytes received too
    #[arg(long)]
    json: bool,
}

async fn answer_discovery(mut socket: UdpSocket, announce: Option<SocketAddr>) {
    let Ok(bound) = socket.local_addr() else { return };
    let serves_every_address = bound.ip().is_unspecified();
    let ip = match bound {
        SocketAddr::V4(bound) if !serves_every_address => *bound.ip(),
        _ => Ipv4Addr::LOCALHOST,
    };
    // A locally administered address, which no real module has.
    let mut module = Module::new([0x02, 0, 0, 0, 0, 0x01], ip, "virtual");
    if let Some(listener) = announce {
        _ = socket.send_to(&module.announcement(), listener).await;
    }
    let mut datagram = [0; 512];
    while let Ok((length, sender)) = socket.recv_from(&mut datagram).await {
        let old_ip = module.ip();
        if let Some(reply) = module.receive(&datagram[..length]) {
            _ = socket.send_to(&reply, sender).await;
        }
        // Like a real module, it now answers only at its new address. If this host lacks that address, it is cut off.
        if module.ip() != old_ip && !serves_every_address {
            let Ok(moved) = UdpSocket::bind((module.ip(), bound.port())).await else { return };
            socket = moved;
        }
    }
}

fn read_input_lines() -> mpsc::UnboundedReceiver<String> {
    let (sender, input_lines) = mpsc::unbounded_channel();
    std::thread::spawn(move || std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    input_lines
}

pub async fn run(options: Options) -> Outcome {
    let listen = |kind| signal(kind).map_err(|error| error.to_string());
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    // In a shell's background, reading the terminal then fails instead of stopping the process.
    let _background = listen(SignalKind::from_raw(nix::sys::signal::Signal::SIGTTIN as i32))?;
    let choice = ProtocolChoice::find(&options.protocol)?;
    let family = &choice.family;
    let first_address = family.addresses().map(|addresses| 1.clamp(addresses.first, addresses.last).to_string());
    let signs = options.line.signs(&choice, "virtual://simulate", first_address)?;
    let (protocol, any_port) = (&family.protocol, (Ipv4Addr::LOCALHOST, 0).into());
    let mut endpoint = match (options.udp, options.tcp, options.pty) {
        (Some(_), ..) if protocol.packets.is_none() => Err(format!("--udp: {} cannot go in datagrams", protocol.name)),
        (Some(address), ..) => Endpoint::udp(address).await,
        (None, Some(address), _) => Endpoint::tcp(address).await,
        (None, None, None) if protocol.packets.is_some() => Endpoint::udp(any_port).await,
        (None, None, None) if protocol.serial.is_none() => Endpoint::tcp(any_port).await,
        (None, None, link) => Endpoint::pty(link.flatten()),
    }?;
    let mut discovery = None;
    if let Some(address) = options.discovery {
        let socket = UdpSocket::bind(address)
            .await
            .map_err(|error| format!("--discovery: cannot listen on {address}: {error}"))?;
        discovery = socket.local_addr().ok();
        tokio::spawn(answer_discovery(socket, options.announce));
    }
    let mut simulation = Simulation::new(&signs, options.echo, options.json);
    simulation.announce(endpoint.port(), discovery)?;
    let mut input_lines = read_input_lines();
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
            bytes = endpoint.receive() => {
                let bytes = bytes.map_err(|error| error.to_string())?;
                simulation.receive(&bytes, endpoint.carries_datagrams(), Instant::now())?;
            }
            Some(line) = input_lines.recv() => match simulation.handle_input(&line)? {
                EndpointAction::Hang => endpoint.hang(),
                EndpointAction::Emit(bytes) => endpoint.send(&bytes),
                EndpointAction::Nothing => {}
            },
            () = sleep_until(simulation.deadline()) => {}
        }
        for reply in simulation.advance(Instant::now()) {
            endpoint.send(&reply);
        }
        simulation.report()?;
    }
}
