//! Against other people's programs: ntfy, an SMTP server, and the library of Standard Webhooks.

use std::net::TcpStream;
use std::process::Command;

use serde_json::{Value, json};

use super::hook::Hook;
use super::{Http, dead_line, notify};
use crate::security::certificate;
use crate::support::{Process, Ran, Site, eventually, free_port};

fn script(site: &Site, name: &str) -> Command {
    let mut command = Command::new("python3");
    command.arg(format!("{}/tests/e2e/web/notify/{name}", env!("CARGO_MANIFEST_DIR"))).current_dir(site.path(""));
    command
}

/// With `ca.pem`, and `server.pem` for this host.
fn site_with_certificates() -> Site {
    let site = Site::new("");
    certificate(&site, "ca", "");
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    certificate(&site, "server", signed);
    site
}

#[test]
#[ignore = "needs the Python package standardwebhooks"]
fn the_library_of_standard_webhooks_accepts_the_signature() {
    const SECRET: &str = "whsec_c2lnbmZsZWV0J3Mgb3duIHRlc3Qga2V5";
    let hook = Hook::answering(200);
    let site = Site::new(&format!("{}\n{}", dead_line(), notify(&[(&hook, &format!("secret: {SECRET}"))])));
    let _agent = site.spawn();
    let call = hook.call(0);
    let verify =
        |body: &str| Ran::of(script(&site, "verify.py").args([SECRET, &json!(call.headers).to_string(), body]));
    assert_eq!(verify(&call.body).json()["firing"][0]["kind"], "line_down");
    verify(&call.body.replace("edge", "else")).fails_with("No matching signature");
}

#[test]
#[ignore = "needs ntfy and openssl"]
fn ntfy_takes_a_problem_and_its_end_over_tls_from_a_private_authority() {
    let (site, port, tls_port) = (site_with_certificates(), free_port(), free_port());
    let arguments = format!(
        "serve --listen-http 127.0.0.1:{port} --listen-https 127.0.0.1:{tls_port} --cert-file server.pem --key-file server.key"
    );
    let _ntfy = Process::start(Command::new("ntfy").args(arguments.split(' ')).current_dir(site.path("")));
    eventually("ntfy to listen", || TcpStream::connect(("127.0.0.1", tls_port)).ok());
    let settings = |keys: &str| {
        let receiver = format!("url: 'https://127.0.0.1:{tls_port}/signs', format: ntfy, after: 1s, proxy: off");
        format!("public_url: http://127.0.0.1:1/page\nnotify: [{{{receiver}, {keys}}}]")
    };
    site.write(&settings(""));
    assert!(site.cli(&["notify", "test"]).fails_with("1 of 1").out.contains("unknown authority"));

    site.write(&format!("{}\n{}", dead_line(), settings("ca_file: ca.pem")));
    let agent = site.spawn();
    // ntfy limits the rate of requests, so it is asked only once the agent has sent the message.
    let message = |index: usize| {
        let sent =
            |lines: &[String]| lines.iter().filter(|line| line.contains("has been notified")).nth(index).cloned();
        agent.err.wait("a notification", sent);
        let listing = Http::on(port).get("/signs/json?poll=1").text();
        serde_json::from_str::<Value>(listing.lines().filter(|line| line.starts_with('{')).nth(index).unwrap()).unwrap()
    };
    let first = message(0);
    assert_eq!([&first["title"], &first["click"]], ["Line down: edge", "http://127.0.0.1:1/page"]);
    assert!(first["message"].as_str().unwrap().contains("on edge (2 signs)\n") && first["priority"] == 4, "{first}");
    site.write(&format!("signs: {{}}\n{}", settings("ca_file: ca.pem")));
    assert_eq!(message(1)["title"], "Resolved, line down: edge");
}

#[test]
#[ignore = "needs openssl and the Python package aiosmtpd"]
fn mail_arrives_by_tls_by_starttls_and_in_the_clear_and_a_wrong_password_is_named() {
    for (mode, scheme) in [("tls", "smtps"), ("starttls", "smtp"), ("plain", "smtp")] {
        let (site, port) = (site_with_certificates(), free_port());
        let server = Process::start(script(&site, "mail_server.py").args([mode, &port.to_string()]));
        server.printed("ready");
        let settings = |password: &str| {
            let addresses = "from: 'Schilder Köln <signs@example.com>', to: [a@example.com, b@example.com]";
            let server = format!("smtp: '{scheme}://signs@127.0.0.1:{port}', password: {password}, ca_file: ca.pem");
            format!("notify: [{{{server}, {addresses}, after: 1s}}]")
        };
        site.write(&settings("wrong"));
        assert!(site.cli(&["notify", "test"]).fails_with("1 of 1").out.contains("it answered 535"));

        let sign = r#"door: {protocol: medialed, address: 1, port: "/no/such/pört"}"#;
        site.write(&format!("signs: {{{sign}}}\n{}", settings("hunter2")));
        let _agent = site.spawn();
        let mail: Value = serde_json::from_str(&server.printed("subject")).unwrap();
        assert_eq!(mail["subject"], "[signfleet] Line down: door on edge");
        assert_eq!(mail["from"], "Schilder Köln <signs@example.com>");
        assert_eq!((&mail["to"], &mail["tls"]), (&json!(["a@example.com", "b@example.com"]), &json!(mode != "plain")));
        assert!(mail["body"].as_str().unwrap().contains("/no/such/pört"), "{mail}");
    }
}
