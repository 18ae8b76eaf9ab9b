//! Who may ask, and how much.

use super::{Http, start};
use crate::basics::LOBBY;
use crate::support::{Site, eventually};

#[test]
fn a_foreign_host_or_origin_is_refused_and_changes_nothing() {
    let (site, _agent, client, http) = start(LOBBY);
    for path in ["/", "/api/signs", "/metrics"] {
        http.with("Host", "signs.example").get(path).is_refusal(403, "Host");
        assert_eq!(http.with("Host", "localhost:1").get(path).status, 200);
    }
    for origin in ["http://signs.example", "http://127.0.0.1:1", "null"] {
        http.with("Origin", origin).ask("POST", "/api/signs/lobby/set", "No").is_refusal(403, "another site");
    }
    let own = http.with("Origin", &format!("http://127.0.0.1:{}", site.http_port));
    assert_eq!(own.ask("POST", "/api/signs/lobby/set", r#"{"id": "own", "text": "Yes"}"#).status, 200);
    assert_eq!(client.nth("signs/lobby/ack", 0).json()["id"], "own");
}

#[test]
fn a_token_guards_all_data_but_not_the_page_or_health() {
    let site = Site::new(&format!("{LOBBY}\nhttp: {{listen: '127.0.0.1:$HTTP', token: sesame}}"));
    let _agent = site.start();
    let http = Http::of(&site).with("Host", "signs.example");
    let reads = ["/metrics", "/api/signs", "/api/pictures?signs=lobby", "/api/signs/lobby", "/api/signs/lobby/preview"];
    let posts = ["/api/signs/lobby/set", "/api/groups/all/alert/a", "/api/preview/signs/lobby/set"];
    for (method, path) in reads.map(|path| ("GET", path)).into_iter().chain(posts.map(|path| ("POST", path))) {
        http.ask(method, path, "").is_refusal(401, "`http.token`");
        for wrong in ["Bearer sesam", "Bearer ", "Basic sesame"] {
            assert!(http.with("Authorization", wrong).ask(method, path, "").head.contains("www-authenticate: bearer"));
        }
        assert_eq!(http.with("Authorization", "bearer sesame").ask(method, path, "").status, 200, "{path}");
    }
    assert_eq!(["/", "/main.js", "/healthz"].map(|path| http.get(path).status), [200; 3]);
    assert!(http.get("/").head.contains("content-security-policy: default-src 'none'; script-src 'self';"));
}

#[test]
fn a_body_and_the_requests_in_progress_are_bounded() {
    let (_site, _agent, _client, http) = start(LOBBY);
    let post = |body: &str| http.ask("POST", "/api/signs/lobby/set", body);
    post(&"x".repeat(256 * 1024 + 1)).is_refusal(413, "262144");
    let mut unfinished = Vec::new();
    let refused = eventually("the bound", || {
        unfinished.extend((0..16).map(|_| http.open("POST", "/api/signs/lobby/set", 5)));
        Some(post("")).filter(|response| response.status != 200)
    });
    refused.is_refusal(429, "64 requests");
    assert!(unfinished.len() >= 64 && refused.head.contains("retry-after"));
    assert_eq!((http.get("/healthz").status, http.post("signs/lobby/alert", "Fire").status), (200, 200));
    drop(unfinished);
    eventually("room again", || (post("Hello").status == 200).then_some(()));
}
