use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime, Weekday, WeekdaySet};

use super::{command, image, payloads, rig, tags};
use crate::protocol::{AnyBody, Plan, Program, Scope, Slot, Wanted};
use crate::registry::rig::{Rig, Sent};

const MINUTE: Duration = Duration::from_secs(60);
const WORKDAYS: [Weekday; 5] = [Weekday::Mon, Weekday::Tue, Weekday::Wed, Weekday::Thu, Weekday::Fri];

/// A sign with a program, and the host's clock.
struct Shop {
    rig: Rig,
    texts: Vec<String>,
    slots: Vec<Slot>,
    set: (Instant, NaiveDateTime),
}

fn slot(day: Weekday, time: &str, items: &[usize]) -> Slot {
    Slot { day, time: time.parse().unwrap(), items: items.to_vec() }
}

/// `a` and `b` from 09:00 to 17:00 on the days given, and otherwise `c`.
fn opening(days: impl IntoIterator<Item = Weekday>) -> Vec<Slot> {
    days.into_iter().flat_map(|day| [slot(day, "09:00", &[0, 1]), slot(day, "17:00", &[2])]).collect()
}

/// Ten slots, no two at the same time of day.
fn irregular() -> Vec<Slot> {
    let day = |(day, n)| [slot(day, &format!("09:0{n}"), &[0, 1]), slot(day, &format!("17:0{n}"), &[2])];
    WORKDAYS.into_iter().zip(0..).flat_map(day).collect()
}

impl Shop {
    /// `time` is on a Monday.
    fn new(slots: Vec<Slot>, time: &str) -> Self {
        let rig = rig("rotation: sign");
        let set = (rig.now, NaiveDateTime::default());
        let mut shop = Self { rig, texts: ["a", "b", "c"].map(String::from).into(), slots, set };
        shop.set_clock(time);
        shop
    }

    fn set_clock(&mut self, time: &str) {
        let local = format!("2027-01-04T{time}");
        self.rig.set_clock(&local);
        self.set = (self.rig.now, local.parse().unwrap());
    }

    fn local(&self) -> NaiveDateTime {
        self.set.1 + (self.rig.now - self.set.0)
    }

    fn due(&self) -> &[usize] {
        let now = (self.local().weekday().num_days_from_monday(), self.local().time());
        let begun = self.slots.iter().rfind(|slot| (slot.day.num_days_from_monday(), slot.time) <= now);
        &begun.or(self.slots.last()).unwrap().items
    }

    fn program(&self) -> Program<AnyBody> {
        let items = self.rig.items(&self.texts.iter().map(String::as_str).collect::<Vec<_>>(), false);
        Program { items, slots: self.slots.clone() }
    }

    fn wanted(&self) -> Wanted<AnyBody> {
        let mut wanted = self.rig.wanted(&[], 0, false);
        for (index, item) in self.program().items.into_iter().enumerate() {
            if self.due().contains(&index) { wanted.items.push(item) } else { wanted.waiting.push(item.key) }
        }
        (wanted.program, wanted.local) = (Some(self.program()), Some(self.local()));
        wanted
    }

    fn plan(&mut self) -> Sent {
        self.rig.settle(self.wanted())
    }

    /// Lets eight days pass, in which the sign must follow the schedule and the planner send nothing.
    fn runs_by_itself(&mut self) {
        for _ in 0..8 * 24 * 6 {
            self.rig.now += 10 * MINUTE;
            let due: Vec<&str> = self.due().iter().map(|index| self.texts[*index].as_str()).collect();
            let due = due.join(" | ");
            assert_eq!(self.rig.text(), due, "at {}", self.local());
            let sent = self.plan();
            assert_eq!((sent.frames.len(), sent.shows.len()), (0, self.due().len()));
        }
    }

    fn refusal(&self) -> String {
        self.rig.driver.check(&self.program()).unwrap_err().message
    }
}

#[test]
fn a_constant_rotation_is_one_timer_and_needs_no_clock() {
    let mut shop = Shop::new(vec![slot(Weekday::Mon, "00:00", &[0, 1, 2])], "10:00:00");
    let mut wanted = shop.wanted();
    wanted.local = None;
    let sent = shop.rig.settle(wanted);
    assert_eq!(payloads(&sent), ["<PA><FD>a", "<PB><FD>b", "<PC><FD>c", "<DT*>", "<RPA>", "<TA>*****ABC"]);
    shop.rig.send(shop.rig.driver.probe(shop.rig.now).unwrap());
    shop.runs_by_itself();
}

#[test]
fn daily_slots_share_a_timer_and_a_spare_one_catches_up() {
    let mut shop = Shop::new(opening(WeekdaySet::ALL.iter(Weekday::Mon)), "10:00:10");
    assert_eq!(payloads(&shop.plan())[3..], ["<DT*>", "<RPA>", "<TA>*0900AB", "<TB>*1700C", "<TC>11001AB"]);
    assert_eq!(shop.rig.text(), "a");
    shop.runs_by_itself();
}

#[test]
fn a_daily_timer_serves_where_it_changes_nothing_on_the_other_days() {
    let mut shop = Shop::new(opening(WORKDAYS), "08:00:00");
    let sent = shop.plan();
    assert_eq!(tags(&sent), "<PA><PB><PC><DT*><RPC><TA><TB><TC><TD><TE><TF>");
    assert_eq!(payloads(&sent)[5..8], ["<TA>10900AB", "<TB>*1700C", "<TC>20900AB"]);
    shop.runs_by_itself();
}

