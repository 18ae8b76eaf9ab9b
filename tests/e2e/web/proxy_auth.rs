//! Signing in through a proxy.

use std::process::Command;

use serde_json::json;

use super::estate::Hub;
use super::{Http, column};
use crate::support::{Process, Site, eventually, free_port};

fn settings(trusted: &str) -> String {
    format!(
        "http:
  listen: '127.0.0.1:$HTTP'
  token: boss
  proxy_auth:
    trusted_proxies: [{trusted}]
    roles: {{staff: {{role: viewer}}, north-shop: {{role: editor, groups: [north]}}}}"
    )
}

#[test]
fn only_a_listed_address_is_believed_and_only_a_mapped_group_gets_anything() {
    let hub = Hub::on(Site::new(&settings("127.0.0.0/31")));
    let _north = hub.open_shop("north");
    let anna = Http::of(&hub.site).with("X-Forwarded-User", "anna@shop.example");
    anna.get("/api/wall").is_refusal(403, "no group that has a role");
    anna.with("X-Forwarded-Groups", "others").get("/metrics").is_refusal(403, "no group that has a role");
    let anna = anna.with("X-Forwarded-Groups", "staff, north-shop");
    anna.with("x-forwarded-user", "other").get("/api/wall").is_refusal(400, "must send one");
    for (header, value) in [("Origin", "http://other.example"), ("Sec-Fetch-Site", "same-site")] {
        anna.with(header, value).post("groups/north/set/offer", "Forged").is_refusal(403, "another site");
    }
    assert_eq!(anna.with("Sec-Fetch-Site", "same-origin").post("groups/north/set/offer", "Soup").status, 200);
    let user = anna.get("/api/wall").json()["user"].clone();
    assert_eq!((&user["role"], &user["signed_in_by"]), (&json!("editor"), &json!("proxy")));
    hub.sign("north-till", |sign| sign["state"]["messages"][0]["author"] == user["name"]);
    let entries = hub.http.get("/api/audit?user=anna@shop.example&outcome=allowed").json()["entries"].clone();
    assert_eq!(column(&entries, "action"), json!(["set", "sign_in"]));
    hub.site.write(&settings("127.0.0.2"));
    eventually("the proxy to be distrusted", || (anna.get("/api/wall").status == 401).then_some(()));
}

#[test]
#[ignore = "needs oauth2-proxy"]
fn people_sign_in_through_oauth2_proxy() {
    let hub = Hub::on(Site::new(&settings("127.0.0.1")));
    let _north = hub.open_shop("north");
    // The password is `password`. With a file of users the identity provider is never asked, so any address will do.
    std::fs::write(hub.site.path("users"), "anna:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n").unwrap();
    let (port, upstream) = (free_port(), format!("http://127.0.0.1:{}", hub.site.http_port));
    let arguments = format!(
        "--http-address=127.0.0.1:{port} --upstream={upstream} --htpasswd-file=users --htpasswd-user-group=staff \
         --htpasswd-user-group=north-shop --cookie-secret=0123456789abcdef --cookie-secure=false --email-domain=* \
         --client-id=signs --client-secret=unused --provider=oidc --skip-oidc-discovery --oidc-issuer-url={upstream} \
         --login-url={upstream} --redeem-url={upstream} --oidc-jwks-url={upstream}"
    );
    let _proxy = Process::start(Command::new("oauth2-proxy").args(arguments.split(' ')).current_dir(hub.site.path("")));
    let stranger = Http::on(port).with("X-Forwarded-User", "boss").with("X-Forwarded-Groups", "staff");
    assert_eq!(stranger.get("/api/wall").status, 403);

    let form = stranger.with("Content-Type", "application/x-www-form-urlencoded");
    let signed_in = form.ask("POST", "/oauth2/sign_in", "username=anna&password=password");
    let anna = stranger.with("Cookie", signed_in.header("set-cookie").split(';').next().unwrap());
    let user = anna.get("/api/wall").json()["user"].clone();
    assert_eq!(
        (&user["name"], &user["groups"], &user["signed_in_by"]),
        (&json!("anna"), &json!(["north"]), &json!("proxy"))
    );
    anna.with("Origin", "http://other.example")
        .post("groups/north/set/offer", "Forged")
        .is_refusal(403, "another site");
    assert_eq!(
        anna.with("Origin", &format!("http://127.0.0.1:{port}")).post("groups/north/set/offer", "Soup").status,
        200
    );
    hub.sign("north-till", |sign| sign["state"]["messages"][0]["author"] == "anna");
}
