//! The decisions, on virtual time: reports go into the hub's model, and notifications come out.

use std::time::Duration;

use serde_json::json;

use super::notification::{Notification, Purpose, ToldProblem};
use super::silences::{Silence, SilenceTarget, Silences};
use super::survey::Survey;
use super::tracker::Tracker;
use crate::content::Name;
use crate::fleet::testing::Rig;
use crate::inventory::NotifyRules;

const RULES: NotifyRules = NotifyRules { after: NotifyRules::DEFAULT_AFTER, repeat: None, groups: None };
const NOTHING: [&str; 0] = [];

struct Estate {
    rig: Rig,
    rules: NotifyRules,
    tracker: Tracker,
    silences: Silences,
}

impl Estate {
    /// The boxes `north` and `south` each have a door and a till on one line, in a group of the box's name.
    fn new(rules: NotifyRules) -> Self {
        let rig = Rig::connected();
        let tracker = Tracker::restore(rules.clone(), Vec::new(), rig.now);
        let mut estate = Self { rig, rules, tracker, silences: Silences::default() };
        estate.open("north");
        estate.open("south");
        estate
    }

    fn open(&mut self, shop: &str) {
        self.set_line(shop, true);
        self.set(&format!("agents/{shop}"), "online");
        for sign in ["door", "till"] {
            self.rig.publish(&format!("signs/{shop}-{sign}/state"), json!({"agent": shop}).to_string());
            self.set(&format!("signs/{shop}-{sign}"), "online");
        }
    }

    fn set_line(&mut self, shop: &str, open: bool) {
        let signs = json!([format!("{shop}-door"), format!("{shop}-till")]);
        let lines = json!([{"port": "/dev/ttyUSB0", "signs": signs, "open": open}]);
        let state = json!({"signs": signs, "groups": {shop: signs}, "lines": lines});
        self.rig.publish(&format!("agents/{shop}/state"), state.to_string());
    }

    fn set(&mut self, owner: &str, availability: &str) {
        self.rig.publish(&format!("{owner}/availability"), availability);
    }

    fn silence(&mut self, target: SilenceTarget, seconds: u64) {
        let (since, until) = (self.rig.now.wall.into(), self.rig.now.after(Duration::from_secs(seconds)).wall.into());
        self.silences.add(Silence { id: 0, target, reason: "refit".to_owned(), author: None, since, until }).unwrap();
    }

    fn restart(&mut self) {
        let saved = serde_json::from_str(&crate::json::text(&self.tracker.saved(self.rig.now))).unwrap();
        self.tracker = Tracker::restore(self.rules.clone(), saved, self.rig.now);
    }

    /// The notifications of this many seconds, with a survey at the start of each.
    fn notifications(&mut self, seconds: u64) -> Vec<Notification> {
        let mut sent = Vec::new();
        for _ in 0..seconds {
            let (overview, now) = (&self.rig.state.overview, self.rig.now);
            let survey = match overview.is_connected() {
                true => Survey::of_fleet(&overview.agents(), &overview.signs().signs, |_| false),
                false => Survey::of_hub_without_broker(now.wall),
            };
            self.tracker.observe(&survey, &self.silences.silenced(now.wall), now);
            let is_due = self.tracker.deadline().is_some_and(|deadline| deadline <= now.mono);
            let notification = self.tracker.poll(now);
            assert_eq!(notification.is_some(), is_due);
            sent.extend(notification);
            self.rig.pass(1);
        }
        sent
    }

    /// Each as its problems, with `+` before one that is firing and `-` before one that is resolved.
    fn run(&mut self, seconds: u64) -> Vec<String> {
        let describe = |mark: char, problem: &ToldProblem| {
            let place = problem.sign().or(problem.key.agent.as_ref()).map_or("hub", |name| name);
            format!("{mark}{} {place}", problem.key.kind.label())
        };
        let in_short = |Notification { firing, resolved, .. }: &Notification| {
            let firing = firing.iter().map(|problem| describe('+', problem));
            firing.chain(resolved.iter().map(|problem| describe('-', problem))).collect::<Vec<_>>().join(", ")
        };
        self.notifications(seconds).iter().map(in_short).collect()
    }
}

#[test]
fn a_problem_is_told_once_it_has_lasted_and_so_is_its_end() {
    let mut estate = Estate::new(RULES);
    estate.set("signs/north-door", "offline");
    assert_eq!(estate.run(119), NOTHING);
    estate.set("signs/north-door", "online");
    assert_eq!(estate.run(300), NOTHING);
    estate.set("signs/north-door", "offline");
    assert_eq!(estate.run(120), NOTHING);
    assert_eq!(estate.run(1), ["+sign_offline north-door"]);
    assert_eq!(estate.run(3600), NOTHING);
    estate.set("signs/north-door", "online");
    assert_eq!(estate.run(11), ["-sign_offline north-door"]);
    assert_eq!(estate.tracker.deadline(), None);
}