#[test]
fn with_all_ten_in_use_the_slots_own_timer_is_borrowed_and_given_back() {
    let mut shop = Shop::new(irregular(), "10:00:57");
    let sent = shop.plan();
    assert_eq!((payloads(&sent)[5], sent.frames.len()), ("<TA>11002AB", 15));
    shop.rig.now = sent.wake.unwrap();
    assert_eq!(shop.rig.text(), "a | b");
    let sent = shop.plan();
    assert_eq!((payloads(&sent), sent.wake), (vec!["<TA>10900AB"], None));
    shop.runs_by_itself();
}

#[test]
fn a_catch_up_never_shares_a_minute_with_a_real_timer() {
    let mut shop = Shop::new(opening(WeekdaySet::ALL.iter(Weekday::Mon)), "16:59:20");
    assert!(tags(&shop.plan()).ends_with("<RPA><TA><TB>"));
    shop.runs_by_itself();
}

#[test]
fn timers_are_not_started_in_the_last_seconds_of_a_slot() {
    let mut shop = Shop::new(irregular(), "16:59:58");
    let sent = shop.plan();
    assert_eq!(tags(&sent), "<PA><PB><PC><RPA>");
    shop.rig.now = sent.wake.unwrap();
    assert!(tags(&shop.plan()).starts_with("<DT*><RPC><TA>"));
    shop.runs_by_itself();
}

#[test]
fn a_changed_text_costs_only_its_page() {
    let mut shop = Shop::new(opening(WORKDAYS), "10:00:00");
    shop.plan();
    shop.texts[1] = "new".to_owned();
    assert!(matches!(shop.rig.driver.plan(&shop.wanted()), Plan::Send(step) if step.shows == Some(vec![0, 1])));
    assert_eq!(payloads(&shop.plan()), ["<PB><FD>new"]);
    shop.runs_by_itself();
}

#[test]
fn an_alert_holds_the_display_through_a_slot_change_and_hands_back() {
    let mut shop = Shop::new(opening(WORKDAYS), "08:59:00");
    shop.plan();
    let mut alert = shop.rig.wanted(&["Fire"], 0, true);
    alert.waiting = shop.program().items.into_iter().map(|item| item.key).collect();
    assert_eq!(tags(&shop.rig.settle(alert)), "<PD><RPD>");
    shop.rig.now += 5 * MINUTE;
    assert_eq!(shop.rig.text(), "Fire");
    assert_eq!(tags(&shop.plan()), "<RPA><TA><TB><TC><TD><TE><TF><TG>");
    shop.runs_by_itself();
}

#[test]
fn resuming_removes_the_operators_timers() {
    let mut shop = Shop::new(opening(WORKDAYS), "10:00:00");
    shop.plan();
    command(&mut shop.rig, "set_timer", r#""timer":"J","time":"*:15","pages":"C""#);
    shop.rig.driver.forget(Scope::Contents);
    shop.plan();
    shop.runs_by_itself();
}

#[test]
fn a_clock_that_jumps_over_a_timer_starts_them_again() {
    let mut shop = Shop::new(opening(WORKDAYS), "08:30:00");
    shop.plan();
    shop.set_clock("09:30:00");
    assert!(tags(&shop.plan()).starts_with("<RPA><TA>"));
    shop.runs_by_itself();
}

#[test]
fn without_the_time_a_schedule_is_rotated_from_the_agent() {
    let mut shop = Shop::new(opening(WORKDAYS), "10:00:00");
    let mut wanted = shop.wanted();
    wanted.local = None;
    assert_eq!(tags(&shop.rig.settle(wanted)), "<PA><RPA>");
}

#[test]
fn a_program_that_fills_the_memory_can_trade_sizes_and_slots() {
    let mut shop = Shop::new(vec![slot(Weekday::Mon, "00:00", &[0, 1, 2])], "10:00:00");
    shop.texts = vec![image(0), "b".repeat(100), "c".repeat(9800)];
    shop.plan();
    shop.texts[1..].clone_from_slice(&["b".repeat(9800), r#"{"markup":"[icon:wine_glass]"}"#.to_owned()]);
    shop.plan();
    shop.rig.now += MINUTE;
    assert_eq!(shop.rig.text(), format!("[image] | {} | [graphic_z]", "b".repeat(9800)));
}

#[test]
fn check_names_what_the_sign_cannot_express() {
    let mut shop = Shop::new(irregular(), "10:00:00");
    assert_eq!(shop.rig.driver.check(&shop.program()), Ok(()));
    shop.slots.push(slot(Weekday::Sat, "12:00", &[0]));
    assert!(shop.refusal().contains("needs 11 timers and the sign has 10"));
    for (count, text, cause) in [
        (33, "x".to_owned(), "a timer takes 32"),
        (27, "x".to_owned(), "needs 27 pages and 26 are free"),
        (2, "x".repeat(5000), "needs 10006 characters and 10000 are free"),
        (2, r#"{"text":"x","dwell":"5s"}"#.to_owned(), "`0` has a `dwell`"),
    ] {
        shop.slots = vec![slot(Weekday::Mon, "00:00", &Vec::from_iter(0..count))];
        shop.texts = vec![text; count];
        assert!(shop.refusal().contains(cause), "{}", shop.refusal());
    }
}
