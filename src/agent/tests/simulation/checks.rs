//! What must hold throughout a schedule, and once its faults have ended.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Expected, Kind, World};
use crate::agent::tests::seconds;
use crate::contract::{Ack, Delivery, RequestKind, Status};
use crate::line::{Output, Playing, Report};
use crate::simulator::Violation;

/// Enough for the slowest sign to be written, and to show a message twice.
const TIME_TO_SETTLE: Duration = Duration::from_secs(150);
const TIME_TO_WATCH: Duration = Duration::from_secs(90);

fn numbers_between(text: &str, before: char, after: char) -> impl Iterator<Item = u32> {
    text.split(before).skip(1).filter_map(move |rest| rest.split_once(after)?.0.parse().ok())
}

pub fn ids_in(text: &str) -> impl Iterator<Item = u32> {
    numbers_between(text, 'Q', 'X')
}

fn index_of(sign: &str) -> usize {
    sign[1..].parse::<usize>().unwrap() - 1
}

impl World {
    pub(super) fn check_outputs(&mut self) {
        for (_, output) in std::mem::take(&mut self.bench.log) {
            match output {
                Output::Write { bytes, .. } => self.trace(format_args!("> {}", bytes.escape_ascii())),
                Output::Report(Report::Ack(ack)) => self.check_ack(&ack),
                Output::Report(Report::State(sign, state)) => self.reported_levels[index_of(&sign)] = state.brightness,
                Output::Playing(playing) => self.check_plays(&playing),
                _ => {}
            }
        }
    }

    /// A sign that runs a sequence may have been given a message without its turn having come.
    fn may_be_confirmed(&self, sign: &str, id: u32) -> bool {
        self.keeps_own_schedule || self.seen[index_of(sign)].contains(&id)
    }

    fn check_ack(&mut self, ack: &Ack) {
        self.trace(format_args!("ack {:?} {:?} {:?}", ack.id, ack.status, ack.reason));
        let id: u32 = ack.id.as_ref().unwrap().get().parse().unwrap();
        assert!(self.answered.insert(id), "a second ack: {ack:?}");
        assert_ne!(ack.status, Status::Rejected, "{ack:?}");
        if ack.status == Status::Confirmed && ack.kind != RequestKind::Command {
            assert!(self.may_be_confirmed(&ack.sign, id), "confirmed, but never on the sign: {ack:?}");
        }
    }

    fn check_plays(&mut self, playing: &Playing) {
        for play in playing.plays.iter().filter(|play| play.delivery == Delivery::Confirmed) {
            let has_been_seen = ids_in(&play.text).all(|id| self.may_be_confirmed(&playing.sign, id));
            assert!(has_been_seen, "a confirmed play of what was never on the sign: {}", play.text);
        }
        self.playing[index_of(&playing.sign)] = playing.plays.iter().flat_map(|play| ids_in(&play.text)).collect();
    }

    /// The level that the inventory asks for now. The signs share it.
    fn scheduled_level(&self) -> Option<u8> {
        Some(self.bench.run.line.schedule("s1")?.level(self.bench.run.now)?.0)
    }

    /// Waits until every message that counts its passes has had them, and the brightness will stay as it is.
    fn settle(&mut self) {
        let counted =
            self.models.iter().flat_map(|model| model.values()).filter(|message| message.kind == Kind::Counted);
        let refresh = self.protocol.refresh_interval.filter(|_| self.power_cut).unwrap_or_default();
        let wait = TIME_TO_SETTLE * (1 + counted.count() as u32) + refresh;
        loop {
            let (now, schedule) = (self.bench.run.now, self.bench.run.line.schedule("s1").unwrap());
            let level_after = |elapsed| schedule.level(now.after(seconds(elapsed as f64)));
            let is_steady =
                (0..=(wait + TIME_TO_WATCH).as_secs()).step_by(5).all(|elapsed| level_after(elapsed) == level_after(0));
            self.pass(wait);
            if is_steady {
                return;
            }
        }
    }

    /// The messages that the sign should be going through.
    fn rotation(&self, index: usize) -> Vec<&Expected> {
        let is_due = |message: &&Expected| {
            message.end.is_none_or(|end| end > self.bench.run.now.mono)
                && message.kind != Kind::Counted
                && (message.kind != Kind::Conditional || self.value.is_multiple_of(2))
        };
        let due = || self.models[index].values().filter(is_due);
        let top = due().map(|message| message.rank).max();
        due().filter(|message| Some(message.rank) == top).collect()
    }

    pub(super) fn check_end(&mut self) {
        self.settle();
        let count = self.models.len();
        let (mut shown, mut played) = (vec![String::new(); count], vec![BTreeSet::new(); count]);
        for _ in 0..60 {
            self.pass(TIME_TO_WATCH / 60);
            for index in 0..count {
                shown[index] += &self.bench.text(index);
                played[index].extend(&self.playing[index]);
            }
        }
        for (index, (shown, played)) in shown.iter().zip(played).enumerate() {
            let rotation = self.rotation(index);
            let ids: BTreeSet<u32> = rotation.iter().map(|message| message.id).collect();
            assert_eq!(BTreeSet::from_iter(ids_in(shown)), ids, "what s{} shows", index + 1);
            assert_eq!(played, ids, "what s{} is counted as playing", index + 1);
            let value =
                rotation.iter().any(|message| message.kind == Kind::WithValue).then_some(u32::from(self.value) + 1);
            assert_eq!(BTreeSet::from_iter(numbers_between(shown, 'V', 'W')), BTreeSet::from_iter(value), "its values");
            let is_alert = rotation.iter().any(|message| message.rank.0);
            self.check_brightness(index, is_alert);
        }
        let unanswered = self.owed.iter().find(|(id, owed)| **owed && !self.answered.contains(id));
        assert_eq!(unanswered, None, "a request has no ack");
        let mut violations = self.bench.run.bus.take_violations();
        violations.retain(|violation| !(self.torn && matches!(violation, Violation::Malformed(_))));
        assert_eq!(violations, []);
    }

    /// Only some simulators dim. For the other signs, the state must at least say what was to be sent.
    fn check_brightness(&mut self, index: usize, shows_alert: bool) {
        let Some(scheduled) = self.scheduled_level() else { return };
        let config = &self.bench.fleet.signs[index].config;
        let dims = (config.protocol.build)(&config.setup).unwrap().brightness(50, self.bench.run.now.mono).is_some();
        let expected = if dims && !shows_alert { scheduled } else { 100 };
        assert_eq!(self.reported_levels[index], Some(expected), "the brightness in the state of s{}", index + 1);
        let on_sign = self.bench.run.bus.device(index).brightness();
        assert_eq!(on_sign.unwrap_or(expected), expected, "the brightness of s{}", index + 1);
    }
}
