//! Starts each make of broker on loopback, with its files in a temporary folder.

use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::{Broker, Make, Process, Site, daemon, free_port};

/// It is killed when dropped.
pub struct Server {
    pub port: u16,
    /// Its processes, and then its files.
    _parts: Box<dyn Send>,
}

impl Server {
    /// RabbitMQ can take minutes to start on a busy machine.
    pub fn listening(self) -> Self {
        let deadline = Instant::now() + Duration::from_secs(240);
        while TcpStream::connect(("127.0.0.1", self.port)).is_err() {
            assert!(Instant::now() < deadline, "the broker does not listen");
            std::thread::sleep(Duration::from_millis(50));
        }
        self
    }
}

pub fn mosquitto() -> Server {
    let broker = Broker::start(Make::Mosquitto);
    Server { port: broker.port, _parts: Box::new(broker) }
}

/// `cluster` is the `cluster` block of its configuration, or empty.
pub fn nats_node(name: &str, cluster: &str) -> Server {
    let (folder, port) = (Site::new(""), free_port());
    let config = format!(
        "server_name: {name}\nlisten: '127.0.0.1:{}'\njetstream {{ store_dir: '{}' }}\n\
         mqtt {{ listen: '127.0.0.1:{port}' }}\n{cluster}\n",
        free_port(),
        folder.path("store").display()
    );
    std::fs::write(folder.path("nats.conf"), config).unwrap();
    let process = Process::start(daemon("nats-server").arg("-c").arg(folder.path("nats.conf")));
    Server { port, _parts: Box::new((process, folder)) }
}

pub fn nats() -> Server {
    nats_node("single", "").listening()
}

pub fn rabbitmq() -> Server {
    let folder = Site::new("");
    let [port, epmd_port, distribution_port] = [(); 3].map(|()| free_port());
    let config = format!(
        "listeners.tcp = none\nmqtt.listeners.tcp.default = 127.0.0.1:{port}\ndistribution.listener.interface = 127.0.0.1\n"
    );
    std::fs::write(folder.path("rabbitmq.conf"), config).unwrap();
    std::fs::write(folder.path("plugins"), "[rabbitmq_mqtt].").unwrap();
    // Otherwise Erlang starts a port mapper of its own, which outlives the test.
    let epmd = Process::start(Command::new("epmd").args(["-address", "127.0.0.1", "-port", &epmd_port.to_string()]));
    let epmd = Server { port: epmd_port, _parts: Box::new(epmd) }.listening();
    let mut command = Command::new("/usr/lib/rabbitmq/bin/rabbitmq-server");
    for (name, file) in [
        ("HOME", ""),
        ("RABBITMQ_CONFIG_FILE", "rabbitmq.conf"),
        ("RABBITMQ_ENABLED_PLUGINS_FILE", "plugins"),
        ("RABBITMQ_MNESIA_BASE", "data"),
        ("RABBITMQ_LOG_BASE", "log"),
    ] {
        command.env(name, folder.path(file));
    }
    command.envs(
        [("ERL_EPMD_PORT", epmd_port), ("RABBITMQ_DIST_PORT", distribution_port)]
            .map(|(name, port)| (name, port.to_string())),
    );
    command.envs([
        ("RABBITMQ_NODENAME", "test@localhost"),
        // With this the script replaces itself with the server, so that killing the one kills the other.
        ("RABBITMQ_ALLOW_INPUT", "true"),
        ("RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS", "+S 1 -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}"),
    ]);
    Server { port, _parts: Box::new((Process::start(&mut command), epmd, folder)) }.listening()
}

pub fn aedes() -> Server {
    let (script, port) = (concat!(env!("CARGO_MANIFEST_DIR"), "/tests/brokers/aedes/server.js"), free_port());
    let process = Process::start(Command::new("node").args([script, &port.to_string()]));
    process.printed("listening");
    Server { port, _parts: Box::new(process) }
}
