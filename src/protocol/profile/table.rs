//! Gives a profile the table of facts that every protocol has.

use super::alphabet::CodePage;
use super::encoder::Encoder;
use super::inputs::Quantity;
use super::layout::{self, FieldKind};
use super::number::{Notation, NumberFormat};
use super::planner::ProfilePlanner;
use super::reply::ReplyRule;
use super::setting::{Setting, SettingKind};
use super::{FrameRule, OperationKind, Profile};
use crate::input::{Choices, Field, Shape};
use crate::protocol::{Clock, Driver, ParsedReply, Protocol, Replies, Rotation, USUAL_PROBE_INTERVAL};

impl Profile {
    /// The table holds no frames: a planner finds those in its `Setup`, and each frame carries the replies that it
    /// can draw.
    pub fn protocol(&self, name: &str) -> Protocol {
        let replies = match self.has_replies() {
            false => Replies::Never,
            true if self.replies_are_optional => Replies::OptIn,
            true => Replies::Usually,
        };
        let clock = self.operations.contains_key(&OperationKind::Clock).then(|| Clock {
            whole_line: false,
            needs_waking: false,
            needs_date_at_midnight: false,
            resolution: if self.uses(OperationKind::Clock, Quantity::Second) { 1 } else { 60 },
        });
        let replies_bear_address =
            self.frames().all(|frame| frame.successes().all(|reply| bears_address(frame, reply)));
        Protocol {
            name: name.into(),
            aliases: &[],
            addressed: self.addresses.is_some(),
            serial: Some(self.serial),
            replies,
            replies_bear_address,
            reply_timeout: self.reply_timeout,
            refresh_interval: self.refresh_interval,
            probe_interval: USUAL_PROBE_INTERVAL,
            rotations: &[Rotation::Agent],
            clock,
            keypad: false,
            is_inspected: false,
            packets: None,
            settings: self.settings.iter().map(field).collect(),
            commands: &[],
            names: |_| Vec::new(),
            parse_reply: |_, _| Some(ParsedReply::Noise),
            build: |setup| Ok(<dyn Driver>::new(ProfilePlanner::new(Encoder::of(setup)?)?)),
        }
    }

    /// What its frames can have bytes above 7F for, if anything.
    pub(super) fn needs_eight_bits(&self) -> Option<&'static str> {
        let is_binary = |format: &NumberFormat| matches!(format.notation, Notation::Binary | Notation::Bcd);
        let is_wide = |field: &layout::Field| match &field.kind {
            _ if field.escape.apply(&[0x80]).is_ascii() => false,
            FieldKind::Literal(bytes) => !bytes.is_ascii(),
            FieldKind::Number { format, .. } => is_binary(format),
            FieldKind::Derived(derived) => derived.rule.format().is_some_and(is_binary),
            _ => false,
        };
        let alphabet = &self.alphabet;
        if self.serial.framing.data_bits == 7 {
            None
        } else if self.frames().flat_map(|frame| &frame.layout.fields).any(is_wide) {
            Some("binary fields")
        } else if !matches!(alphabet.code_page, CodePage::Ascii) || alphabet.overrides.values().any(|it| !it.is_ascii())
        {
            Some("characters beyond ASCII")
        } else {
            None
        }
    }
}

fn bears_address(request: &FrameRule, reply: &ReplyRule) -> bool {
    reply.layout.fields.iter().any(|field| match &field.kind {
        FieldKind::Echo(fields) => request.layout.fields[fields.clone()].iter().any(|it| it.holds(Quantity::Address)),
        _ => field.holds(Quantity::Address),
    })
}

fn field(setting: &Setting) -> Field {
    let shape = match &setting.kind {
        SettingKind::Number { from, to } => Shape::Integer((*from).into(), (*to).into()),
        SettingKind::Choice(choices) => {
            Shape::Choice(Choices::Owned(choices.iter().map(|(name, _)| name.clone()).collect()))
        }
        SettingKind::Text { .. } => Shape::Text,
    };
    Field {
        name: setting.name.clone().into(),
        shape,
        required: setting.default.is_none(),
        default: setting.default.clone().map(Into::into),
        help: setting.help.clone().into(),
        needs_protocol_in_defaults: false,
    }
}
