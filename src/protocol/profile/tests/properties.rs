//! Seeded properties: text stays text whatever the profile, and no input upsets the loader or the matcher.

use std::sync::{Arc, LazyLock};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::{load, show, verdicts, wire};
use crate::content::{Content, Pen, Piece, Run};
use crate::protocol::ParsedReply;
use crate::protocol::profile::bundled::BUNDLED;
use crate::protocol::profile::{Encoder, Profile, spell};

const CHARSETS: &[&str] = &[
    "ascii",
    "latin1",
    "cp437",
    "cp866",
    "windows-1252",
    "koi8-r",
    "gbk",
    "gb18030",
    "big5",
    "shift_jis",
    "euc-kr",
    "utf-8",
];

static LOADED: LazyLock<Vec<(&str, Arc<Profile>)>> =
    LazyLock::new(|| BUNDLED.iter().map(|(name, yaml)| (*name, load(yaml))).collect());

/// Any characters, with many that the code pages have. Line breaks are among them, as in a variable's value.
fn text() -> impl Strategy<Value = String> {
    let ranges = vec!['\0'..='\u{17F}', 'А'..='я', '一'..='仿', '─'..='▓', '\u{FF01}'..='\u{FF9F}'];
    vec(prop_oneof![any::<char>(), proptest::char::ranges(ranges.into()), Just('§')], 0..24).prop_map(String::from_iter)
}

fn plain(text: String) -> Content {
    Content { runs: vec![Run { pen: Pen::default(), piece: Piece::Text(text) }], ..Content::default() }
}

fn special_byte() -> impl Strategy<Value = u8> {
    any::<u8>().prop_filter("text on every sign", |byte| !byte.is_ascii_alphanumeric() && *byte != b' ')
}

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..Config::default() })]

    #[test]
    fn text_gives_no_delimiter_or_control_byte_whatever_the_profile(
        [start, end, line_break, inline, forbidden] in [special_byte(), special_byte(), special_byte(), special_byte(), special_byte()],
        charset in select(CHARSETS),
        own in vec(any::<u8>(), 1..3),
        seven_bits: bool,
        text in text(),
    ) {
        let yaml = |characters: &str| format!(
            "serial: {{framing: {}N1}}\n\
             text: {{charset: {charset}, line_break: '{line_break:02X}', forbidden: '{forbidden:02X}'{characters}}}\n\
             inline: {{color: {{red: '{inline:02X} 31'}}}}\n\
             operations: {{show: ['{start:02X}', text, '{end:02X}']}}",
            if seven_bits { 7 } else { 8 },
        );
        let with_own = Profile::load(yaml(&format!(", characters: {{§: '{}'}}", spell(&own))).as_bytes());
        let has_sequence = with_own.is_ok() && own.len() > 1;
        let profile = with_own.map_or_else(|_| load(&yaml("")), Arc::new);
        let encoder = Encoder::new(&profile, 0, false, |_| None).unwrap();
        let frame = wire(&show(&encoder, &plain(text)).unwrap().0[0]);
        let inside = &frame[1..frame.len() - 1];
        for byte in inside {
            prop_assert!(!byte.is_ascii_control() && ![start, end, line_break].contains(byte), "{}", spell(&frame));
            prop_assert!(byte.is_ascii() || !seven_bits, "{}", spell(&frame));
            prop_assert!(![inline, forbidden].contains(byte) || (has_sequence && own.contains(byte)), "{}", spell(&frame));
        }
        prop_assert!(!inside.windows(2).any(|pair| pair == [inline, b'1']), "{}", spell(&frame));
    }

    #[test]
    fn text_gives_no_byte_that_a_bundled_protocol_reserves(index in 0..BUNDLED.len(), text in text()) {
        let (name, profile) = &LOADED[index];
        let reserved: &[u8] = match *name {
            "cpower" => &[0xA5, 0xAE],
            "mobitec" => &[0xFF, 0xFE, 0xD0, 0xD1, 0xD2, 0xD3, 0xD4, 0xD5],
            "hanover" => b"{}",
            _ => &[],
        };
        let encoder = Encoder::new(profile, 1, false, |_| None).unwrap();
        // A long transliteration may be more than the sign holds.
        let screens = show(&encoder, &plain(format!(".{text}"))).map(|(screens, _)| screens).unwrap_or_default();
        let parts = screens.iter().flatten().flat_map(|frame| &frame.parts);
        for part in parts.filter(|part| part.label == "text") {
            // In C-Power's escapes, the byte after AA is a small number.
            let is_escape = |at: usize| *name == "cpower" && at > 0 && part.bytes[at - 1] == 0xAA;
            for (at, byte) in part.bytes.iter().enumerate() {
                prop_assert!(!reserved.contains(byte) && (!byte.is_ascii_control() || is_escape(at)), "{name}");
            }
        }
    }

    #[test]
    fn a_modbus_reply_is_found_after_any_noise(noise in vec(prop_oneof![any::<u8>(), select(&[1_u8, 0x10, 0x90, 0][..])], 0..40)) {
        let encoder = Encoder::new(&LOADED[3].1, 1, true, |_| None).unwrap();
        let request = show(&encoder, &plain("HELLO".into())).unwrap().0.remove(0).remove(0);
        let heard = [&noise[..], &[0x01, 0x10, 0x01, 0x01, 0x00, 0x03, 0xD0, 0x34]].concat();
        prop_assert_eq!(verdicts(&request, &heard), [ParsedReply::Accepted { length: 8, warning: None }]);
    }
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_profile_is_refused_or_works(index in 0..BUNDLED.len(), edits in vec((any::<usize>(), any::<usize>()), 1..3)) {
        let source: String = BUNDLED[index].1.lines().filter(|line| !line.trim_start().starts_with('#')).flat_map(|line| [line, "\n"]).collect();
        let mut words: Vec<&str> = source.split_inclusive(|c: char| !c.is_alphanumeric()).collect();
        for (target, replacement) in edits {
            let target = target % words.len();
            let alike: Vec<&str> = words.iter().copied().filter(|word| word.chars().last() == words[target].chars().last()).collect();
            words[target] = alike[replacement % alike.len()];
        }
        crate::fuzzing::profile(words.concat().as_bytes());
    }
}
