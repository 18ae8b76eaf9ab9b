//! `signfleet discover`: finds NCOMM modules over UDP, and can give one new network settings.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use clap::Args;
use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout_at};

use super::{Outcome, output};
use crate::input::Span;
use crate::protocol::ncomm::discovery::{Datagram, Hostname, Mac, PORT, Request};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// Where to ask: an IPv4 address, with or without a port. The default is a broadcast
    #[arg(long, value_name = "ADDRESS", default_value = "255.255.255.255", value_parser = address)]
    target: SocketAddrV4,
    /// Ask nothing, and wait on this local address for modules to announce themselves as they start
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "0.0.0.0", value_parser = address, conflicts_with_all = ["target", "apply"])]
    listen: Option<SocketAddrV4>,
    /// How long to wait for answers [default: 2s, or 1m with --listen]
    #[arg(long, value_name = "DURATION")]
    wait: Option<Span>,
    /// Give the module with this MAC address the settings below. Wrong ones can cut it off
    #[arg(long, value_name = "MAC", requires = "settings")]
    apply: Option<Mac>,
    #[command(flatten)]
    settings: Settings,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// What is left out stays as the module has it.
#[derive(Args)]
#[group(id = "settings", requires = "apply")]
struct Settings {
    /// With --apply: its new address
    #[arg(long)]
    ip: Option<Ipv4Addr>,
    /// With --apply: its new netmask
    #[arg(long)]
    netmask: Option<Ipv4Addr>,
    /// With --apply: its new gateway
    #[arg(long)]
    gateway: Option<Ipv4Addr>,
    /// With --apply: its new name, of 8 characters at most
    #[arg(long)]
    hostname: Option<Hostname>,
}

fn address(text: &str) -> Result<SocketAddrV4, String> {
    let parsed = text.parse().or_else(|_| text.parse().map(|ip| SocketAddrV4::new(ip, PORT)));
    parsed.map_err(|_| "write an IPv4 address, with or without a port".to_owned())
}

async fn collect(socket: &UdpSocket, wait: Duration) -> BTreeMap<Mac, Datagram> {
    let (mut found, mut buffer, end) = (BTreeMap::new(), [0; 512], Instant::now() + wait);
    while let Ok(Ok(length)) = timeout_at(end, socket.recv(&mut buffer)).await {
        // Other hosts' questions have no MAC address, and their orders say nothing of what a module has.
        let datagram = Datagram::decode(&buffer[..length]).ok();
        let module =
            datagram.filter(|datagram| datagram.request != Request::Apply && datagram.mac != Datagram::ENUMERATE.mac);
        found.extend(module.map(|module| (module.mac, module)));
    }
    found
}

impl Settings {
    fn over(&self, old: Datagram) -> Result<Datagram, String> {
        let (ip, netmask) = (self.ip.unwrap_or(old.ip), self.netmask.unwrap_or(old.netmask));
        let mask = netmask.to_bits();
        if mask.leading_ones() + mask.trailing_zeros() != 32 || !(1..=30).contains(&mask.leading_ones()) {
            return Err(format!("{netmask} is not a netmask; write one such as 255.255.255.0"));
        }
        if ip.is_multicast() || [0, !mask].contains(&(ip.to_bits() & !mask)) {
            return Err(format!("{ip} is not a host's address under the netmask {netmask}"));
        }
        let (gateway, hostname) = (self.gateway.unwrap_or(old.gateway), self.hostname.unwrap_or(old.hostname));
        Ok(Datagram { request: Request::Apply, ip, netmask, gateway, hostname, ..old })
    }
}

fn print(found: &BTreeMap<Mac, Datagram>, json: bool) -> Outcome {
    let cells = |module: &Datagram| {
        [
            module.mac.to_string(),
            module.ip.to_string(),
            module.netmask.to_string(),
            module.gateway.to_string(),
            module.hostname.to_string(),
        ]
    };
    if json {
        let object = |module| {
            ["mac", "ip", "netmask", "gateway", "hostname"].into_iter().zip(cells(module)).collect::<BTreeMap<_, _>>()
        };
        return output::print_json(&found.values().map(object).collect::<Vec<_>>());
    }
    if found.is_empty() {
        return output::print(
            "No module answered. A broadcast stays on one network; --target asks another, or one module.",
        );
    }
    output::print(output::table(["MAC", "IP", "NETMASK", "GATEWAY", "HOSTNAME"], found.values().map(cells)))
}

pub async fn run(options: Options) -> Outcome {
    let Options { target, listen, wait, apply, settings, json } = options;
    let own = if target.ip().is_loopback() { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
    let local = listen.unwrap_or(SocketAddrV4::new(own, 0));
    let socket = UdpSocket::bind(local).await.map_err(|error| format!("cannot listen on {local}: {error}"))?;
    let wait = wait.map_or(Duration::from_secs(if listen.is_some() { 60 } else { 2 }), |Span(wait)| wait);
    if listen.is_some() {
        return print(&collect(&socket, wait).await, json);
    }
    socket.set_broadcast(!target.ip().is_loopback()).map_err(|error| error.to_string())?;
    let send = async |datagram: Datagram| {
        socket.send_to(&datagram.encode(), target).await.map_err(|error| format!("cannot send to {target}: {error}"))
    };
    send(Datagram::ENUMERATE).await?;
    let found = collect(&socket, wait).await;
    let Some(mac) = apply else { return print(&found, json) };
    let old =
        found.get(&mac).ok_or_else(|| format!("no module with the MAC address {mac} answered, so nothing was sent"))?;
    let wanted = settings.over(*old)?;
    send(wanted).await?;
    // A module that has moved no longer answers at its old address. A broadcast still reaches it, also where this
    // host has no route to the new address.
    let mut targets = vec![SocketAddrV4::new(wanted.ip, target.port())];
    if *target.ip() != old.ip {
        targets.push(target);
    }
    let module = verify(&socket, &targets, wanted, wait).await.ok_or_else(|| {
        format!(
            "the settings were sent, but {mac} has not answered with them at {}; it may be restarting, so look again",
            wanted.ip
        )
    })?;
    print(&BTreeMap::from([(mac, module)]), json)
}

/// Asks until a module answers with the `wanted` settings. It asks more than once, since the module may take a moment
/// to come up at its new address.
async fn verify(socket: &UdpSocket, targets: &[SocketAddrV4], wanted: Datagram, wait: Duration) -> Option<Datagram> {
    const ATTEMPTS: u32 = 4;
    for _ in 0..ATTEMPTS {
        for target in targets {
            // A target that this host cannot reach is one that does not answer.
            _ = socket.send_to(&Datagram::ENUMERATE.encode(), target).await;
        }
        if let Some(module) = collect(socket, wait / ATTEMPTS).await.remove(&wanted.mac)
            && (Datagram { request: wanted.request, transaction: wanted.transaction, ..module }) == wanted
        {
            return Some(module);
        }
    }
    None
}
