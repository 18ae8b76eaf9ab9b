use super::*;
use crate::line::SignConfig;

const CLEAN: &str = r#"timezone: Europe/Rome
playlists:
  shop:
    - text: "no"
    - text: "1.50"
      when: {days: mon-fri, from: "08:00", to: "17:30"}
    - text: "Caffè"
      when: {days: mon}
signs:
  a: {protocol: medialed, port: /dev/x, address: 1, playlist: shop}
  b: {protocol: medialed, port: /dev/x, address: 10, playlist: shop}
  c: {protocol: pe9441, port: "tcp://host:4001", address: 1, fallback: "007"}
"#;

const CASUAL: &str = "timezone: europe/rome
playlists:
  shop:
  - no
  - text: 1.50
    when: {days: Mon-Fri, from: 08:00, to: 17:30}
  - text: Caffe\u{300}
    when: [{days: [monday]}]
signs:
  a: &base {protocol: Medialed, port: /dev/x, address: 01, playlist: shop}
  b:
    <<: *base
    address: 010
  c: {protocol: PE-9441, port: TCP://Host:4001/, address: '0x01', fallback: 007}
";

fn configs(bytes: impl Into<Vec<u8>>) -> Vec<Arc<SignConfig>> {
    Document { path: "fleet.yaml".into(), bytes: bytes.into() }
        .resolve()
        .unwrap()
        .signs
        .iter()
        .map(|sign| sign.config.clone())
        .collect()
}

#[test]
fn files_as_people_write_and_save_them_read_as_the_clean_one() {
    let marked = format!("\u{feff}{}", CASUAL.replace('\n', "\r\n"));
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let saved: [Vec<u8>; 5] = [
        CASUAL.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CASUAL, u16::to_le_bytes),
    ];
    for bytes in saved {
        assert_eq!(configs(bytes), configs(CLEAN));
    }
}

#[test]
fn defaults_reach_only_the_signs_that_they_apply_to() {
    let signs = configs(
        "defaults: {model: m2, address: 3, rotation: joined, baud: 1200}\nsigns:\n  a: {protocol: gptronics, port: /dev/a}\n  b: {protocol: ncomm, port: 'tcp://h:1'}\n  c: {protocol: pe9441, port: /dev/c, address: 4}",
    );
    assert_eq!(signs.iter().map(|sign| sign.setup.address.0).collect::<Vec<_>>(), [3, 0, 4]);
    assert_eq!(signs[0].setup.settings.text("model"), Ok("m2"));
}

#[test]
fn entries_that_are_due_together_and_overflow_a_page_are_warned_of() {
    let warnings = |days: &str| {
        let entry = |days| format!("{{text: {}, when: {{days: {days}}}}}", "x".repeat(300));
        let sign =
            format!("{{protocol: pe9441, port: /dev/x, address: 1, playlist: [{}, {}]}}", entry("mon"), entry(days));
        Fleet::from_yaml(&format!("signs: {{a: {sign}}}")).unwrap().signs[0]
            .content_check
            .warning_lists
            .concat()
            .concat()
    };
    assert!(warnings("mon-fri").contains("420 characters"));
    assert_eq!(warnings("tue-fri"), "");
}

#[test]
fn each_agent_has_its_own_signs_and_ports() {
    let fleet = Fleet::from_yaml(
        "defaults: {protocol: medialed, port: /dev/x, address: 1}\nsigns: {a: {agent: one}, b: {agent: two}}",
    )
    .unwrap();
    assert_eq!(fleet.signs_of(&Name::known("two")).map(|sign| &*sign.config.id).collect::<Vec<_>>(), ["b"]);
}

