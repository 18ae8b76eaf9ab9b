//! WebSockets, an HTTP proxy and ALPN.

use std::io::Read;
use std::net::TcpStream;

use super::signs;
use crate::security::certificate;
use crate::support::{Broker, Process, Site, daemon, eventually, free_port, listener};

fn await_listener(port: u16) {
    eventually("a server to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
}

#[test]
#[ignore = "needs mosquitto, openssl and tinyproxy"]
fn websockets_and_a_proxy_carry_the_agent_and_the_commands() {
    let site = Site::new("");
    certificate(&site, "ca", "");
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    certificate(&site, "broker", signed);
    let [ws, wss, proxy] = [(); 3].map(|()| free_port());
    let websocket = |port| format!("listener {port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets");
    let files =
        format!("certfile {}\nkeyfile {}", site.path("broker.pem").display(), site.path("broker.key").display());
    let settings = format!("allow_anonymous true\n{}\n{}\n{files}", websocket(ws), websocket(wss));
    let _broker = Broker::mosquitto(site.mqtt_port, &settings);
    let settings = format!("Port {proxy}\nListen 127.0.0.1\nBasicAuth shop hunter2\nConnectPort {wss}\nTimeout 60\n");
    std::fs::write(site.path("proxy.conf"), settings).unwrap();
    let _proxy = Process::start(daemon("tinyproxy").args(["-d", "-c"]).arg(site.path("proxy.conf")));
    for port in [ws, wss, proxy] {
        await_listener(port);
    }

    let plain = format!("url: 'ws://127.0.0.1:{ws}/mqtt'");
    let secure = format!("url: 'wss://127.0.0.1:{wss}/mqtt?token=hunter2', tls: {{ca_file: ca.pem}}");
    let through = |login: &str| format!("proxy: 'http://{login}127.0.0.1:{proxy}'");
    for settings in
        [plain.clone(), format!("{secure}, version: 3.1.1"), format!("{secure}, {}", through("shop:hunter2@"))]
    {
        site.write(&format!("mqtt: {{{settings}}}\n{}", signs(1)));
        let (agent, client) = site.start();
        assert_eq!(site.cli(&["send", "s1", &fastrand::u32(..).to_string()]).json()["status"], "confirmed");
        // This takes many frames.
        assert_eq!(client.verdict("s1", "set", "x".repeat(300_000)), "rejected too_large");
        assert!(!format!("{:?}{:?}", agent.out.all(), agent.err.all()).contains("hunter2"));
        agent.stop();
    }
    for (settings, cause) in [
        (format!("{secure}, {}", through("")), "check the user and password in `mqtt.proxy`"),
        (format!("{plain}, {}", through("shop:hunter2@")), "it may not allow port"),
        (format!("url: 'ws://127.0.0.1:{}'", site.mqtt_port), "WebSocket"),
    ] {
        site.write(&format!("mqtt: {{{settings}}}\n{}", signs(1)));
        assert!(!site.cli(&["status"]).fails_with(cause).err.contains("hunter2"));
    }
}

#[test]
#[ignore = "needs openssl"]
fn the_alpn_names_are_offered_in_the_tls_handshake() {
    let (listener, port) = listener();
    let mqtt = format!("mqtt: {{url: 'mqtts://127.0.0.1:{port}', tls: {{ca_file: ca.pem, alpn: [first, mqtt]}}}}");
    let site = Site::new(&format!("{mqtt}\n{}", signs(1)));
    certificate(&site, "ca", "");
    let _agent = site.spawn();
    listener.set_nonblocking(true).unwrap();
    let (mut stream, _) = eventually("the agent to connect", || listener.accept().ok());
    let mut header = [0; 5];
    stream.read_exact(&mut header).unwrap();
    let mut hello = vec![0; u16::from_be_bytes([header[3], header[4]]).into()];
    stream.read_exact(&mut hello).unwrap();
    let extension = b"\x00\x10\x00\x0D\x00\x0B\x05first\x04mqtt";
    assert!(hello.windows(extension.len()).any(|bytes| bytes == extension));
}
