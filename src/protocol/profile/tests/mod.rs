mod bundled;
mod encoding;
mod mistakes;
mod planning;
mod properties;
mod replies;
mod text;

use std::sync::Arc;

use super::encoder::Argument;
use super::{EncodedFrame, Encoder, OperationKind, Profile, spell};
use crate::content::{Content, Context, MessageSpec, Values};
use crate::input::{Invalid, Node};
use crate::protocol::{ParsedReply, Warnings};
use crate::registry::VOCABULARY;

fn load(yaml: &str) -> Arc<Profile> {
    Arc::new(Profile::load(yaml.as_bytes()).unwrap_or_else(|error| panic!("line {:?}: {error}\n{yaml}", error.line)))
}

fn encoder(yaml: &str, address: u16) -> Encoder {
    Encoder::new(&load(yaml), address, true, |_| None).unwrap()
}

/// `message` is a message's keys, as YAML or JSON.
fn content(message: &str) -> Content {
    let spec: MessageSpec = Node::from_yaml(message.as_bytes()).unwrap().read().unwrap();
    spec.resolve(&Context::of_request(&VOCABULARY, &Values::new())).unwrap().content
}

/// Each screen's frames, and the warnings.
fn show(encoder: &Encoder, content: &Content) -> Result<(Vec<Vec<EncodedFrame>>, Vec<String>), Invalid> {
    let mut warnings = Warnings::default();
    let screens = encoder.lay_out(content, &mut warnings)?.screens;
    let frames = screens.iter().map(|screen| encoder.frames(OperationKind::Show, Argument::Screen(screen)));
    Ok((frames.collect::<Result<_, _>>()?, warnings.into_vec()))
}

fn wire(frames: &[EncodedFrame]) -> Vec<u8> {
    frames.iter().flat_map(|encoded| encoded.frame.bytes.clone()).collect()
}

fn hex_of(yaml: &str, address: u16, message: &str) -> String {
    spell(&wire(&show(&encoder(yaml, address), &content(message)).unwrap().0[0]))
}

/// Every verdict on these bytes but noise, when they come one at a time.
fn verdicts(request: &EncodedFrame, bytes: &[u8]) -> Vec<ParsedReply> {
    let replies = request.frame.replies.as_ref().unwrap();
    let (mut start, mut found) = (0, Vec::new());
    for end in 1..=bytes.len() {
        if let Some(verdict) = replies.parse(&bytes[start..end]) {
            start = end;
            found.extend(Some(verdict).filter(|verdict| *verdict != ParsedReply::Noise));
        }
    }
    found
}
