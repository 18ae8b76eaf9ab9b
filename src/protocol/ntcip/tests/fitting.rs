//! Whether our MULTI parses and fits, as judged by the `ntcip` crate, which the authors of IRIS wrote.

use ntcip::dms::config::{MultiCfg, SignCfg, VmsCfg};
use ntcip::dms::multi::{ColorScheme, text_spans};
use ntcip::dms::{CharacterEntry, Dms, FontTable, Pages};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use super::{multi_of, rig_with};
use crate::protocol::ntcip::plain_text;

const FONT_HEIGHT: u8 = 7;

/// In dots. A module's size is 0 where the sign has none.
#[derive(Clone, Debug)]
struct Model {
    module_height: u8,
    module_width: u8,
    height: u16,
    width: u16,
    character_spacing: u8,
    line_spacing: u8,
}

impl Model {
    fn width_of(&self, code: u8) -> u8 {
        if self.module_width > 0 { self.module_width } else { 1 + code % 7 }
    }

    fn cues(&self) -> Vec<String> {
        let sizes = [
            ("2.1.0", self.module_height.into()),
            ("2.2.0", self.module_width.into()),
            ("2.3.0", self.height),
            ("2.4.0", self.width),
            ("3.2.1.5.1", self.character_spacing.into()),
            ("3.2.1.6.1", self.line_spacing.into()),
            ("4.15.0", 32),
            ("4.16.0", 1000),
        ];
        let widths = (b' '..=b'~').map(|code| format!("set 3.4.1.2.1.{code} {}", self.width_of(code)));
        sizes.iter().map(|(object, size)| format!("set {object} {size}")).chain(widths).collect()
    }

    fn in_their_terms(&self) -> Dms<95, 1, 0> {
        let mut fonts = FontTable::default();
        let font = fonts.font_mut(0).unwrap();
        (font.number, font.height) = (1, FONT_HEIGHT);
        (font.char_spacing, font.line_spacing) = (self.character_spacing, self.line_spacing);
        for (entry, code) in font.characters.iter_mut().zip(b' '..) {
            let width = self.width_of(code);
            let bitmap = vec![0; usize::from(width * FONT_HEIGHT).div_ceil(8)];
            *entry = CharacterEntry { number: code.into(), width, bitmap };
        }
        let sizes = VmsCfg {
            char_height_pixels: self.module_height,
            char_width_pixels: self.module_width,
            sign_height_pixels: self.height,
            sign_width_pixels: self.width,
            ..VmsCfg::default()
        };
        Dms::builder()
            .with_sign_cfg(SignCfg { sign_width: u16::MAX, sign_height: u16::MAX, ..SignCfg::default() })
            .with_vms_cfg(sizes)
            .with_font_definition(fonts)
            .with_multi_cfg(MultiCfg { color_scheme: ColorScheme::ColorClassic, ..MultiCfg::default() })
            .build()
            .unwrap()
    }
}

/// A sign with a module for each character, one with a strip for each line, or a full matrix.
fn model() -> impl Strategy<Value = Model> {
    (0..3, 1..5_u16, 8..25_u16, 1..4_u8, 0..4_u8).prop_map(|(kind, rows, columns, character_spacing, line_spacing)| {
        Model {
            module_height: if kind < 2 { FONT_HEIGHT } else { 0 },
            module_width: if kind == 0 { 5 } else { 0 },
            height: rows * 7 + if kind == 2 { columns % 7 } else { 0 },
            width: columns * 5,
            character_spacing: if kind == 0 { 0 } else { character_spacing },
            line_spacing: if kind == 2 { line_spacing } else { 0 },
        }
    })
}

fn words() -> impl Strategy<Value = String> {
    let piece = prop_oneof![
        "[ -z]{1,8}",
        select(&["[", "]", "[[", "[nl]", "[np]", " ", "\n", "é", "→"][..]).prop_map(String::from)
    ];
    vec(piece, 0..8).prop_map(|pieces| format!(".{}.", pieces.concat()))
}

fn without_layout(text: &str) -> String {
    text.replace(char::is_whitespace, "")
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1203), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_message_and_table_fits_every_kind_of_sign(model in model(), text in words(), other in words(), style in 0..4_usize) {
        let (mut rig, theirs) = (rig_with(&model.cues()), model.in_their_terms());
        rig.value.clone_from(&text);
        let (align, cell) = (["left", "center", "right", "left"][style], other.replace('\n', " "));
        let rows = json!([{"a": cell, "b": 1}, {"a": "North", "b": 120}]);
        let plain = json!({"text": text, "align": align});
        for payload in [
            &plain,
            &json!({"markup": "[red]{{value}}[/] and [green]more[/]"}),
            &json!({"table": {"rows": rows, "columns": [{"text": "{{row.a}}", "fit": "shorten"}, "{{row.b}}"]}}),
        ] {
            for multi in multi_of(&rig, &payload.to_string()).unwrap() {
                let pages: Result<Vec<_>, _> = Pages::new(&theirs, &multi).collect();
                prop_assert!(pages.is_ok(), "{multi}: {:?}", pages.err());
            }
            let sent = rig.show(&payload.to_string());
            prop_assert_eq!(sent.refusal, None);
        }
        let multi = &multi_of(&rig, &plain.to_string()).unwrap()[0];
        let expected = without_layout(&text.replace('é', "e").replace('→', "->"));
        prop_assert_eq!(without_layout(&text_spans(multi).collect::<String>()), expected.as_str());
        prop_assert_eq!(without_layout(&plain_text(multi.as_bytes()).replace('|', "")), expected);
    }
}
