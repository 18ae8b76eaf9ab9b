//! `signfleet probe`: lists serial ports, or finds the signs that answer on a line.

use std::collections::BTreeMap;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use clap::Args;
use serde_json::Value;

use super::line_options::LineOptions;
use super::{Outcome, output};
use crate::agent::sleep_until;
use crate::input::Span;
use crate::inventory::{InventorySign, Port};
use crate::line::{Delivery, Exchange, Listener, Outcome as Answer, Progress};
use crate::registry;
use crate::transport::{self, Activity, Connection};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The line to sweep, as in fleet.yaml. Without it, this host's serial ports are listed
    port: Option<Port>,
    /// One protocol's frames are noise to another's signs, so only this one is tried
    #[arg(long, default_value = "medialed", requires = "port")]
    protocol: String,
    #[command(flatten)]
    line: LineOptions,
    /// How long each address is given to answer [default: a fifth of the protocol's reply_timeout]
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
    let protocol = sign.family.protocol;
    let driver = (protocol.build)(&sign.config.setup).map_err(|error| error.to_string())?;
    let Some(step) = driver.probe(Instant::now()) else { return Ok(None) };
    let mut exchange = Exchange::new(step.frames, sign.wiring.byte_time(), timeout, Instant::now());
    let mut listener = Listener::new(protocol.parse_reply);
    loop {
        match exchange.poll(Instant::now()) {
            Progress::Write { bytes, starts } => {
                starts.iter().for_each(|frame| listener.start_frame(frame));
                if connection.send(&bytes) {
                    exchange.handle_written(Instant::now());
                }
            }
            Progress::Done(answer, free_at) => {
                sleep_until(Some(free_at)).await;
                return Ok(match answer {
                    Answer::Delivered { delivery: Delivery::Confirmed, .. } => Some(exchange.warnings),
                    Answer::Refused { cause, .. } => Some(vec![cause]),
                    _ => None,
                });
            }
            Progress::Waiting => tokio::select! {
                biased;
                activity = connection.next() => match activity.map_err(|cause| format!("lost {}: {cause}", sign.wiring.port))? {
                    Activity::Written => exchange.handle_written(Instant::now()),
                    Activity::Received(bytes) => {
                        let heard = listener.feed(&bytes, exchange.awaited().map(|frame| frame.bytes.as_slice()));
                        heard.into_iter().for_each(|(heard, reply)| _ = exchange.handle_reply(heard, reply, Instant::now()));
                    }
                },
                () = sleep_until(exchange.deadline()) => {}
            },
        }
    }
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
    let family = registry::find(&options.protocol).map_err(|error| error.to_string())?;
    let name = family.protocol.name;
    let silent = || {
        format!(
            "no harmless frame draws a reply from a {name} sign, so it cannot be found; read its address from its own settings"
        )
    };
    if family.protocol.replies == crate::protocol::Replies::Never {
        return Err(silent());
    }
    let signs = options.line.signs(family, &port.to_string(), "1-255")?;
    let setup = &signs[0].config.setup;
    if !setup.replies || (family.protocol.build)(setup).is_ok_and(|driver| driver.probe(Instant::now()).is_none()) {
        return Err(silent());
    }
    let timeout = options.timeout.map_or(family.protocol.reply_timeout / 5, |Span(timeout)| timeout);
    let mut connection = transport::open(&signs[0].wiring).await?;
    let extra: String = options.line.keys()?.iter().map(|(key, value)| format!("\n    {key}: {value}")).collect();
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
            format!("  {id}:{notes}\n    protocol: {name}\n    port: {port}\n    address: {address}{extra}")
        }));
        show_progress(index + 1, signs.len(), entries.len());
    }
    if entries.is_empty() {
        return Err(format!(
            "no {name} sign answered on {port}; check the wiring and --baud, or try another --protocol or a longer --timeout"
        ));
    }
    output::print(format!("signs:\n{}", entries.join("\n")))
}
