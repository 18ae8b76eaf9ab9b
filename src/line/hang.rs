//! A network converter can hang with its connection up. The only symptom is that its signs fall silent.

use std::time::{Duration, Instant};

const RECONNECT_SPACING: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct HangDetector {
    /// How many signs have gone offline since any sign last replied.
    silenced: usize,
    last_reconnect: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    Nothing,
    /// Their replies would show that the connection is sound.
    ProbeNeighbours,
    Reconnect,
}

impl HangDetector {
    pub fn sign_replied(&mut self) {
        self.silenced = 0;
    }

    /// An offline sign has not replied. `is_new` says that it was not offline before.
    pub fn sign_is_silent(&mut self, is_new: bool, all_are_offline: bool, now: Instant) -> Remedy {
        self.silenced += usize::from(is_new);
        if self.last_reconnect.is_some_and(|at| now < at + RECONNECT_SPACING) {
            Remedy::Nothing
        } else if self.silenced >= 2 || all_are_offline {
            *self = Self { silenced: 0, last_reconnect: Some(now) };
            Remedy::Reconnect
        } else if is_new {
            Remedy::ProbeNeighbours
        } else {
            Remedy::Nothing
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_silent_sign_causes_one_reconnection() {
        let (mut detector, now) = (HangDetector::default(), Instant::now());
        let remedies = [true, false, true, true].map(|is_new| detector.sign_is_silent(is_new, false, now));
        assert_eq!(remedies, [Remedy::ProbeNeighbours, Remedy::Nothing, Remedy::Reconnect, Remedy::Nothing]);
    }
}
