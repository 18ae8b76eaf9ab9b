//! What the fuzzers assert of the loader, the encoder and the matcher.

use std::sync::Arc;

use super::encoder::Argument;
use super::setting::SettingKind;
use super::{Decoder, Encoder, Profile};
use crate::content::{Content, Context, Pen, Piece, Run};
use crate::protocol::{ParsedReply, Warnings};

/// Every delimiter that a profile is likely to have, and characters of several code pages.
const AWKWARD_TEXT: &str = "a\0\x02\x03\r\x1b\x7f ~<>{}\\*#$;é¥ÿ水§";

/// A file is refused, or gives a profile that encodes and decodes without a panic and has no control byte for text.
pub fn load(file: &[u8], context: &Context) {
    let Ok(profile) = Profile::load(file).map(Arc::new) else { return };
    for example in &profile.examples {
        _ = example.run(&profile, context);
    }
    let Some(encoder) = encoder(&profile) else { return };
    let mut decoder = Decoder::new(encoder.clone());
    for frame in frames(&encoder) {
        for byte in frame.bytes.iter().take(64) {
            decoder.feed(*byte);
        }
    }
    for c in AWKWARD_TEXT.chars().chain(profile.alphabet.overrides.keys().copied()) {
        let bytes = profile.alphabet.glyph(c).map(|glyph| glyph.bytes).unwrap_or_default();
        assert!(!bytes.iter().any(u8::is_ascii_control), "{c:?} gives a control byte");
    }
}

/// Whatever a line delivers, a reply lies within it and can be described, and a virtual sign survives it.
pub fn read(profile: &Arc<Profile>, heard: &[u8]) {
    let encoder = encoder(profile).expect("the profile needs no settings");
    for replies in frames(&encoder).iter().filter_map(|frame| frame.replies.as_ref()) {
        let mut start = 0;
        for end in 1..=heard.len() {
            let window = &heard[start.max(end.saturating_sub(256))..end];
            let Some(verdict) = replies.parse(window) else { continue };
            if let ParsedReply::Accepted { length, .. } | ParsedReply::Refused { length, .. } = verdict {
                let described: Vec<u8> = replies.describe(window).into_iter().flat_map(|part| part.bytes).collect();
                assert_eq!(described, window[window.len() - length..]);
            }
            start = end;
        }
    }
    let mut decoder = Decoder::new(encoder);
    for byte in heard {
        decoder.feed(*byte);
    }
}

/// With the lowest address but 0, and some value for each setting that has no default.
fn encoder(profile: &Arc<Profile>) -> Option<Encoder> {
    let setting = |name: &str| {
        let declared = profile.settings.iter().find(|setting| setting.name == name && setting.default.is_none())?;
        Some(match &declared.kind {
            SettingKind::Number { to, .. } => to.to_string(),
            SettingKind::Choice(choices) => choices[0].0.clone(),
            SettingKind::Text { .. } => String::new(),
        })
    };
    let address = profile.addresses.map_or(0, |addresses| addresses.first.max(1).min(addresses.last));
    Encoder::new(profile, address, true, setting).ok()
}

/// The frames of each operation that can be encoded.
fn frames(encoder: &Encoder) -> Vec<crate::protocol::Frame> {
    let run = Run { pen: Pen { blink: true, ..Pen::default() }, piece: Piece::Text(AWKWARD_TEXT.to_owned()) };
    let message = encoder.lay_out(&Content { runs: vec![run], ..Content::default() }, &mut Warnings::default());
    let screen = message.map_or_else(|_| encoder.default_styles(), |mut message| message.screens.remove(0));
    let encoded = encoder.profile.operations().filter_map(|kind| encoder.frames(kind, Argument::Screen(&screen)).ok());
    encoded.flatten().map(|encoded| encoded.frame).collect()
}
