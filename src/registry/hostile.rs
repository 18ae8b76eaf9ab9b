//! Seeded properties of the protocols whose commands are control bytes: any text stays text, and no
//! bytes upset a simulator.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::rig::Rig;

const SIGNS: &[(&str, &str)] = &[
    ("gptronics", "model: m2"),
    ("gptronics", "model: m4, inline_fonts: counted"),
    ("ncomm", ""),
    ("ncomm", "rotation: sign"),
    ("ncomm-legacy", ""),
];

/// Each would be a tag, or a command on the wire, if it got through.
const FRAGMENTS: &[&str] = &[
    "[time]",
    "{{value}}",
    "\u{1b}E",
    "\u{10}",
    "\u{11}",
    "\u{1f}\0",
    "\u{8}",
    "ÿÀÀ",
    "ÿ\u{2}ÿ",
    "ÿú-\u{6}",
    "\r",
    "~",
    " ",
];

fn text() -> impl Strategy<Value = String> {
    let piece = prop_oneof![any::<char>().prop_map(String::from), select(FRAGMENTS).prop_map(String::from)];
    prop::collection::vec(piece, 0..24).prop_map(|pieces| pieces.concat())
}

/// Every screen of a message, one after the other.
fn read_through(rig: &mut Rig, payload: &str, urgent: bool) -> String {
    let end = rig.now + rig.render(payload, urgent).unwrap().pass;
    let mut text = String::new();
    loop {
        let sent = rig.settle(rig.wanted(&[payload], 0, urgent));
        rig.view().slides.iter().for_each(|slide| text += &slide.text());
        match sent.wake {
            Some(wake) if wake < end => rig.now = wake,
            _ => return text,
        }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(96), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_value_is_decoded_as_text(value in text(), urgent: bool, (protocol, keys) in select(SIGNS)) {
        let mut rig = Rig::new(protocol, keys);
        rig.value = value.clone();
        let shown = read_through(&mut rig, r#"{"markup": "<{{value}}>"}"#, urgent);
        prop_assert!(shown.starts_with('<') && shown.ends_with('>'), "{shown}");
        // A function or a drawing would add a bracket, and an erasure would lose a character.
        let mut rest = shown.chars();
        prop_assert!(value.chars().filter(|c| ('!'..'~').contains(c)).all(|c| rest.any(|it| it == c)), "{shown}");
        let brackets = |text: &str| text.matches('[').count();
        prop_assert!(brackets(&shown) <= brackets(&deunicode::deunicode(&value)), "{shown}");
    }

    #[test]
    fn a_simulator_works_again_after_any_bytes_and_a_power_cut(
        chunks in prop::collection::vec(
            prop_oneof![
                prop::collection::vec(any::<u8>(), 1..50),
                (0..12_u8).prop_map(|mode| vec![1, 0x96, mode]),
                (0..8_u8).prop_map(|id| vec![0xFF, 0xFA, 0x2D, id]),
                (0..8_u8).prop_map(|id| vec![0xFF, id]),
                any::<u8>().prop_map(|letter| vec![0x1B, letter % 0x70]),
                Just(vec![0x11]),
            ],
            0..60,
        ),
        (protocol, keys) in select(SIGNS),
    ) {
        let mut rig = Rig::new(protocol, keys);
        for chunk in chunks {
            rig.feed(&chunk);
            rig.view();
        }
        rig.bus.take_violations();
        rig.bus.device(0).power_cycle();
        rig.show("Hi");
        prop_assert_eq!(rig.text(), "Hi");
    }
}
