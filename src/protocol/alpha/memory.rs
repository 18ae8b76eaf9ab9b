//! The planner's model of what the sign holds and runs, and how each frame changes that model.

use std::collections::BTreeMap;

use super::layout::Label;
use super::render::Body;
use super::wire::Action;

/// How far the sign is from having the agent's layout.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Stage {
    #[default]
    /// It holds whatever it held before the agent came.
    Foreign,
    Erased,
    /// The layout has been sent, but not yet shown to work.
    Sent,
    /// A file of the layout has been written.
    InUse,
}

/// How sure the planner is of a write to the run sequence or the priority file.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Certainty {
    /// It was checked as well as this sign's settings allow.
    #[default]
    Checked,
    /// It was a routine turn of a rotation, which is not checked.
    Unchecked,
    /// It was sent while the sign was busy, and may not have been listening.
    SentWhileBusy,
}

#[derive(Default, PartialEq)]
pub enum Priority {
    #[default]
    Unknown,
    Released,
    Shows(String, Certainty),
}

#[derive(Default)]
pub struct AlphaMemory {
    pub stage: Stage,
    /// The contents that are known to have arrived.
    files: BTreeMap<Label, String>,
    /// Empty while it is unknown.
    pub sequence: Vec<Label>,
    pub sequence_certainty: Certainty,
    pub priority: Priority,
}

impl AlphaMemory {
    /// The frames that a message still needs: what its TEXT file calls, and then that file.
    pub fn fill(&self, body: &Body, text: Label, picture: Option<Label>) -> Vec<Action> {
        let differs = |label: Label, data: &String| self.files.get(&label) != Some(data);
        let (mut actions, mut codes) = (Vec::new(), body.start.clone());
        if let Some((label, dots)) = picture.zip(body.picture.as_ref()) {
            actions.extend(differs(label, dots).then(|| Action::Picture(label, dots.clone())));
            codes.extend(['\x14', label.0]);
        }
        for (label, (value, after)) in text.strings().zip(&body.strings) {
            actions.extend(differs(label, value).then(|| Action::String(label, value.clone())));
            codes += &format!("\x10{}{after}", label.0);
        }
        actions.extend(differs(text, &codes).then_some(Action::Text(text, codes)));
        actions
    }

    pub fn forget_contents(&mut self) {
        *self = Self { stage: self.stage, ..Self::default() };
    }

    pub fn doubt(&mut self, action: &Action) {
        match action {
            Action::Erase => *self = Self::default(),
            // A layout that fails to arrive needs no second erasure.
            Action::Configure(_) => *self = Self { stage: Stage::Erased, ..Self::default() },
            Action::Text(label, _) | Action::String(label, _) | Action::Picture(label, _) => {
                _ = self.files.remove(label)
            }
            Action::Sequence(_) => self.sequence.clear(),
            Action::Priority(_) | Action::Release => self.priority = Priority::Unknown,
            Action::Canary | Action::Special(_) => {}
        }
    }

    pub fn apply(&mut self, action: Action, certainty: Certainty) {
        if action.tests_layout() {
            self.stage = Stage::InUse;
        }
        match action {
            Action::Erase => self.stage = Stage::Erased,
            Action::Configure(_) => self.stage = Stage::Sent,
            Action::Text(label, data) | Action::String(label, data) | Action::Picture(label, data) => {
                self.files.insert(label, data);
            }
            Action::Sequence(labels) => (self.sequence, self.sequence_certainty) = (labels, certainty),
            Action::Priority(data) => self.priority = Priority::Shows(data, certainty),
            Action::Release => self.priority = Priority::Released,
            Action::Canary | Action::Special(_) => {}
        }
    }
}