#[test]
fn a_line_hides_its_signs_a_box_its_lines_and_the_broker_its_boxes_without_ending_their_problems() {
    let mut estate = Estate::new(RULES);
    estate.set("signs/north-door", "offline");
    assert_eq!(estate.run(200), ["+sign_offline north-door"]);
    estate.set("signs/north-till", "offline");
    estate.run(1);
    estate.set_line("north", false);
    assert_eq!(estate.run(200), ["+line_down north"]);
    estate.set("agents/north", "offline");
    assert_eq!(estate.run(200), ["+box_offline north"]);
    estate.rig.state.overview.set_connected(false, estate.rig.now.wall);
    assert_eq!(estate.run(200), ["+broker_lost hub"]);
    estate.rig.state.overview.set_connected(true, estate.rig.now.wall);
    estate.open("south");
    assert_eq!(estate.run(200), ["-broker_lost hub"]);
    estate.open("north");
    assert_eq!(estate.run(200), ["-box_offline north, -line_down north, -sign_offline north-door"]);
}

#[test]
fn a_line_that_keeps_reopening_does_not_keep_its_dead_sign_from_being_told() {
    let mut estate = Estate::new(RULES);
    estate.set("signs/north-door", "offline");
    let mut told = Vec::new();
    for (open, seconds) in [(true, 50), (false, 5)].repeat(6) {
        estate.set_line("north", open);
        told.extend(estate.run(seconds));
    }
    assert_eq!(told, ["+sign_offline north-door"]);
}

#[test]
fn three_hundred_shops_that_go_within_seconds_of_each_other_are_one_notification_and_so_is_their_return() {
    let mut estate = Estate::new(RULES);
    let shops: Vec<String> = (0..300).map(|number| format!("shop-{number}")).collect();
    for shop in &shops {
        estate.open(shop);
    }
    for (availability, counts) in [("offline", (300, 0)), ("online", (0, 300))] {
        let mut sent = Vec::new();
        for some in shops.chunks(15) {
            for shop in some {
                estate.set(&format!("agents/{shop}"), availability);
            }
            sent.extend(estate.notifications(1));
        }
        sent.extend(estate.notifications(130));
        assert_eq!(sent.iter().map(|sent| (sent.firing.len(), sent.resolved.len())).collect::<Vec<_>>(), [counts]);
    }
}

#[test]
fn a_later_problem_does_not_hold_up_an_earlier_one() {
    let mut estate = Estate::new(RULES);
    estate.set("agents/north", "offline");
    estate.run(11);
    estate.set("agents/south", "offline");
    assert_eq!(estate.run(110), ["+box_offline north"]);
    assert_eq!(estate.run(11), ["+box_offline south"]);
}

#[test]
fn a_flapping_sign_is_a_few_notifications_however_long_it_flaps_and_its_end_is_told_at_last() {
    for (down, up, most) in [(180, 5, 1), (180, 60, 3), (300, 600, 5), (300, 3000, 7)] {
        let (mut estate, mut told) = (Estate::new(RULES), Vec::new());
        for (availability, seconds) in [("offline", down), ("online", up)].repeat(8) {
            estate.set("signs/north-door", availability);
            told.extend(estate.run(seconds));
        }
        assert_eq!(told.len(), most, "{down} s down and {up} s up: {told:?}");
        assert_eq!(estate.run(7300), ["-sign_offline north-door"]);
        estate.set("signs/north-door", "offline");
        assert_eq!(estate.notifications(121)[0].firing[0].relapses, 0);
    }
}

#[test]
fn one_reminder_lists_every_problem_that_goes_on() {
    let mut estate = Estate::new(NotifyRules { repeat: Some(Duration::from_secs(600)), ..RULES });
    estate.set("agents/north", "offline");
    estate.run(200);
    estate.set("signs/south-door", "offline");
    assert_eq!(estate.run(520), ["+sign_offline south-door"]);
    estate.restart();
    let reminders = estate.notifications(1201);
    let reminders: Vec<_> = reminders.iter().map(|reminder| (reminder.purpose, reminder.firing.len())).collect();
    assert_eq!(reminders, [(Purpose::Reminder, 2); 3]);
}

