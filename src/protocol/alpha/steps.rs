//! Turns actions into steps, with the reads that check them.
//!
//! The sign never answers a write. Its error register shows a damaged or illegal frame, but stays clean when a frame
//! is lost whole. So only reading a file back confirms a write.

use std::time::Duration;

use super::layout::{Label, Layout};
use super::memory::Certainty;
use super::wire::{self, Action, CLEAR_ERRORS, READ_ERRORS, READ_TABLE};
use crate::input::Invalid;
use crate::protocol::{Address, Expect, Frame, ItemKey, ReadBack, Setup, Step};

/// The reads that a sign's settings allow.
#[derive(Clone, Copy, PartialEq)]
enum Reads {
    None,
    ErrorRegister,
    ErrorRegisterAndFiles,
}

/// The files that a message has been given.
pub struct Placement {
    pub key: ItemKey,
    pub text: Label,
    pub picture: Option<Label>,
}

#[derive(Default)]
pub struct Change {
    pub actions: Vec<Action>,
    pub placements: Vec<Placement>,
    pub certainty: Certainty,
    /// How long the sign is busy afterwards.
    pub busy: Duration,
}

pub struct StepBuilder {
    address: Address,
    reads: Reads,
    frame_gap: Duration,
}

impl StepBuilder {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        let reads = match (setup.replies, setup.settings.flag("read_back")?) {
            (false, _) => Reads::None,
            (true, false) => Reads::ErrorRegister,
            (true, true) => Reads::ErrorRegisterAndFiles,
        };
        Ok(Self { address: setup.address, reads, frame_gap: setup.settings.duration("frame_gap")? })
    }

    pub fn sign_replies(&self) -> bool {
        self.reads != Reads::None
    }

    /// The sign needs its gap after a reply, as it does after a write.
    fn frame(&self, command: &str, expect: Expect) -> Frame {
        Frame::new(wire::frame(self.address, command), expect).then_rest(self.frame_gap)
    }

    fn read(&self, command: &str, read_back: ReadBack) -> Frame {
        Frame { read_back: Some(Box::new(read_back)), ..self.frame(command, Expect::Reply) }
    }

    /// The writes, between clearing the error register and reading it. That finds errors, but confirms nothing.
    pub fn with_error_check(&self, actions: Vec<Action>) -> Step<Change> {
        let mut frames: Vec<_> = actions.iter().map(|action| self.frame(&action.command(), Expect::Nothing)).collect();
        if self.sign_replies() {
            // With `Ignore`, the line times a clock step by the frame after this one.
            frames.insert(0, Frame::new(wire::frame(self.address, CLEAR_ERRORS), Expect::Ignore(self.frame_gap)));
            frames.push(self.frame(READ_ERRORS, Expect::Reply));
        }
        Step { reply_confirms: false, ..Step::new(frames, Change { actions, ..Change::default() }) }
    }

    /// The writes, the error check, and a read of each thing written. With a `layout`, the sign's table of files is
    /// first compared with it.
    pub fn with_read_back(&self, actions: Vec<Action>, layout: Option<Layout>) -> Step<Change> {
        let mut step = self.with_error_check(actions);
        if self.reads != Reads::ErrorRegisterAndFiles {
            return step;
        }
        if let Some(layout) = layout {
            let mismatch =
                "its memory layout is not the one that was sent (if this repeats, check `memory`)".to_owned();
            let read_back = ReadBack { parts: layout.reported_entries(), length: layout.table().len(), mismatch };
            step.frames.insert(0, self.read(READ_TABLE, read_back));
        }
        for action in &step.change.actions {
            let Some(command) = action.read_command() else { continue };
            let written = wire::block(&action.command()).into_bytes();
            let mismatch = format!(
                "it does not hold what was written, as the read `{command}` shows \
                 (if this repeats, check the cable, or set `read_back: false`)"
            );
            step.frames.push(self.read(&command, ReadBack { length: written.len(), parts: vec![written], mismatch }));
        }
        Step { reply_confirms: true, ..step }
    }

    /// For an action after which the sign cannot be read for a while. The error register is read before the action
    /// instead, which shows that the sign is there.
    pub fn making_busy(&self, action: Action, busy: Duration) -> Step<Change> {
        let mut frames = self.with_error_check(Vec::new()).frames;
        frames.push(self.frame(&action.command(), Expect::Nothing));
        Step::new(frames, Change { actions: vec![action], busy, ..Change::default() }).then_busy(busy)
    }

    /// A routine turn of a rotation is a single write. A read would stall the display and stretch the dwell.
    pub fn routine_turn(&self, action: Action) -> Step<Change> {
        self.single_write(action, if self.sign_replies() { Certainty::Unchecked } else { Certainty::Checked })
    }

    pub fn single_write(&self, action: Action, certainty: Certainty) -> Step<Change> {
        let frame = self.frame(&action.command(), Expect::Nothing);
        Step::new([frame], Change { actions: vec![action], certainty, ..Change::default() })
    }
}
