//! What signs share, and the limits on what multiplies.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::content::Image;

fn signs(count: usize, keys: impl Fn(usize) -> String) -> String {
    let sign =
        |n| format!("  s{n}: {{protocol: medialed, port: 'virtual://p{n}', address: {}, {}}}\n", 1 + n % 9, keys(n));
    format!("signs:\n{}", (0..count).map(sign).collect::<String>())
}

#[test]
fn a_playlist_and_its_warnings_are_shared_however_signs_come_by_it() {
    let list = "[{text: 漢}, b]";
    for (head, keys) in [
        (format!("defaults: {{playlist: {list}}}"), ""),
        (format!("playlists: {{p: {list}}}"), ", playlist: p"),
        (format!("playlists: {{p: &p {list}}}"), ", playlist: *p"),
    ] {
        let fleet = Fleet::from_yaml(&format!("{head}\n{}", signs(3, |n| format!("fallback: own {n}{keys}")))).unwrap();
        let (first, last) = (&fleet.signs[0], &fleet.signs[2]);
        assert!(Arc::ptr_eq(&first.config.inventory_content.playlist, &last.config.inventory_content.playlist));
        assert!(Arc::ptr_eq(&first.content_check.warning_lists[0], &last.content_check.warning_lists[0]), "{head}");
    }
}

#[test]
fn an_image_is_decoded_once_and_keeps_each_messages_own_settings() {
    let image = Image::encoded(8, 8, |_, _| [255; 4]);
    let yaml = signs(2, |n| format!("fallback: {{image: '{image}', priority: {n}}}"));
    let fleet = Fleet::from_yaml(&yaml).unwrap();
    let message = |n: usize| &fleet.signs[n].config.inventory_content.fallback.as_ref().unwrap().message;
    assert!(Arc::ptr_eq(message(0).content.image.as_ref().unwrap(), message(1).content.image.as_ref().unwrap()));
    assert_eq!((message(1).priority.0, message(1).content.summary().as_str()), (1, "[image]"));
}

#[test]
fn a_remote_inventory_brings_its_files_and_they_count_in_its_hash() {
    let hash = |level: u8| {
        let image = Image::encoded(8, 8, |_, _| [level; 4]);
        let yaml =
            format!("id: 1\nfiles: {{logo.png: '{image}'}}\n{}", signs(1, |_| "fallback: {image: logo.png}".into()));
        let fleet = Document { path: "remote.yaml".into(), bytes: yaml.into() }.resolve_local_or_remote().unwrap();
        assert!(fleet.signs[0].config.inventory_content.fallback.as_ref().unwrap().message.content.image.is_some());
        fleet.hash
    };
    assert_ne!(hash(255), hash(200));
}

#[test]
fn an_inventory_is_also_known_by_the_hash_that_version_0_1_reports() {
    let yaml = "timezone: UTC\nsigns:\n  a: &a {protocol: medialed, port: /dev/x, address: 1, playlist: [x, {text: 1.50}]}\n  b: {<<: *a, address: 2}\n";
    assert!(Fleet::from_yaml(yaml).unwrap().has_hash("9f7f70cdeb097ec1"));
}

#[test]
fn what_aliases_multiply_is_refused_before_it_is_copied() {
    let long = "x".repeat(1 << 20);
    let copies = |prefix: &str| (0..300).map(|n| format!("{prefix}{n}: *v")).collect::<Vec<_>>().join(", ");
    for yaml in [
        format!("signs: {{}}\nvariables: {{a: &v {{topic: t, fallback: {long}}}, {}}}", copies("v")),
        format!("signs: {{}}\nmqtt: {{a: &v [{long}], {}}}", copies("v")),
        format!("signs: {{a: &v {long}, {}}}", copies("s")),
        format!("signs: {{}}\nplaylists: {{p: [{long}]}}"),
    ] {
        assert_eq!(Fleet::from_yaml(&yaml).unwrap_err().cause.reason, Reason::TooLarge, "{yaml:.60}");
    }
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn sharing_a_check_changes_no_signs_result(
        entries in proptest::collection::vec(select(vec!["a", "漢", "{text: b, color: green}", "{markup: '[time]'}"]), 0..4),
        kinds in proptest::collection::vec(select(vec![
            "protocol: medialed", "protocol: medialed, rotation: sign", "protocol: medialed, fallback: 字",
            "protocol: pe9441", "protocol: pe9441, playlist: ~", "protocol: gptronics, model: m2",
            "protocol: gptronics, model: m3, broker_lost: {text: 字, after: 5s}",
        ]), 1..6),
    ) {
        let head = format!("defaults: {{playlist: [{}]}}\nsigns:\n", entries.join(", "));
        let sign = |n: usize| format!("  s{n}: {{port: /dev/p{n}, address: {}, {}}}\n", n + 1, kinds[n]);
        let together = Fleet::from_yaml(&(head.clone() + &(0..kinds.len()).map(sign).collect::<String>())).unwrap();
        for (n, shared) in together.signs.iter().enumerate() {
            let alone = &Fleet::from_yaml(&(head.clone() + &sign(n))).unwrap().signs[0];
            prop_assert_eq!(&alone.config, &shared.config);
            prop_assert_eq!(&alone.content_check.warning_lists, &shared.content_check.warning_lists);
            prop_assert_eq!(alone.content_check.wears, shared.content_check.wears);
        }
    }

    #[test]
    fn a_damaged_inventory_is_refused_or_resolves(
        edits in proptest::collection::vec((any::<prop::sample::Index>(), select(b"{}[],:&*- \n0x~".to_vec())), 1..4),
    ) {
        let mut bytes = include_bytes!("../../fuzz/seeds/inventory/shop").to_vec();
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        crate::fuzzing::inventory(&bytes);
    }
}
