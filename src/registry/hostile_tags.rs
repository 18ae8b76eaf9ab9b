//! Seeded properties of the protocols whose commands are tags in angle brackets, and which so cannot show `<`.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use super::rig::Rig;
use crate::simulator::{Cell, Glyph};

const SIGNS: &[(&str, &str)] = &[
    ("medialed", ""),
    ("medialed", "colors: mono, replies: false"),
    ("pe9441", "replies: true"),
    ("pe9441", "charset: shifted"),
    ("pe9441", "charset: ascii"),
];

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "<ID01>", "<ID00>", "<ID>", "<E>", "\r\n", "<D*>", "<PB>", "<RPB>", "<CM>", "<SB>", "<BA>", "<FI>", "<F`>", "<F]>",
    "<TA>", "<GA>", "<SC>", "<T", "<E", "<U", "<", ">", "*****", "0101", "A", "«", "＜", "≤", "[time]", "\u{7f}", "\u{8b}",
];

fn text() -> impl Strategy<Value = String> {
    vec(prop_oneof![any::<char>().prop_map(String::from), select(FRAGMENTS).prop_map(String::from)], 0..20)
        .prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(9441), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_shows_as_plain_characters(text in text(), variable: bool, (protocol, keys) in select(SIGNS)) {
        let mut rig = Rig::new(protocol, keys);
        rig.value.clone_from(&text);
        let payload = if variable { json!({"markup": "{{value}}."}) } else { json!({"text": format!("{text}.")}) };
        rig.show(&payload.to_string());
        let slides = rig.view().slides;
        prop_assert_eq!(slides.len(), 1);
        let Some(&Cell::Glyph(last)) = slides[0].rows[0].last() else { panic!("the text does not end in a glyph") };
        let plain = |glyph: &Glyph| *glyph == Glyph { color: last.color, ..Glyph::plain(glyph.character) };
        prop_assert!(slides[0].rows[0].iter().all(|cell| matches!(cell, Cell::Glyph(glyph) if plain(glyph))));
        let shown = rig.text();
        let mut rest = shown.chars();
        // Composition may merge a character with the mark after it, so only those that no mark follows are sought.
        let next = text.chars().skip(1).chain(['.']);
        let kept = text.chars().zip(next).filter(|(c, next)| c.is_ascii_graphic() && next.is_ascii());
        prop_assert!(kept.map(|(c, _)| if c == '<' { '(' } else { c }).all(|c| rest.any(|it| it == c)), "{shown}");
    }

    #[test]
    fn any_event_name_is_refused_or_is_one_good_frame(text in text()) {
        let command = json!({"command": "set_event", "month": 1, "day": 1, "text": text});
        match Rig::new("medialed", "").command(&command.to_string()) {
            Ok(sent) => prop_assert!(sent.confirmed && sent.wire().matches(['<', '>']).count() == 4),
            Err(error) => prop_assert!(error.message.contains("holds 64"), "{error}"),
        }
    }

    #[test]
    fn a_simulator_finds_the_next_frame_after_any_bytes(
        noise in vec(prop_oneof![text().prop_map(String::into_bytes), vec(any::<u8>(), 1..30)], 0..12),
        (protocol, keys) in select(SIGNS),
    ) {
        let mut rig = Rig::new(protocol, keys);
        for bytes in noise.iter().filter(|bytes| !bytes.is_empty()) {
            rig.feed(bytes);
            rig.view();
        }
        for frame in Rig::new(protocol, keys).show("Hi").frames {
            rig.feed(&frame);
        }
        prop_assert_eq!(rig.text(), "Hi");
    }
}
