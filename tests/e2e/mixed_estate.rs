//! One message format for every kind of sign.

use serde_json::json;

use crate::support::Site;

/// Each protocol with its keys, its ack, what it shows, and whether it has the colour.
const ESTATE: [(&str, &str, &str, &str, bool); 9] = [
    ("medialed", "address: 1", "confirmed", "Café", true),
    ("pe9441", "address: 1", "sent", "Café", false),
    ("gptronics", "address: 1, model: m3", "sent", "Café", false),
    ("ncomm", "", "sent", "Cafe", false),
    ("ncomm-legacy", "", "sent", "Cafe", false),
    ("prolite", "address: 1", "confirmed", "Cafe", true),
    ("prolite6", "address: 1", "confirmed", "Cafe", true),
    ("am03127", "address: 1", "confirmed", "Café", true),
    ("alpha", "address: 1, framing: 7E2", "confirmed", "Café", true),
];

#[test]
fn one_group_message_shows_on_a_sign_of_every_protocol_with_the_right_ack() {
    let signs =
        ESTATE.map(|(name, keys, ..)| format!("  {name}: {{protocol: {name}, port: 'virtual://{name}', {keys}}}"));
    let site = Site::new(&format!("defaults: {{groups: estate}}\nsigns:\n{}", signs.join("\n")));
    let (agent, client) = site.start();
    client.publish("groups/estate/set", r#"{"id": "all", "text": "Café", "color": "green"}"#);
    for (name, _, status, text, has_color) in ESTATE {
        let ack = client.nth(&format!("signs/{name}/ack"), 0).json();
        assert_eq!((&ack["id"], &ack["status"]), (&json!("all"), &json!(status)), "{ack}");
        let warnings = ack["warnings"].to_string();
        assert_eq!((warnings.contains("`green`"), warnings.contains("`é`")), (!has_color, text == "Cafe"), "{ack}");
        let shown = |line: &String| line.split_whitespace().next() == Some(name) && line.ends_with(text);
        agent.out.wait(name, |lines| lines.iter().any(shown).then_some(()));
    }
    assert!(ESTATE.iter().all(|(name, ..)| client.on(&format!("signs/{name}/ack")).len() == 1));
}

#[test]
fn the_estate_has_every_protocol() {
    let unknown = Site::new("signs:\n  one: {port: 'virtual://a'}");
    unknown.cli(&["check"]).fails_with(&format!("add one of {}", ESTATE.map(|(name, ..)| name).join(", ")));
}