#[test]
fn mistakes_are_named_with_their_line() {
    let long = format!("playlist:\n      - ok\n      - {}", "x".repeat(10_001));
    let timers: String = (0..6)
        .map(|hour| format!("\n      - {{text: t{hour}, when: {{from: '{hour}:00', to: '{hour}:30'}}}}"))
        .collect();
    let timers = format!("rotation: sign\n    playlist:{timers}");
    // Each is put at line 6, inside a valid sign `a`.
    for (lines, line, cause) in [
        ("grups: [x]", 6, "did you mean `groups`"),
        ("model: m3", 6, "unknown key `model`"),
        ("address: 2", 6, "duplicate"),
        ("rotation: joined", 6, "use agent or sign"),
        ("reply_timeout: soon", 6, "not a duration"),
        ("timezone: Rome", 6, "`Europe/Rome`"),
        ("playlist: shopp", 6, "does not define `shopp`"),
        ("playlist:\n      - text: x\n        when: {days: funday}", 8, "unknown day `funday`"),
        ("playlist:\n      - ok\n      - '{{temp}}'", 8, "does not define `temp`"),
        ("playlist: [{name: n, text: x}, {name: n, text: y}]", 6, "two entries"),
        ("fallback: {image: missing.png}", 6, "cannot read the image"),
        ("allow: [rest]", 6, "did you mean `reset`"),
        ("rotation: sign\n    playlist: [{text: x, when: {start_date: 2030-01-01}}]", 6, "by date"),
        (&timers, 6, "timers"),
        (&long, 8, "playlist-2"),
        ("groups: x\n  a: {}", 7, "duplicate"),
        ("groups: x\n  b c: {}", 7, "not a name"),
        ("groups: x\n  b: {protocol: medialed, port: /dev/x, address: 1A}", 7, "`0x1A`"),
        ("groups: x\n  b: {protocol: medialed, port: /dev/x, address: 256}", 7, "1 to 255, or 0"),
        ("groups: x\n  b: {protocol: medialed, port: /dev/x}", 7, "needs an `address`"),
        (
            "groups: x\n  b: {protocol: medialed, port: /dev/x, address: 1}",
            7,
            "with a (line 2), but both have address 1",
        ),
        ("groups: x\n  b: {protocol: medialed, port: /dev/x, address: 0}", 7, "broadcast"),
        ("groups: x\n  b: {protocol: pe9441, port: /dev/x, address: 2}", 7, "one protocol"),
        ("baud: 1200\n  b: {protocol: medialed, port: /dev/x, address: 2}", 7, "`baud`"),
        (
            "timezone: Asia/Tokyo\n  b: {protocol: medialed, port: /dev/x, address: 2, timezone: UTC}",
            7,
            "same `timezone`",
        ),
        ("agent: one\n  b: {protocol: medialed, port: /dev/y, address: 2}", 7, "names no `agent`"),
        ("groups: x\n  b: {protocol: gptronics, port: /dev/y, address: 2}", 7, "`model` is missing"),
        ("groups: x\n  b: {protocol: ncomm-legacy, port: 'rfc2217://h:1'}", 7, "use tcp://"),
        ("groups: x\n  b: {protocol: medialde, port: 'tcp://h'}", 7, "did you mean `medialed`"),
        ("groups: x\nmqt: {}", 7, "did you mean `mqtt`"),
        ("groups: x\nmqtt:\n  listen: 0.0.0.0:1883", 8, "needs credentials"),
        ("groups: x\nhttp:\n  listen: 0.0.0.0:8080", 8, "needs a `token`"),
        ("groups: x\nmqtt:\n  password: ${SIGNFLEET_TEST_UNSET}", 8, "SIGNFLEET_TEST_UNSET is not set"),
        ("groups: x\nvariables:\n  t: {topic: a/+}", 8, "not a topic"),
    ] {
        let error = Fleet::from_yaml(&format!(
            "signs:\n  a:\n    protocol: medialed\n    port: /dev/x\n    address: 1\n    {lines}"
        ))
        .unwrap_err()
        .to_string();
        assert!(error.starts_with(&format!("fleet.yaml:{line}: ")) && error.contains(cause), "{lines:.80}: {error}");
    }
    assert!(Fleet::from_yaml("").unwrap_err().to_string().contains("`signs` is missing"));
}