#[test]
fn a_receiver_with_groups_hears_of_their_signs_their_boxes_and_the_broker() {
    let mut estate = Estate::new(NotifyRules { groups: Some(vec![Name::known("north")]), ..RULES });
    estate.set("agents/north", "offline");
    estate.set("agents/south", "offline");
    assert_eq!(estate.run(200), ["+box_offline north"]);
    estate.rig.state.overview.set_connected(false, estate.rig.now.wall);
    assert_eq!(estate.run(200), ["+broker_lost hub"]);
}

#[test]
fn a_silenced_problem_is_told_when_its_silence_ends_and_a_box_is_silent_only_if_all_its_signs_are() {
    let [north, door] = ["north", "north-door"].map(Name::known);
    for (target, owner, is_silenced) in [
        (SilenceTarget::Sign(door.clone()), "signs/north-door", true),
        (SilenceTarget::Agent(north.clone()), "signs/north-door", true),
        (SilenceTarget::Group(north.clone()), "agents/north", true),
        (SilenceTarget::Group(Name::known("all")), "agents/north", true),
        (SilenceTarget::Sign(door), "agents/north", false),
        (SilenceTarget::Group(north), "signs/south-door", false),
    ] {
        let mut estate = Estate::new(RULES);
        estate.silence(target.clone(), 600);
        estate.set(owner, "offline");
        let counts = (estate.run(600).len(), estate.run(1).len());
        assert_eq!(counts, if is_silenced { (0, 1) } else { (1, 0) }, "{target:?} and {owner}");
    }
}

#[test]
fn a_silence_stops_reminders_but_not_the_end_of_what_was_told() {
    let mut estate = Estate::new(NotifyRules { repeat: Some(Duration::from_secs(600)), ..RULES });
    estate.set("agents/north", "offline");
    assert_eq!(estate.run(200), ["+box_offline north"]);
    estate.silence(SilenceTarget::Agent(Name::known("north")), 9000);
    assert_eq!(estate.run(2000), NOTHING);
    estate.set("agents/north", "online");
    assert_eq!(estate.run(20), ["-box_offline north"]);
}

#[test]
fn after_a_restart_a_problem_is_not_told_again_and_one_that_ended_meanwhile_is_resolved() {
    let mut estate = Estate::new(RULES);
    estate.set("signs/north-door", "offline");
    estate.set("signs/south-door", "offline");
    assert_eq!(estate.run(200).len(), 1);
    estate.restart();
    estate.set("signs/south-door", "online");
    assert_eq!(estate.run(300), ["-sign_offline south-door"]);
}

#[test]
fn each_stale_variable_of_a_sign_is_a_problem_and_is_hidden_while_the_sign_is_offline() {
    let mut estate = Estate::new(RULES);
    let stale = ["temp", "buses"].map(|name| json!({"kind": "variable_stale", "name": name, "cause": "silent"}));
    let later = json!({"kind": "of_a_later_release", "name": "x"});
    let state = json!({"agent": "north", "data_problems": [stale[0], stale[1], later]});
    estate.rig.publish("signs/north-door/state", state.to_string());
    assert_eq!(estate.run(200), ["+variable_stale north-door, +variable_stale north-door"]);
    estate.set("signs/north-door", "offline");
    assert_eq!(estate.run(200), ["+sign_offline north-door"]);
}

/// A receiver that keeps a list of open problems by what it is told ends up with the right one.
#[test]
fn after_any_faults_each_problem_is_told_and_ended_in_turn_and_none_stays_open() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut estate = Estate::new(NotifyRules { after: Duration::from_secs(5), ..RULES });
        let mut sent = Vec::new();
        for _ in 0..60 {
            let shop = random.choice(["north", "south"]).unwrap();
            let availability = random.choice(["online", "offline"]).unwrap();
            match random.u8(..6) {
                0 => estate.set(&format!("agents/{shop}"), availability),
                1 => estate.set_line(shop, random.bool()),
                2 => estate.restart(),
                3 => estate.open(shop),
                _ => estate.set(&format!("signs/{shop}-door"), availability),
            }
            sent.extend(estate.notifications(random.u64(..20)));
        }
        estate.open("north");
        estate.open("south");
        sent.extend(estate.notifications(200));
        let mut open = std::collections::BTreeSet::new();
        for Notification { firing, resolved, .. } in &sent {
            assert!(firing.iter().all(|problem| open.insert(problem.key.clone())), "seed {seed}");
            assert!(resolved.iter().all(|problem| open.remove(&problem.key)), "seed {seed}");
        }
        assert!(open.is_empty() && !sent.is_empty(), "seed {seed}: {open:?}");
    }
}
