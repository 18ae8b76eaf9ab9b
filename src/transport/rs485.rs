//! Has a Linux serial driver switch an RS-485 transceiver with RTS.
//!
//! The driver takes a whole configuration, so what the board has set, such as its RTS delays, is written back as it was
//! read. The crates that wrap these two calls drop part of it, which is why this module has the project's only `unsafe`.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::libc;

use crate::inventory::Rts;

const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;
const RS422: u32 = 1 << 9;

/// The kernel's `struct serial_rs485`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Configuration {
    flags: u32,
    delays_and_addresses: [u32; 7],
}

impl Configuration {
    fn with_rts_while_sending(self, level: Rts) -> Self {
        let rts = if level == Rts::High { RTS_ON_SEND } else { RTS_AFTER_SEND };
        Self { flags: (self.flags & !(RTS_ON_SEND | RTS_AFTER_SEND | RS422)) | ENABLED | rts, ..self }
    }
}

/// The driver keeps the mode after this handle closes.
#[allow(unsafe_code, reason = "see the top of this file")]
pub fn enable(path: &str, level: Rts) -> std::io::Result<()> {
    let port = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let mut present = Configuration::default();
    // SAFETY: The port is open, and the kernel writes only the 32 bytes of one `Configuration`.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut present) })?;
    let mut wanted = present.with_rts_while_sending(level);
    if wanted != present {
        // SAFETY: As above. The kernel reads those bytes, and writes back what the driver has made of them.
        Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut wanted) })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_mode_and_the_level_of_rts_change() {
        const TERMINATED_AND_FULL_DUPLEX: u32 = 0b11_0000;
        let board = |mode| Configuration {
            flags: mode | TERMINATED_AND_FULL_DUPLEX,
            delays_and_addresses: [2, 5, 7, 0, 0, 0, 0],
        };
        for mode in [0, RTS_ON_SEND, ENABLED | RTS_ON_SEND, ENABLED | RTS_AFTER_SEND, ENABLED | RS422] {
            assert_eq!(board(mode).with_rts_while_sending(Rts::High), board(0b011));
            assert_eq!(board(mode).with_rts_while_sending(Rts::Low), board(0b101));
        }
        assert_eq!(size_of::<Configuration>(), 32);
    }

    #[test]
    fn a_device_that_is_no_serial_port_gives_an_error() {
        assert_eq!(enable("/dev/null", Rts::High).unwrap_err().raw_os_error(), Some(libc::ENOTTY));
    }
}
