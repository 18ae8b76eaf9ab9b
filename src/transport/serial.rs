//! Opens a local serial port, and says what to do when it will not open.

use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use nix::errno::Errno;
use nix::unistd::{Gid, Group, getegid};
use tokio_serial::{ClearBuffer, DataBits, FlowControl, SerialPort, SerialStream, StopBits};

use super::Stream;
#[cfg(target_os = "linux")]
use super::rs485::enable as enable_rs485;
use super::serial_port::{Claim, OpenPort};
use crate::inventory::Rts;
use crate::protocol::{Parity, SerialSettings};

/// Opening a real port can block for as long as its driver likes, so it is done on another thread.
pub async fn open(path: &str, settings: SerialSettings, rts: Option<Rts>) -> Result<Stream, String> {
    let path = path.to_owned();
    let opening = tokio::task::spawn_blocking(move || open_blocking(&path, settings, rts));
    let port = opening.await.map_err(|error| error.to_string())??;
    Ok(Stream::new(port, "the device has gone"))
}

fn open_blocking(path: &str, settings: SerialSettings, rts: Option<Rts>) -> Result<OpenPort, String> {
    let device = std::fs::metadata(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            "no such device; plug the adapter in, or correct `port` (`signfleet probe` lists ports)".to_owned()
        }
        _ => error.to_string(),
    })?;
    if !device.file_type().is_char_device() {
        return Err("it is not a serial device; correct `port`".to_owned());
    }
    let claim = Claim::wait_for(&device).ok_or(
        "it is busy in this agent: its last close has not finished, or another sign's `port` names the same device",
    )?;
    let denied = || permission_advice(Gid::from_raw(device.gid()));
    if let Some(level) = rts {
        enable_rs485(path, level).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => denied(),
            _ => format!("its driver cannot switch RTS for RS-485 ({error}); remove `rs485_rts`, which most USB adapters do not need"),
        })?;
    }
    let framing = settings.framing;
    let builder = tokio_serial::new(path, settings.baud)
        .data_bits(if framing.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if framing.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match framing.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Even => tokio_serial::Parity::Even,
            Parity::Odd => tokio_serial::Parity::Odd,
        })
        // 0x11 and 0x13 occur as data.
        .flow_control(FlowControl::None);
    let port = SerialStream::open(&builder).map_err(|error| match error.kind() {
        _ if is_denial(&error) => denied(),
        // The device exists, so this is how a lock is reported.
        tokio_serial::ErrorKind::NoDevice | tokio_serial::ErrorKind::Io(ErrorKind::ResourceBusy) => {
            format!("it is busy ({error}); stop the program that holds it, or correct `port`")
        }
        _ => error.to_string(),
    })?;
    // What arrived before the port was ours is no reply to anything.
    port.clear(ClearBuffer::Input).map_err(|error| error.to_string())?;
    Ok(OpenPort::new(port, claim))
}

/// A file's mode denies with EACCES. The device rules of systemd and of a container deny with EPERM, of which
/// tokio-serial keeps only the description.
fn is_denial(error: &tokio_serial::Error) -> bool {
    error.kind() == tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) || error.description == Errno::EPERM.desc()
}

fn permission_advice(owner: Gid) -> String {
    let describe = |gid: Gid| match Group::from_gid(gid) {
        Ok(Some(group)) => format!("{gid} ({})", group.name),
        _ => gid.to_string(),
    };
    #[cfg(not(target_vendor = "apple"))]
    let others = nix::unistd::getgroups().unwrap_or_default();
    #[cfg(target_vendor = "apple")]
    let others = Vec::new();
    let mut ours = vec![getegid()];
    ours.extend(others.into_iter().filter(|gid| *gid != getegid()));
    let remedy = if ours.contains(&owner) {
        "give that group read and write access, and allow the device in any sandbox"
    } else {
        "add the group"
    };
    let ours: Vec<String> = ours.into_iter().map(describe).collect();
    format!(
        "permission denied (the device belongs to group {}, this process is in {}; {remedy})",
        describe(owner),
        ours.join(", ")
    )
}

#[cfg(not(target_os = "linux"))]
fn enable_rs485(_: &str, _: Rts) -> std::io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_device_that_a_sandbox_forbids_counts_as_denied() {
        use tokio_serial::ErrorKind::{Io, Unknown};
        assert!(is_denial(&tokio_serial::Error::new(Unknown, "Operation not permitted")));
        assert!(is_denial(&tokio_serial::Error::new(Io(ErrorKind::PermissionDenied), "Permission denied")));
        assert!(!is_denial(&tokio_serial::Error::new(Unknown, "Not a typewriter")));
    }
}