#[test]
fn no_error_or_debug_output_repeats_a_secret() {
    for mqtt in [
        "{url: 'mqtt://u:hunter2@h'}",
        "{password:hunter2}",
        "{password hunter2}",
        "{password: hunter2}",
        "{password: [hunter2]}",
        "{password: 'hunter2}",
        "{password: 'hunter2${'}",
        "{password: *hunter2}",
        "{password: !hunter2 [}",
    ] {
        let error = Fleet::from_yaml(&format!("signs: {{}}\nmqtt: {mqtt}")).unwrap_err();
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }
    let fleet =
        Fleet::from_yaml("signs: {}\nmqtt: {username: u, password: 'hunter2$${x}'}\nhttp: {token: hunter2}").unwrap();
    assert!(!format!("{fleet:?}").contains("hunter2"));
    assert_eq!(
        (fleet.mqtt.password.unwrap().expose(), fleet.hash),
        ("hunter2${x}", Fleet::from_yaml("signs: {}").unwrap().hash)
    );
}

#[test]
fn a_remote_inventory_can_change_content_and_nothing_else() {
    let local = "timezone: Asia/Tokyo\nremote_inventory: {allowed_ports: ['/dev/serial/by-id/*']}\nsigns:\n  a: {protocol: medialed, port: /dev/serial/by-id/x, address: 1, allow: reset}";
    let document = Document { path: "fleet.yaml".into(), bytes: local.into() };
    let remote =
        |yaml: &str| document.resolve_with_remote(&document.resolve().unwrap(), yaml.as_bytes(), &Name::known("edge"));
    let sign = |keys: &str| format!("signs:\n  a: {{protocol: medialed, address: 1, {keys}}}");
    let fleet = remote(&sign("port: /dev/serial/by-id/x, fallback: '${HOME}'")).unwrap();
    let config = &fleet.signs[0].config;
    assert_eq!((config.inventory_content.zone.name(), &config.allow[..]), ("Asia/Tokyo", &["reset"][..]));
    assert_eq!(config.inventory_content.fallback.as_ref().unwrap().message.content.summary(), "${HOME}");
    assert!(remote(&sign("port: /dev/serial/by-id/y")).unwrap().signs[0].config.allow.is_empty());
    for (yaml, cause) in [
        ("signs: {}\nmqtt: {url: 'mqtt://elsewhere'}".to_owned(), "cannot set `mqtt`"),
        ("signs: {}\nhttp: {token: x}".to_owned(), "cannot set `http`"),
        ("signs: {}\nremote_inventory: {allowed_ports: '*'}".to_owned(), "cannot set `remote_inventory`"),
        ("signs: {}\ndefaults: {<<: {allow: raw}}".to_owned(), "cannot grant `allow`"),
        (sign("port: /dev/serial/by-id/x, allow: raw"), "cannot grant `allow`"),
        (sign("port: /dev/serial/by-id/x, fallback: {image: docs/console.png}"), "only the local inventory"),
        (sign("port: /dev/ttyS0"), "allowed_ports"),
        (sign("port: /dev/serial/by-id/../../ttyS0"), "allowed_ports"),
        (sign("port: 'tcp://localhost:22'"), "allowed_ports"),
    ] {
        let error = remote(&yaml).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn a_default_that_was_meant_for_one_protocol_does_not_reach_another_that_gained_the_key_later() {
    let settings = |defaults: &str, own: &str| {
        let yaml = format!("defaults: {{{defaults}}}\nsigns: {{s: {{port: 'virtual://s', address: 1, {own}}}}}");
        Fleet::from_yaml(&yaml).unwrap().signs[0].config.setup.settings.clone()
    };
    let (plain, changed) =
        (settings("", "protocol: am03127"), settings("", "protocol: am03127, rows: 4, colors: mono"));
    assert_eq!(settings("rows: 4, colors: mono", "protocol: am03127"), plain);
    assert_eq!(settings("protocol: am03127, rows: 4, colors: mono", ""), changed);
    assert_ne!(plain, changed);
}
