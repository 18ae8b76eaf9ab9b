//! `signfleet probe`: lists serial ports, or finds the signs that answer on a line.

use std::collections::BTreeMap;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use clap::Args;
use serde_json::Value;

use super::line_options::LineOptions;
use super::protocol_choice::ProtocolChoice;
use super::{Outcome, direct, output};
use crate::contract::Delivery;
use crate::input::{Shape, Span};
use crate::inventory::{InventorySign, Port};
use crate::line::Outcome as Answer;
use crate::transport::{self, Connection};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The line to sweep, as in fleet.yaml. Without it, this host's serial ports are listed
    port: Option<Port>,
    /// One protocol's frames are noise to another's signs, so only this one is tried. It may be a profile's file
    #[arg(long, default_value = "medialed", requires = "port")]
    protocol: String,
    #[command(flatten)]
    line: LineOptions,
    /// How long each address is given to answer [default: a fifth of the protocol's reply_timeout; for ntcip all of it]
    #[arg(long, value_name = "DURATION", requires = "port")]
    timeout: Option<Span>,
}

fn list_ports() -> Outcome {
    let links = std::fs::read_dir("/dev/serial/by-id").into_iter().flatten().flatten();
    let stable: BTreeMap<_, _> =
        links.filter_map(|link| Some((link.path().canonicalize().ok()?, link.path()))).collect();
    // A container may have no /sys, and then no port is listed.
    let mut ports = tokio_serial::available_ports().unwrap_or_default();
    ports.retain(|port| Path::new(&port.port_name).exists());
    ports.sort_by(|left, right| left.port_name.cmp(&right.port_name));
    if ports.is_empty() {
        return output::print(
            "No serial port was found. Plug an adapter in; a container needs the device passed through.",
        );
    }
    let row = |port: tokio_serial::SerialPortInfo| {
        let stable = stable.get(Path::new(&port.port_name)).map_or("-".to_owned(), |link| link.display().to_string());
        let adapter = match port.port_type {
            tokio_serial::SerialPortType::UsbPort(usb) => {
                format!("USB {:04x}:{:04x} {}", usb.vid, usb.pid, usb.product.unwrap_or_default())
            }
            _ => "-".to_owned(),
        };
        [port.port_name, stable, adapter]
    };
    output::print(output::table(["PORT", "STABLE NAME", "ADAPTER"], ports.into_iter().map(row)))?;
    output::print("\nTo look for signs on one: signfleet probe PORT")
}

/// None if the address is silent; otherwise whatever its answer warns of.
async fn ask(
    sign: &InventorySign,
    connection: &mut Connection,
    timeout: Duration,
) -> Result<Option<Vec<String>>, String> {
    let driver = (sign.family.protocol.build)(&sign.config.setup).map_err(|error| error.to_string())?;
    let Some(step) = driver.probe(Instant::now()) else { return Ok(None) };
    let exchanged = direct::exchange(sign, connection, step.frames, timeout).await?;
    Ok(match exchanged.outcome {
        Answer::Delivered { delivery: Delivery::Confirmed, .. } => Some(exchanged.warnings),
        Answer::Refused { cause, .. } => Some(vec![cause]),
        _ => None,
    })
}

fn show_progress(done: usize, total: usize, found: usize) {
    let mut terminal = std::io::stderr();
    let line = format!("tried {done} of {total} addresses, found {found}");
    if terminal.is_terminal() {
        _ = write!(terminal, "\r{line}{}", if done == total { "\n" } else { "" });
    } else if done.is_multiple_of(16) || done == total {
        _ = writeln!(terminal, "{line}");
    }
}

pub async fn run(options: Options) -> Outcome {
    let Some(port) = options.port else { return list_ports() };
    let choice = ProtocolChoice::find(&options.protocol)?;
    let family = &choice.family;
    let name = &family.protocol.name;
    let silent = || {
        format!(
            "no harmless frame draws a reply from a {name} sign, so it cannot be found; read its address from its own settings"
        )
    };
    if family.protocol.replies == crate::protocol::Replies::Never {
        return Err(silent());
    }
    // A profile may have thousands of addresses, and `--address` reaches the rest.
    let sweep = family.addresses().map(|addresses| {
        let first = addresses.first
            + u16::from(addresses.broadcast == Some(addresses.first) && addresses.first < addresses.last);
        let last = addresses.last - u16::from(addresses.broadcast == Some(addresses.last) && first < addresses.last);
        format!("{first}-{}", last.min(first.saturating_add(255)))
    });
    let signs = options.line.signs(&choice, &port.to_string(), sweep)?;
    let setup = &signs[0].config.setup;
    if (family.protocol.build)(setup).is_ok_and(|driver| driver.probe(Instant::now()).is_none()) {
        return Err(silent());
    }
    if !setup.replies {
        let is_optional = family.protocol.replies == crate::protocol::Replies::OptIn;
        return Err(if is_optional {
            format!("not every {name} sign replies; to ask anyway, add --set replies=true")
        } else {
            silent()
        });
    }
    let share = if family.protocol.packets.is_some() { 1 } else { 5 };
    let timeout = options.timeout.map_or(family.protocol.reply_timeout / share, |Span(timeout)| timeout);
    let mut connection = transport::open(&signs[0].wiring).await?;
    let is_secret =
        |key: &str| family.protocol.settings.iter().any(|field| field.shape == Shape::Secret && field.name == key);
    let line_for = |(key, value): (&String, &Value)| {
        if is_secret(key) {
            format!("\n    # Add its `{key}` or `{key}_file` here.")
        } else {
            format!("\n    {key}: {value}")
        }
    };
    let extra: String = options.line.keys()?.iter().map(line_for).collect();
    let mut entries = Vec::new();
    for (index, sign) in signs.iter().enumerate() {
        // A reply that names no sign may be a slow neighbour's, so it is asked for again after a pause.
        let mut answer = ask(sign, &mut connection, timeout).await?;
        if answer.is_some() && !family.protocol.replies_bear_address {
            _ = tokio::time::timeout(timeout * 5, async { while connection.next().await.is_ok() {} }).await;
            answer = ask(sign, &mut connection, timeout).await?;
        }
        entries.extend(answer.map(|warnings| {
            let notes: String =
                warnings.iter().map(|warning| format!("\n    # {}", output::printable(warning))).collect();
            let (id, address, port) = (&sign.config.id, sign.config.setup.address.0, Value::from(port.to_string()));
            let address = if family.protocol.addressed { format!("\n    address: {address}") } else { String::new() };
            format!("  {id}:{notes}\n    protocol: {name}\n    port: {port}{address}{extra}")
        }));
        show_progress(index + 1, signs.len(), entries.len());
    }
    if entries.is_empty() {
        let suspects =
            if family.protocol.packets.is_some() { "the network and --set community" } else { "the wiring and --baud" };
        return Err(format!(
            "no {name} sign answered on {port}; check {suspects}, or try another --protocol or a longer --timeout"
        ));
    }
    for (name, file) in choice.profiles_section() {
        output::print(format!("profiles:\n  {name}: {file}"))?;
    }
    output::print(format!("signs:\n{}", entries.join("\n")))
}
