//! Forms, and the limits on other editors.

use serde_json::{Value, json};

use super::estate::{Hub, signs_of};
use super::{Http, column};
use crate::support::Site;

const USERS: &str = "http:
  listen: '127.0.0.1:$HTTP'
  users:
    boss: {role: admin, token: boss}
    clerk: {role: editor, groups: [north], max_priority: 0, max_dwell: 10s, token: clerk}
    lost: {role: editor, groups: [nroth], token: lost}
    office: {role: editor, token: office}";

const FORMS: &str = "
    staff: {role: editor, groups: [north], forms: [offer], token: staff}
forms:
  offer:
    title: Today's offer
    message: {markup: '[green]{{item}}[/green] {{price}}', dwell: 8s}
    fields: {price: {choices: ['1.00', '2.00']}, item: {max_length: 24}}
    banned: [free]
    ends: '24:00'
  urgent: {message: {text: Closed, priority: 99}}";

const RECALL: &str = "defaults: {playlist: [{name: recall, text: Recall, priority: 200}]}";

#[test]
fn staff_post_their_form_and_nothing_else() {
    let hub = Hub::on(Site::new(&format!("{USERS}{FORMS}")));
    let yaml = format!("hub: true\ntimezone: Asia/Tokyo\nsigns:\n{}", signs_of("north"));
    let (mut north, _south) = (hub.start_agent("north", &yaml), hub.open_shop("south"));
    for sign in ["north-door", "north-till"] {
        hub.sign(sign, |sign| sign["availability"] == "online" && sign["groups"] != json!([]));
    }
    let staff = hub.http.with_token("staff");
    let names = |http: &Http| column(&http.get("/api/forms").json()["forms"], "name");
    assert_eq!([names(&staff), names(&hub.http)], [json!(["offer"]), json!(["offer", "urgent"])]);
    assert_eq!(names(&hub.http.with_token("clerk")), json!(["offer"]));
    let user = &staff.get("/api/wall").json()["user"];
    assert_eq!((&user["forms"], &user["signed_in_by"]), (&json!(["offer"]), &json!("token")));

    let fields = r#"{"item": "[red]{{sign.id}}", "price": "1.00"}"#;
    assert_eq!(staff.post("preview/groups/north/forms/offer", fields).json()["previews"].as_array().unwrap().len(), 2);
    assert_eq!(staff.post("groups/north/forms/offer", fields).status, 200);
    let ends_at_tokyos_midnight = |sign: &Value| {
        sign["availability"] == "online"
            && sign["state"]["showing"]["text"] == "[red]{{sign.id}} 1.00"
            && sign["state"]["messages"][0]["expires_at"].as_str().is_some_and(|end| end.ends_with("T15:00:00.000Z"))
    };
    hub.sign("north-till", ends_at_tokyos_midnight);
    north.kill();
    hub.sign("north-till", |sign| sign["availability"] == "unknown");
    north.start();
    hub.sign("north-till", ends_at_tokyos_midnight);

    for (path, body, status, cause) in [
        ("groups/north/forms/offer", r#"{"item": "FRÉE", "price": "1.00"}"#, 400, "`item`"),
        ("groups/north/forms/offer", r#"{"item": "Soup"}"#, 400, "`price`"),
        ("groups/north/forms/urgent", "{}", 403, "only its forms"),
        ("groups/south/forms/offer", fields, 404, "no group"),
        ("groups/north/set/offer", "Mine", 403, "only its forms"),
        ("groups/north/set/offer", "", 403, "only its forms"),
        ("preview/groups/north/set", "Mine", 403, "only its forms"),
        ("signs/north-till/alert", "Fire", 403, "only its forms"),
        ("signs/north-till/command", "clear", 403, "only its forms"),
        ("scenes/match", "{}", 403, "only its forms"),
        ("silences", r#"{"group": "north", "for": "1h", "reason": "x"}"#, 403, "only an admin"),
    ] {
        staff.post(path, body).is_refusal(status, cause);
    }
    assert_eq!(
        column(&staff.post("groups/north/forms/offer", "").json()["acks"], "status"),
        json!(["removed", "removed"])
    );
    hub.site.write(&format!("{USERS}{}", FORMS.replace("Today's offer", "Lunch")));
    staff.until("/api/forms", |all| all["forms"][0]["title"] == "Lunch");
    let found = hub.http.get("/api/audit?search=fr%C3%A9e").json();
    assert_eq!(column(&found["entries"], "target"), json!(["groups/north/forms/offer"]));
}

#[test]
fn an_editors_limits_hold_on_an_agents_console() {
    let signs = format!("signs:\n{}{}{USERS}", signs_of("north"), signs_of("south"));
    let site = Site::new(&signs);
    let _agent = site.start();
    let http = Http::of(&site).with_token("boss");
    check_limits(&http, || site.write(&format!("{RECALL}\n{signs}")));
    assert_eq!(http.get("/api/forms").json(), json!({"forms": []}));
    assert_eq!(http.get("/api/scenes").json(), json!({"scenes": []}));
    assert_eq!(http.with("If-Match", "\"1\"").post("signs/south-till/set/national", "Again").status, 200);
}

#[test]
fn an_editors_limits_hold_on_the_hub() {
    let hub = Hub::on(Site::new(USERS));
    let (north, _south) = (hub.open_shop("north"), hub.open_shop("south"));
    check_limits(&hub.http, || north.site.write(&format!("hub: true\n{RECALL}\nsigns:\n{}", signs_of("north"))));
    let campaigns = hub.http.get("/api/campaigns?name=national").json();
    let row = &campaigns["campaigns"][0]["signs"][0];
    assert!(row["status"] == "failed" && row["cause"].as_str().unwrap().contains("`clerk`"), "{row}");
    assert_eq!(hub.http.with_token("office").post("groups/all/set/national", "").status, 200);
    hub.sign("south-till", |sign| sign["state"]["messages"] == json!([]));
    hub.sign("north-till", |sign| sign["state"]["messages"][0]["author"] == "clerk");
}

fn check_limits(boss: &Http, add_recall: impl Fn()) {
    let (clerk, office) = (boss.with_token("clerk"), boss.with_token("office"));
    clerk.post("signs/north-till/set", r#"{"text": "Hi", "dwell": "PT11S"}"#).is_refusal(403, "at most 10s");
    boss.with_token("lost").post("groups/all/set", "Hi").is_refusal(404, "no sign is in `nroth`");

    assert_eq!(clerk.post("signs/north-till/set/national", "Ours").status, 200);
    let answer = office.post("groups/all/set/national", "Everyone's");
    let acks = answer.json()["acks"].clone();
    let rejected: Vec<&Value> = acks.as_array().unwrap().iter().filter(|ack| ack["status"] == "rejected").collect();
    assert_eq!((answer.status, acks.as_array().unwrap().len(), rejected.len()), (200, 4, 1), "{acks}");
    assert!(rejected[0]["sign"] == "north-till" && rejected[0]["error"].as_str().unwrap().contains("`clerk`"));
    let shows =
        |id: &str, text: &str| boss.until(&format!("/api/signs/{id}"), |sign| sign["state"]["showing"]["text"] == text);
    shows("south-till", "Everyone's");
    shows("north-till", "Ours");
    boss.with("If-None-Match", "*").post("signs/north-till/set/national", "New").is_refusal(412, "\"Ours\"");

    assert_eq!(clerk.post("signs/north-till/set/recall", "Soup").status, 200);
    add_recall();
    shows("north-till", "Recall");
    let again = clerk.post("groups/north/set/recall", "Soup");
    assert!(again.status == 422 && again.text().contains("`max_priority`"), "{}", again.text());
    let preview = clerk.post("preview/signs/north-till/set/lunch", "Soup").json();
    assert!(preview["previews"][0]["warnings"][0].as_str().unwrap().contains("outranked by the playlist"), "{preview}");
    boss.post("signs/north-door/set/recall", r#"{"text": "Over", "priority": 1}"#);
    shows("north-door", "Over");
}

#[test]
fn a_stale_edit_is_refused_and_what_can_never_show_is_warned_of() {
    let hub = Hub::start();
    let mut north = hub.open_shop("north");
    let (path, clerk) = ("groups/north/set/offer", hub.http.with_token("clerk"));
    let as_listed = || {
        let revision = &hub.http.get("/api/campaigns?name=offer").json()["campaigns"][0]["revision"];
        clerk.with("If-Match", &format!("\"{revision}\""))
    };
    assert_eq!(clerk.with("If-None-Match", "*").post(path, "Soup").status, 200);
    assert_eq!(as_listed().post(path, "Stew").status, 200);
    let opened = as_listed();
    hub.http.post(path, "Salad");
    opened.post(path, "Pie").is_refusal(412, "`boss` changed `offer`");
    opened.post(path, "").is_refusal(412, "\"Salad\"");
    hub.http.post(path, "");
    opened.post(path, "Pie").is_refusal(412, "`boss` withdrew");
    clerk.with("If-Match", "latest").post(path, "Pie").is_refusal(400, "`If-Match`");

    let past = r#"{"text": "Sale", "when": {"start_date": "2020-01-01", "end_date": "2020-01-31"}}"#;
    let is_warned_of = |item: &Value| item["warnings"][0].as_str().is_some_and(|text| text.contains("never show"));
    assert!(is_warned_of(&clerk.post("preview/signs/north-till/set", past).json()["previews"][0]));
    assert!(is_warned_of(&clerk.post("signs/north-till/set", past).json()["acks"][0]));
    let hidden_by = "when: every day from 2020-01-01 until 2020-01-31";
    hub.sign("north-till", |sign| sign["state"]["messages"][0]["hidden_by"] == hidden_by);
    north.kill();
    hub.sign("north-till", |sign| sign["availability"] == "unknown");
    assert!(is_warned_of(&clerk.post("signs/north-till/set", past).json()["acks"][0]));
}
