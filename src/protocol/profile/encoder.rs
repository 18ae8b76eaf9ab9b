//! A profile with one sign's address and settings: it gives the frames of each operation.

use std::sync::Arc;
use std::time::Duration;

use chrono::NaiveDateTime;

use super::inputs::{Inputs, Screen, SignValues};
use super::layout::LabelledBytes;
use super::render::{LaidOut, Renderer};
use super::reply::ExpectedReplies;
use super::{FrameRule, OperationKind, Profile};
use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::{Expect, Frame, Setup, Warnings};

/// The most bytes that all frames of one operation may have together.
const MAX_OPERATION: usize = 16 * 1024;

#[derive(Clone)]
pub struct Encoder {
    pub(super) profile: Arc<Profile>,
    pub(super) sign: Arc<SignValues>,
}

pub struct EncodedFrame {
    pub operation: OperationKind,
    pub frame: Frame,
    /// The frame's bytes, part by part.
    pub parts: Vec<LabelledBytes>,
}

/// What an operation sends, beside the sign's own values.
#[derive(Clone, Copy)]
pub(super) enum Argument<'a> {
    Nothing,
    Screen(&'a Screen),
    Brightness(u8),
    Time(NaiveDateTime),
}

impl Encoder {
    /// `setting` gives a setting as the user wrote it.
    pub(super) fn new(
        profile: &Arc<Profile>,
        address: u16,
        replies: bool,
        setting: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, Invalid> {
        let mut settings = Vec::new();
        for declared in &profile.settings {
            settings.push(declared.resolve(setting(&declared.name).as_deref(), &profile.alphabet)?);
        }
        let is_broadcast = profile.addresses.is_some_and(|addresses| addresses.broadcast == Some(address));
        let sign = SignValues { address, is_broadcast, replies: replies && !is_broadcast, settings };
        Ok(Self { profile: profile.clone(), sign: Arc::new(sign) })
    }

    /// For a sign whose protocol is a profile.
    pub fn of(setup: &Setup) -> Result<Self, Invalid> {
        let profile = setup.profile.as_ref().expect("the inventory gives each sign of a profile that profile");
        let setting = |name: &str| {
            let number = setup.settings.integer::<u64>(name).map(|number| number.to_string());
            number.or_else(|_| setup.settings.text(name).map(str::to_owned)).ok()
        };
        Self::new(profile, setup.address.0, setup.replies, setting)
    }

    pub(super) fn geometry(&self) -> Geometry<'_> {
        Renderer::new(&self.profile, &self.sign).geometry()
    }

    /// For a message that is not a table.
    pub(super) fn lay_out(&self, content: &Content, warnings: &mut Warnings) -> Result<LaidOut, Invalid> {
        self.screens(&Arranged::plain(content, &self.geometry()), warnings)
    }

    pub(super) fn screens(&self, arranged: &Arranged, warnings: &mut Warnings) -> Result<LaidOut, Invalid> {
        Renderer::new(&self.profile, &self.sign).screens(arranged, warnings)
    }

    /// `clear` for a message with nothing to show, if the profile has it, and otherwise `show`.
    pub(super) fn operation_for(&self, message: &LaidOut) -> OperationKind {
        let can_clear = self.profile.operations.contains_key(&OperationKind::Clear);
        if message.is_blank && can_clear { OperationKind::Clear } else { OperationKind::Show }
    }

    /// All that a sign which has just been switched on needs, to show the message's first screen.
    pub fn first_frames(&self, content: &Content, warnings: &mut Warnings) -> Result<Vec<EncodedFrame>, Invalid> {
        let message = self.lay_out(content, warnings)?;
        if message.screens.len() > 1 {
            warnings.add(format!("the text takes {} screens, and only the first is sent", message.screens.len()));
        }
        let mut frames = self.frames(OperationKind::Init, Argument::Nothing)?;
        frames.extend(self.frames(self.operation_for(&message), Argument::Screen(&message.screens[0]))?);
        Ok(frames)
    }

    /// Empty if the profile lacks the operation.
    pub(super) fn frames(&self, kind: OperationKind, argument: Argument) -> Result<Vec<EncodedFrame>, Invalid> {
        match self.profile.operations.get(&kind) {
            Some(operation) => self.encode(kind, &operation.frames, argument),
            None => Ok(Vec::new()),
        }
    }

    pub(super) fn encode(
        &self,
        operation: OperationKind,
        rules: &[FrameRule],
        argument: Argument,
    ) -> Result<Vec<EncodedFrame>, Invalid> {
        let no_screen = self.default_styles();
        let mut inputs = Inputs::new(&self.sign, &no_screen);
        match argument {
            Argument::Nothing => {}
            Argument::Screen(screen) => inputs.screen = screen,
            Argument::Brightness(percent) => inputs.brightness = percent,
            Argument::Time(time) => inputs.time = time,
        }
        let rows = self.profile.text.rows.map_or(1, |rows| self.sign.amount(rows));
        let mut frames = Vec::new();
        let mut size = 0;
        for rule in rules {
            for row in 0..if rule.each_row { rows } else { 1 } {
                let (frame, parts) = self.frame(rule, &Inputs { row: rule.each_row.then_some(row), ..inputs })?;
                size += frame.bytes.len();
                if size > MAX_OPERATION {
                    let cause = format!("the frames would have over {MAX_OPERATION} bytes; shorten the text");
                    return Err(Reason::TooLong.because(cause));
                }
                frames.push(EncodedFrame { operation, frame, parts });
            }
        }
        Ok(frames)
    }

    /// A screen without text, for the operations that have `style` parts but show no message.
    pub(super) fn default_styles(&self) -> Screen {
        let styles = &self.profile.styles;
        Screen {
            styles: styles.0.keys().map(|kind| (*kind, styles.bytes(*kind, None).to_vec())).collect(),
            ..Screen::default()
        }
    }

    fn frame(&self, rule: &FrameRule, inputs: &Inputs) -> Result<(Frame, Vec<LabelledBytes>), Invalid> {
        let values = rule.layout.encode(inputs)?;
        let bytes = rule.layout.wire(&values);
        if bytes.is_empty() {
            return Err(Reason::InvalidValue.because("the profile gives a frame with no bytes for this"));
        }
        let replies = (!rule.replies.is_empty()).then(|| {
            let replies =
                ExpectedReplies::new(&rule.replies, &self.sign, &Inputs { request: &values, ..*inputs }, &bytes);
            Arc::new(replies.repeating_request_if(self.profile.replies_may_equal_request))
        });
        let frame = Frame { replies, ..Frame::new(bytes, self.expect(rule)) };
        Ok((frame.then_rest(rule.pause), rule.layout.describe(&values)))
    }

    pub(super) fn expect(&self, rule: &FrameRule) -> Expect {
        match rule.successes().next() {
            Some(_) if self.sign.replies => Expect::Reply,
            None if !rule.replies.is_empty() && !self.sign.is_broadcast => {
                Expect::Objection(self.profile.reply_timeout)
            }
            _ => Expect::Nothing,
        }
    }

    pub(super) fn busy(&self, kind: OperationKind) -> Duration {
        self.profile.operations.get(&kind).map_or(Duration::ZERO, |operation| operation.busy)
    }
}
