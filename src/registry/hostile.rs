//! Seeded properties of every protocol: any text stays text, and no bytes upset a simulator.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use super::FAMILIES;
use super::rig::Rig;
use crate::input::{Reason, Shape};
use crate::simulator::{Cell, Glyph, Slide};

/// Settings that change how text is encoded or answered.
const VARIANTS: &[(&str, &str)] = &[
    ("gptronics", "model: m4, inline_fonts: counted"),
    ("ncomm", "rotation: sign"),
    ("medialed", "colors: mono, replies: false"),
    ("alpha", "rows: 2"),
    ("am03127", "rows: 2, colors: mono"),
    ("pe9441", "header: scrolling"),
    ("pe9441", "replies: true"),
    ("pe9441", "charset: shifted"),
    ("pe9441", "charset: ascii"),
];

/// Each would be a tag, or a command on some wire, if it got through.
#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "[time]", "{{value}}", "\u{1b}E", "\u{10}", "\u{11}", "\u{1f}\0", "\u{8}", "ÿÀÀ", "ÿ\u{2}ÿ", "ÿú-\u{6}", "\r", "~", " ",
    "<ID01>", "<ID00>", "<ID>", "<E>", "\r\n", "<D*>", "<PB>", "<RPB>", "<CM>", "<SB>", "<BA>", "<FI>", "<F`>", "<F]>",
    "<TA>", "<GA>", "<SC>", "<T", "<E", "<U", "<", ">", "*****", "0101", "A", "«", "＜", "≤", "\u{7f}", "\u{8b}", "<KT>",
    "ACK", "\u{3}\u{4}", "\0\0\0\0\0\u{1}Z01\u{2}E$", "\u{1c}2", "\u{7}1", "\u{13}",
];

/// Each protocol with the first choice for what it requires, and then the variants.
fn sign() -> impl Strategy<Value = (&'static str, String)> {
    let plain = FAMILIES.iter().map(|family| {
        let required = family.protocol.settings.iter().filter(|setting| setting.required).map(|setting| {
            let Shape::Choice(choices) = &setting.shape else { panic!("give {} a value here", setting.name) };
            format!("{}: {},", setting.name, choices.names()[0])
        });
        (&*family.protocol.name, required.collect())
    });
    select(plain.chain(VARIANTS.iter().map(|(name, keys)| (*name, (*keys).to_owned()))).collect::<Vec<_>>())
}

fn text() -> impl Strategy<Value = String> {
    vec(prop_oneof![any::<char>().prop_map(String::from), select(FRAGMENTS).prop_map(String::from)], 0..20)
        .prop_map(|pieces| pieces.concat())
}

/// Bytes at random, and the starts of frames, so that a simulator gets past its first check.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        vec(any::<u8>(), 1..50),
        text().prop_map(|text| format!("{text}.").into_bytes()),
        (0..12_u8).prop_map(|mode| vec![1, 0x96, mode]),
        (0..8_u8).prop_map(|id| vec![0xFF, 0xFA, 0x2D, id]),
        (0..8_u8).prop_map(|id| vec![0xFF, id]),
        any::<u8>().prop_map(|letter| vec![0x1B, letter % 0x70]),
        Just(vec![0x11]),
        (select(&["AA\x1b b", "A0\x1b ", "Ga", "IY", "E$", "E.", "E ", "E;"][..]), vec(5..0x80_u8, 0..24))
            .prop_map(|(command, data)| [b"\0\0\0\0\0\x01Z01\x02", command.as_bytes(), &data, b"\x04"].concat()),
    ]
}

/// Every screen of a message, one after the other.
fn read_through(rig: &mut Rig, payload: &str, urgent: bool, pass: Duration) -> Vec<Slide> {
    let end = rig.now + pass;
    let mut slides = Vec::new();
    loop {
        let sent = rig.settle(rig.wanted(&[payload], 0, urgent));
        slides.extend(rig.view().slides);
        match sent.wake {
            Some(wake) if wake < end => rig.now = wake,
            _ => return slides,
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 900, rng_seed: RngSeed::Fixed(96), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_shows_as_plain_characters(text in text(), variable: bool, urgent: bool, (protocol, keys) in sign()) {
        let mut rig = Rig::new(protocol, &keys);
        rig.value.clone_from(&text);
        let payload = if variable { json!({"markup": ".{{value}}."}) } else { json!({"text": format!(".{text}.")}) };
        let pass = match rig.render(&payload.to_string(), urgent) {
            Ok(rendered) => rendered.pass,
            Err(error) => {
                prop_assert!(error.reason == Reason::TooLong && deunicode::deunicode(&text).len() > 60, "{error}");
                return Ok(());
            }
        };
        let slides = read_through(&mut rig, &payload.to_string(), urgent, pass);
        let cells: Vec<&Cell> = slides.iter().flat_map(|slide| slide.rows.iter().flatten()).collect();
        let Some(Cell::Glyph(first)) = cells.first() else { panic!("the text does not start with a glyph") };
        let plain = |glyph: &Glyph| *glyph == Glyph { color: first.color, ..Glyph::plain(glyph.character) };
        prop_assert!(cells.iter().all(|cell| matches!(cell, Cell::Glyph(glyph) if plain(glyph))));

        let shown: String = slides.iter().map(Slide::text).collect();
        prop_assert!(shown.starts_with('.') && shown.ends_with('.'), "{shown}");
        // Composition may merge a character with the mark after it, so only those that no mark follows are sought.
        let next = text.chars().skip(1).chain(['.']);
        let mut kept = text.chars().zip(next).filter(|(c, next)| ('!'..'~').contains(c) && next.is_ascii());
        let mut rest = shown.chars();
        prop_assert!(kept.all(|(c, _)| rest.any(|it| it == c || (c, it) == ('<', '('))), "{shown}");
    }

    #[test]
    fn a_simulator_works_again_after_any_bytes_and_a_power_cut(chunks in vec(noise(), 0..30), (protocol, keys) in sign()) {
        let mut rig = Rig::new(protocol, &keys);
        for chunk in chunks {
            rig.feed(&chunk);
            rig.view();
        }
        rig.bus.take_violations();
        rig.bus.device(0).power_cycle();
        rig.now += Duration::from_secs(10);
        rig.show("Hi");
        prop_assert_eq!(rig.text(), "Hi");
    }

    #[test]
    fn a_simulator_of_framed_commands_needs_no_power_cut(
        chunks in vec(noise(), 0..8),
        protocol in select(&["medialed", "prolite", "prolite6", "pe9441", "am03127", "alpha"][..]),
    ) {
        let mut rig = Rig::new(protocol, "");
        for chunk in &chunks { _ = rig.feed(chunk); }
        for frame in Rig::new(protocol, "").show("Hi").frames {
            rig.feed(&frame);
        }
        prop_assert_eq!(rig.text(), "Hi");
    }

    #[test]
    fn any_event_name_is_refused_or_is_one_good_frame(text in text()) {
        let command = json!({"command": "set_event", "month": 1, "day": 1, "text": text});
        match Rig::new("medialed", "").command(&command.to_string()) {
            Ok(sent) => prop_assert!(sent.confirmed && sent.wire().matches(['<', '>']).count() == 4),
            Err(error) => prop_assert!(error.message.contains("holds 64"), "{error}"),
        }
    }
}
