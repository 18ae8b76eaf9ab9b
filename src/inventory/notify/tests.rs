use super::*;
use crate::inventory::{Document, Fleet, FleetInventory, HubFile};

const MAIL: &str = "from: a@example.com, to: b@example.com";

fn receiver(keys: &str) -> Receiver {
    Fleet::from_yaml(&format!("signs: {{}}\nnotify: [{{{keys}}}]")).unwrap().notify.receivers[0].clone()
}

#[test]
fn a_mistake_is_named_with_its_line_and_without_the_url() {
    for (yaml, words) in [
        ("notify: https://host/hush", "expected a list"),
        ("notify: [https://host/hush]", "expected keys and values"),
        ("notify: [{url: host/hush}]", "receiver 1: `url` is not a web address"),
        ("notify: [{url: 'ftp://host/hush'}]", "not a web address"),
        ("notify: [{urll: 'https://host/hush'}]", "did you mean `url`"),
        ("notify: [{url: 'https://host/hush', format: slak}]", "slack"),
        ("notify: [{url: 'https://hush', format: ntfy}]", "ends with its topic"),
        ("notify: [{url: 'https://host/hush', to: a@example.com}]", "`to` does not go with `url`"),
        ("notify: [{url: 'https://host/hush', secret: 'whsec_hush!'}]", "must be base64"),
        ("notify: [{url: 'https://host/hush', groups: []}]", "`groups` is empty"),
        ("notify: [{url: 'https://host/hush', repeat: 10ms}]", "1s or more"),
        ("notify: [{url: 'https://host/hush', proxy: 'socks5://u:hush@b'}]", "not an HTTP proxy"),
        ("notify: [{url: 'https://host/hush/${SIGNFLEET_UNSET}'}]", "SIGNFLEET_UNSET is not set"),
        ("notify: [{after: 1m}]", "either `url`"),
        ("notify: [{smtp: 'smtp://host', to: a@example.com}]", "needs `from`"),
        ("notify: [{smtp: 'smtp://host', from: a@example.com}]", "needs `to`"),
        ("notify: [{smtp: 'smtp://host', from: \"a\\r\\nBcc: <a@example.com>\", to: b@example.com}]", "not one mail"),
        ("notify: [{smtp: 'smtp://u:hush@host', MAIL}]", "move it to `password`"),
        ("notify: [{smtp: 'smtp://host?tls=off', password: hush, MAIL}]", "in the clear"),
        ("heartbeat: hush", "`heartbeat` is not a web address"),
        ("public_url: 'https://u:hush@host'", "cannot hold a user"),
    ] {
        let document =
            Document { path: "f".into(), bytes: format!("signs: {{}}\n{}", yaml.replace("MAIL", MAIL)).into() };
        for error in [document.resolve().unwrap_err().to_string(), HubFile::of(&document).unwrap_err().to_string()] {
            assert!(error.starts_with("f:2: ") && error.contains(words) && !error.contains("hush"), "{yaml}: {error}");
        }
    }
}

#[test]
fn a_password_goes_over_the_network_only_under_tls() {
    for (keys, port, security, user) in [
        ("smtp: 'smtps://signs@mail.example', password: p", 465, MailSecurity::Tls, Some("signs")),
        (
            "smtp: 'smtp://me@example.com@mail.example', password: p",
            587,
            MailSecurity::StartTls,
            Some("me@example.com"),
        ),
        ("smtp: 'smtp://localhost:2525', password: p", 2525, MailSecurity::StartTlsIfOffered, Some("a@example.com")),
        ("smtp: 'smtp://relay'", 25, MailSecurity::StartTlsIfOffered, None),
        ("smtp: 'smtp://relay?tls=off'", 25, MailSecurity::Plain, None),
    ] {
        let Destination::Mail(Mail { server, .. }) = receiver(&format!("{keys}, {MAIL}")).destination else { panic!() };
        let found = (server.endpoint.port, server.security, server.login.as_ref().map(|(user, _)| user.as_str()));
        assert_eq!(found, (port, security, user), "{keys}");
    }
}

#[test]
fn a_secret_is_base64_with_or_without_its_prefix_and_otherwise_its_own_key() {
    for (secret, key) in [("whsec_aHVzaA==", "hush"), ("aHVzaA", "hush"), ("hush-hush", "hush-hush")] {
        let receiver = receiver(&format!("url: 'https://host/hush', secret: {secret}"));
        assert!(!format!("{receiver:?}").contains("hush"));
        let Destination::Webhook(webhook) = receiver.destination else { panic!() };
        assert_eq!(webhook.signing_key.unwrap().expose(), key.as_bytes());
        assert_eq!(webhook.url.remove_from("Cannot POST /hush"), "Cannot POST /***");
    }
}

#[test]
fn a_remote_inventory_can_neither_set_these_keys_nor_remove_them() {
    let yaml = "signs: {}\nremote_inventory: {allowed_ports: []}\nnotify: [{url: 'https://host/a'}]";
    let document = Document { path: "fleet.yaml".into(), bytes: yaml.into() };
    let (local, agent) = (document.resolve().unwrap(), Name::known("edge"));
    let with_remote = |remote: &str| document.resolve_with_remote(&local, remote.as_bytes(), &agent);
    assert_eq!(with_remote("signs: {}").unwrap().notify, local.notify);
    for key in NOTIFY_KEYS {
        let error = with_remote(&format!("signs: {{}}\n{key}: https://host/b")).unwrap_err();
        assert!(error.message.contains(&format!("cannot set `{key}`")), "{error}");
    }
}

#[test]
fn a_group_that_no_sign_is_in_is_warned_of() {
    let signs = "signs: {door: {protocol: ncomm, port: 'virtual://a', groups: north}}";
    let fleet = Fleet::from_yaml(&format!("{signs}\nnotify: [{{url: 'https://host', groups: [all, north, nort]}}]"));
    let [warning] = &fleet.unwrap().notify_warnings()[..] else { panic!("there is not one warning") };
    assert!(warning.contains("receiver 1 (json): no sign is in the group `nort`"), "{warning}");
}

#[test]
fn a_rollout_neither_sends_these_keys_nor_needs_their_variables() {
    let signs = "signs: {door: {agent: edge, protocol: ncomm, port: 'virtual://a'}}";
    let part = |yaml: &str| {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("all.yaml"), yaml).unwrap();
        FleetInventory::load(&folder.path().join("all.yaml")).unwrap().parts().unwrap().remove("edge").unwrap().content
    };
    let keys = "notify: [{url: '${SIGNFLEET_UNSET}'}]\nheartbeat: https://host/a\npublic_url: https://host/";
    assert_eq!(part(&format!("{signs}\n{keys}")), part(signs));
}
