mod content;
mod memory;
mod read_back;
mod rows;

use crate::registry::rig::{Rig, Sent};

/// A sign that has its layout, and shows `first` from file B.
fn rig(keys: &str) -> Rig {
    let mut rig = Rig::new("alpha", keys);
    rig.show("first");
    rig
}

/// What each frame has between STX and ETX.
fn commands(sent: &Sent) -> Vec<&str> {
    sent.frames.iter().map(|frame| str::from_utf8(&frame[10..frame.len() - 6]).unwrap()).collect()
}

/// The same without the reads, and without the frame that clears the error register.
fn writes(sent: &Sent) -> Vec<&str> {
    commands(sent)
        .into_iter()
        .filter(|command| *command != "E4" && !command.starts_with(['B', 'F', 'H', 'J']))
        .collect()
}
