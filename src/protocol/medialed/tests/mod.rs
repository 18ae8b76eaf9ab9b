mod commands;
mod content;
mod pages;
mod prolite;
mod timers;

use crate::content::Image;
use crate::registry::rig::{Rig, Sent};

fn rig(keys: &str) -> Rig {
    Rig::new("medialed", keys)
}

/// Each frame without its address and line end.
fn payloads(sent: &Sent) -> Vec<&str> {
    sent.frames.iter().map(|frame| str::from_utf8(&frame[6..frame.len() - 2]).unwrap()).collect()
}

/// The tag that starts each frame.
fn tags(sent: &Sent) -> String {
    payloads(sent).iter().flat_map(|payload| payload.split_inclusive('>').next()).collect()
}

fn command(rig: &mut Rig, name: &str, arguments: &str) -> Sent {
    let comma = if arguments.is_empty() { "" } else { "," };
    rig.command(&format!(r#"{{"command":"{name}"{comma}{arguments}}}"#)).unwrap()
}

/// A message that is an image with one red dot.
fn image(dot: u32) -> String {
    let png = Image::encoded(18, 7, |x, y| [255 * u8::from(y * 18 + x == dot), 0, 0, 255]);
    format!(r#"{{"image":"{png}"}}"#)
}
