//! What goes wrong in a schedule: on the wire, in a sign, and on the box.

use std::time::Duration;

use super::World;
use crate::agent::tests::seconds;
use crate::simulator::Fault;
use crate::time::{DAY, earliest};

/// What can happen to a sign that can be read back, as cues of `simulate`.
const CUES: [&str; 8] = [
    "reset",
    "local THEIRS",
    "central",
    "foreign THEIRS",
    "foreign",
    "fault critical_temperature",
    "fault pixel",
    "repair",
];

impl World {
    fn set_link(&mut self, up: bool) {
        self.link_up = up;
        self.bench.set_link(up);
        // Opening a port takes longer than the frame that was leaving it.
        self.pass(seconds(if up { 0.0 } else { 0.5 }));
    }

    /// A dead sign comes back at once, also in the middle of an exchange.
    fn set_fault(&mut self, index: usize, fault: Option<Fault>) {
        self.bench.run.bus.set_fault(index, fault);
    }

    /// Only faults that can be known of or outlasted: a write lost on the way to a mute sign is neither.
    pub(super) fn fault(&mut self, index: usize) {
        let replies = self.bench.fleet.signs[index].config.setup.replies;
        let timeout = self.bench.fleet.signs[index].config.reply_timeout;
        let choice = self.random.u8(..if self.protocol.is_inspected { 18 } else { 12 });
        self.trace(format_args!("fault {choice} on s{}", index + 1));
        match choice {
            0 if replies => {
                self.power_cut = true;
                self.bench.run.bus.set_fault(index, Some(Fault::Dead));
            }
            1 if replies => self.set_fault(index, Some(Fault::Mute)),
            2 if replies => {
                let delay = timeout.mul_f64(1.2 + self.random.f64() * 1.5);
                self.set_fault(index, Some(Fault::Late(delay)));
            }
            3 | 4 => self.set_fault(index, None),
            5 => self.set_link(!self.link_up),
            6 if self.bench.run.line.is_idle() && self.link_up && self.protocol.serial.is_some() => {
                self.power_cut = true;
                self.bench.run.bus.device(index).power_cycle();
            }
            6 if self.protocol.is_inspected => self.bench.run.bus.device(index).power_cycle(),
            6 if self.protocol.serial.is_none() => {
                self.set_link(false);
                self.bench.run.bus.device(index).power_cycle();
            }
            7 => self.kill_and_restart(timeout * 3 + seconds(12.0)),
            8 if self.protocol.serial.is_some() => {
                let noise: Vec<u8> = (0..self.random.usize(1..40)).map(|_| self.random.u8(..)).collect();
                self.bench.run.line.handle_bytes(&noise, self.bench.run.now);
            }
            10 | 11 if replies => {
                let after = self.random.u8(..8);
                self.set_fault(index, Some(Fault::LosesWrite { after }));
            }
            9 if self.clock_error != 0 => self.correct_clock(),
            9 => self.bench.step_clock(self.random.i64(-7200..7200)),
            12 => {
                let delay = seconds([0.0, 0.3, 10.0][self.random.usize(..3)]);
                self.set_fault(index, Some(Fault::Doubles(delay)));
            }
            // A slow network, whose replies still come in time.
            13 => self.set_fault(index, Some(Fault::Late(timeout / 8))),
            14.. => {
                let cue = CUES[self.random.usize(..CUES.len())];
                self.stage(index, cue);
            }
            _ => {}
        }
    }

    /// The kill comes after any step of the core. The box may then stay off for days, and boot with the wrong time.
    fn kill_and_restart(&mut self, shortest_downtime: Duration) {
        self.correct_clock();
        for _ in 0..self.random.usize(..8) {
            let (run, now) = (&self.bench.run, self.bench.run.now.mono);
            let next = earliest([run.line.deadline(), run.bus.next_deadline()]).unwrap_or(now);
            self.pass(next.saturating_duration_since(now).min(seconds(1.0)));
        }
        for (id, owed) in &mut self.owed {
            *owed &= self.commands.contains(id);
        }
        self.torn |= self.bench.run.stored.get(&None).is_some_and(|records| !records.is_empty());
        let downtime = if self.random.u8(..4) == 0 { DAY * 3 } else { shortest_downtime };
        let to_1970 = -self.bench.run.now.wall.timestamp();
        self.clock_error = [0, 0, -30 * 86_400, to_1970][self.random.usize(..4)];
        self.trace(format_args!("off for {downtime:?}, and the clock is out by {} s", self.clock_error));
        self.bench.restart_with_clock_error(downtime.as_secs_f64(), self.clock_error);
        self.link_up = true;
        self.publish_value();
    }

    fn correct_clock(&mut self) {
        self.bench.step_clock(-std::mem::take(&mut self.clock_error));
    }

    fn stage(&mut self, index: usize, cue: &str) {
        self.trace(format_args!("{cue}"));
        self.bench.run.bus.device(index).stage(cue).unwrap().unwrap();
    }

    pub(super) fn end_faults(&mut self) {
        for index in 0..self.models.len() {
            self.set_fault(index, None);
        }
        self.set_link(true);
        self.correct_clock();
        if self.protocol.is_inspected {
            self.stage(0, "central");
            self.stage(0, "repair");
            self.pass(seconds(45.0));
            // The agent does not take a sign back from another system unless it is asked to.
            self.send(0, "command", "resume");
        }
    }
}
