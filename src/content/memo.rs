//! Remembers the result of an evaluation for as long as it holds, so that the signs which share a message, and each
//! plan of one sign, do not work it out again.

use std::collections::VecDeque;
use std::sync::Mutex;

use chrono::{DateTime, Utc};

use super::{Environment, Locale, Location, Timed};
use crate::lock::lock;
use crate::zone::Zone;

/// Signs in different zones or places each need a result of their own.
const MOST_PLACES: usize = 8;

/// `Inputs` is whatever the result depends on, apart from the time and the place.
pub struct Memo<Inputs, T>(Mutex<VecDeque<Known<Inputs, T>>>);

struct Known<Inputs, T> {
    zone: Zone,
    location: Option<Location>,
    locale: Locale,
    inputs: Inputs,
    evaluated_at: Option<DateTime<Utc>>,
    result: Timed<T>,
}

impl<Inputs, T> Known<Inputs, T> {
    fn is_for_place(&self, environment: &Environment) -> bool {
        self.location == environment.location && self.locale == environment.locale && self.zone == *environment.zone
    }

    fn holds_at(&self, now: Option<DateTime<Utc>>) -> bool {
        match (self.evaluated_at, now) {
            (Some(then), Some(now)) => then <= now && self.result.until.is_none_or(|until| now < until),
            (then, now) => then == now,
        }
    }
}

impl<Inputs: PartialEq, T: Clone> Memo<Inputs, T> {
    pub fn get(&self, inputs: Inputs, environment: &Environment, evaluate: impl FnOnce() -> Timed<T>) -> Timed<T> {
        let applies = |known: &&Known<Inputs, T>| {
            known.is_for_place(environment) && known.holds_at(environment.now) && known.inputs == inputs
        };
        if let Some(known) = lock(&self.0).iter().find(applies) {
            return known.result.clone();
        }
        // The lock is not held meanwhile, or a forecast on another thread could hold up the lines.
        let result = evaluate();
        let (zone, location, locale) = (environment.zone.clone(), environment.location, environment.locale);
        let mut all = lock(&self.0);
        all.retain(|known| !known.is_for_place(environment));
        all.truncate(MOST_PLACES - 1);
        all.reserve_exact(1);
        all.push_front(Known { zone, location, locale, inputs, evaluated_at: environment.now, result: result.clone() });
        result
    }
}

impl<Inputs, T> Default for Memo<Inputs, T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::content::Values;

    #[test]
    fn a_result_is_worked_out_again_only_for_other_inputs_another_place_or_another_time() {
        let (memo, values, evaluations) = (Memo::default(), Values::new(), Cell::new(0));
        let (at, rome) = (|second| DateTime::from_timestamp(second, 0), Zone::named("Europe/Rome").unwrap());
        let ask = |inputs: u8, zone: &Zone, now| {
            let environment = Environment { zone, now, ..Environment::timeless(&values) };
            let evaluate = || Timed { value: evaluations.replace(evaluations.get() + 1), until: at(20) };
            memo.get(inputs, &environment, evaluate).value
        };
        assert_eq!([ask(0, &rome, at(10)), ask(0, &Zone::UTC, at(10)), ask(0, &rome, at(19))], [0, 1, 0]);
        assert_eq!([ask(1, &rome, at(10)), ask(1, &rome, at(9)), ask(1, &rome, at(20))], [2, 3, 4]);
        assert_eq!([ask(1, &rome, None), ask(1, &rome, None), ask(0, &Zone::UTC, at(11))], [5, 5, 1]);
    }
}
