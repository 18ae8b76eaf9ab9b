//! Passwords, sessions, the limit on failed attempts, reloading users, and TLS.

use std::process::Command;

use base64::Engine;
use serde_json::json;

use super::Http;
use super::estate::Hub;
use crate::basics::LOBBY;
use crate::security::certificate;
use crate::support::{Process, Ran, Site, eventually, signfleet};

fn hash_of(password: &str) -> String {
    let mut process = Process::start(signfleet().arg("hash-password"));
    process.type_line(password);
    process.printed("$argon2id$")
}

fn users(entries: &str) -> String {
    format!("http:\n  listen: '127.0.0.1:$HTTP'\n  users:\n    boss: {{role: admin, token: boss}}\n    {entries}")
}

fn check_passwords(site: &Site, write: impl Fn(&str)) {
    let http = Http::of(site);
    let sign_in =
        |name: &str, password: &str| http.post("login", &json!({"name": name, "password": password}).to_string());
    let with_role =
        |role: &str, hash: &str| write(&users(&format!("clerk: {{role: {role}, password_hash: '{hash}'}}")));
    let hash = hash_of("sésame: ouvre");
    with_role("editor", &format!("{hash}'}}\n    new: {{role: viewer, token: 'new"));
    eventually("the new users", || {
        // A wrong token counts as a failed attempt, so this must not ask often.
        std::thread::sleep(std::time::Duration::from_secs(1));
        (http.with_token("new").get("/api/agents").status == 200).then_some(())
    });
    let session = || http.with_token(sign_in("clerk", "sésame: ouvre").json()["token"].as_str().unwrap());
    let (first, second) = (session(), session());
    assert_eq!(first.get("/api/wall").json()["user"]["role"], "editor");
    let basic = base64::engine::general_purpose::STANDARD.encode("clerk:sésame: ouvre");
    assert_eq!(http.with("Authorization", &format!("Basic {basic}")).get("/api/agents").status, 200);
    http.with_token(&hash).get("/api/agents").is_refusal(401, "token");
    first.post("logout", "");
    assert_eq!((first.get("/api/agents").status, second.get("/api/agents").status), (401, 200));
    sign_in("nobody", "sésame: ouvre").is_refusal(401, "name or the password");
    let refused = eventually("the limit", || Some(sign_in("clerk", "guess")).filter(|response| response.status != 401));
    refused.is_refusal(429, "too many attempts");
    assert_eq!((sign_in("clerk", "sésame: ouvre").status, second.get("/api/agents").status), (429, 200));
    with_role("viewer", &hash);
    second.until("/api/wall", |wall| wall["user"]["role"] == "viewer");
    with_role("viewer", &hash_of("another"));
    eventually("the session to end", || (second.get("/api/agents").status == 401).then_some(()));
    assert_eq!(http.with_token("boss").get("/api/agents").status, 200);
    eventually("the limit on tokens", || (http.with_token("guess").get("/api/agents").status == 429).then_some(()));
    assert_eq!(http.with_token("boss").get("/api/agents").status, 200);
}

#[test]
fn people_sign_in_to_an_agent_and_its_users_follow_the_file() {
    let site = Site::new(&format!("{LOBBY}\n{}", users("")));
    let _agent = site.start();
    check_passwords(&site, |http| site.write(&format!("{LOBBY}\n{http}")));
}

#[test]
fn people_sign_in_to_the_hub_and_a_broken_edit_keeps_its_users() {
    let hub = Hub::on(Site::new(&users("")));
    check_passwords(&hub.site, |http| hub.site.write(http));
    let log = hub.http.get("/api/audit").text();
    assert!(
        log.contains("sign_in") && log.contains("refused") && !log.contains("sésame") && !log.contains("nobody"),
        "{log}"
    );
    hub.site.write("http: {listen: '127.0.0.1:$HTTP'}");
    hub.http.metric("signfleet_inventory_valid 0");
    assert_eq!(Http::of(&hub.site).get("/api/agents").status, 401);
}

#[test]
fn a_session_that_has_ended_never_comes_back_and_locks_nobody_out() {
    let with_clerk = users(&format!("clerk: {{role: viewer, password_hash: '{}'}}", hash_of("sesame")));
    let hub = Hub::on(Site::new(&with_clerk));
    let session = |http: &Http| {
        http.with_token(
            http.post("login", r#"{"name": "clerk", "password": "sesame"}"#).json()["token"].as_str().unwrap(),
        )
    };
    let before_removal = session(&hub.http);
    for (users, count) in [(users(""), 1), (with_clerk, 2)] {
        hub.site.write(&users);
        let applied = |lines: &[String]| lines.iter().filter(|line| line.contains("applying the users")).count();
        hub.process.err.wait("the edit to be applied", |lines| (applied(lines) >= count).then_some(()));
    }
    let before_restart = session(&hub.http);
    before_removal.get("/api/wall").is_refusal(401, "has ended");
    assert_eq!(before_restart.get("/api/wall").json()["user"]["signed_in_by"], "password");
    drop(hub.process);
    let _process = Process::start(&mut hub.site.command(&["hub", "--fleet", "fleet.yaml"]));
    let program = Http::of(&hub.site).with_token("boss");
    for _ in 0..50 {
        before_restart.get("/api/wall").is_refusal(401, "has ended");
    }
    assert_eq!(program.get("/api/wall").status, 200);
}

#[test]
#[ignore = "needs openssl and curl"]
fn the_console_serves_tls_and_takes_up_a_renewed_certificate() {
    let site = Site::new(&format!(
        "{LOBBY}\nhttp: {{listen: '127.0.0.1:$HTTP', tls: {{cert_file: own.pem, key_file: own.key}}}}"
    ));
    Ran::of(&mut site.run_command()).fails_with("http.tls.cert_file: cannot read");
    let issue = || certificate(&site, "own", "-addext subjectAltName=IP:127.0.0.1");
    let url = format!("https://127.0.0.1:{}", site.http_port);
    let fetch = || {
        let mut curl = Command::new("curl");
        let ran = Ran::of(
            curl.args(["--noproxy", "*", "--cacert"]).arg(site.path("own.pem")).arg(format!("{url}/api/signs")),
        );
        ran.out.contains("lobby").then_some(())
    };
    issue();
    let (agent, _client) = site.start();
    agent.printed(&url);
    eventually("an answer over TLS", fetch);
    issue();
    eventually("the renewed certificate", fetch);
}
