use std::net::TcpStream;
use std::process::Command;

use super::{Process, Site, eventually, free_port};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Make {
    /// Another agent's, which needs nothing installed.
    Embedded,
    Mosquitto,
}

/// A broker that outlives the agent. Dropping it loses its sessions and retained messages.
pub struct Broker {
    pub port: u16,
    process: Process,
    _site: Site,
}

/// Debian puts daemons where a user's PATH may not look.
pub fn daemon(name: &str) -> Command {
    let mut command = Command::new(name);
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default()));
    command
}

impl Broker {
    pub fn start(make: Make) -> Self {
        Self::on(make, free_port())
    }

    pub fn on(make: Make, port: u16) -> Self {
        match make {
            Make::Embedded => {
                let (_site, process) = Site::broker(port);
                Self { port, process, _site }
            }
            Make::Mosquitto => Self::mosquitto(port, "allow_anonymous true\nmax_queued_messages 200000"),
        }
    }

    /// Has Mosquitto read its access rules again.
    pub fn reload(&self) {
        self.process.signal(nix::sys::signal::Signal::SIGHUP);
    }

    /// `settings` follow the listener's line.
    pub fn mosquitto(port: u16, settings: &str) -> Self {
        let site = Site::new("");
        // Started as root, it would otherwise become a user that cannot read the test's files.
        let config = format!("user root\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n{settings}\n");
        std::fs::write(site.path("mosquitto.conf"), config).unwrap();
        let process = Process::start(daemon("mosquitto").arg("-c").arg(site.path("mosquitto.conf")));
        eventually("Mosquitto to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        Self { port, process, _site: site }
    }
}

/// Makes each `fn(Make)` a test on the embedded broker, and an opt-in one on Mosquitto.
macro_rules! on_both_brokers {
    ($($test:ident),* $(,)?) => {
        mod embedded {
            $(#[test] fn $test() { super::$test($crate::support::Make::Embedded) })*
        }
        mod mosquitto {
            $(#[test] #[ignore = "needs mosquitto"] fn $test() { super::$test($crate::support::Make::Mosquitto) })*
        }
    };
}
pub(crate) use on_both_brokers;
