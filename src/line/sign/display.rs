//! What a sign is known to be showing, and who is in charge of its display.

use chrono::{DateTime, TimeDelta, Utc};

use super::target::{Target, Version};
use crate::content::Name;
use crate::contract::{Delivery, Showing, Source};
use crate::protocol::{Face, Hindrance, ItemKey, Taker};

pub struct Display {
    control: Control,
    /// What was last delivered. None until something has been.
    showing: Option<Showing>,
    /// When that came on display. None if that was before the agent started.
    since: Option<DateTime<Utc>>,
    /// The keys and version hashes of the entries in `showing`. Empty if the agent has not put them there.
    versions: Vec<(ItemKey, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Control {
    /// The schedule decides what shows.
    Auto,
    /// A command has handed the display to the operator.
    Manual,
    /// As `Auto`, but a write to memory that wears was cut short, so the sign holds half a page.
    Interrupted,
}

impl Display {
    /// `showing` is what the sign is believed to have kept on display while the agent was stopped.
    pub fn restore(manual: bool, showing: Option<Showing>) -> Self {
        let control = if manual { Control::Manual } else { Control::Auto };
        Self { control, showing, since: None, versions: Vec::new() }
    }

    pub fn showing(&self) -> Option<&Showing> {
        self.showing.as_ref()
    }

    pub fn is_manual(&self) -> bool {
        self.control == Control::Manual
    }

    /// What has the display in place of the schedule: the command that handed it to the operator, or a takeover.
    pub fn manual_cause(&self, is_taken_over: bool) -> Option<&Name> {
        self.showing().filter(|_| self.is_manual() || is_taken_over).map(|showing| &showing.name)
    }

    pub fn is_interrupted(&self) -> bool {
        self.control == Control::Interrupted
    }

    pub fn shows_an_alert(&self) -> bool {
        self.showing().is_some_and(|showing| showing.source == Source::Alert)
    }

    /// Whether the sign shows an entry that has left the rotation.
    pub fn shows_something_outside(&self, target: &Target) -> bool {
        self.versions.iter().any(|(key, _)| target.position(key).is_none())
    }

    pub fn interrupt(&mut self) {
        if self.control == Control::Auto {
            self.control = Control::Interrupted;
        }
    }

    /// Returns whether the operator had the display.
    pub fn end_manual(&mut self) -> bool {
        let was_manual = self.is_manual();
        if was_manual {
            self.control = Control::Auto;
        }
        was_manual
    }

    /// The command `name` has handed the display to the operator.
    pub fn start_manual(&mut self, name: Name, delivery: Delivery, now: DateTime<Utc>) {
        let (names, text, source) = ([name.clone()].into(), String::new(), Source::Manual);
        let showing = Showing { name, names, text, source, delivery, since: now.into() };
        *self = Self { control: Control::Manual, showing: Some(showing), since: Some(now), versions: Vec::new() };
    }

    /// The sign has reported that its face does not show what was delivered. The agent vouches for nothing on it.
    pub fn show_report(&mut self, face: &Face, now: DateTime<Utc>) {
        self.versions.clear();
        let (name, source, text) = match face {
            Face::Hindered(Hindrance::TakenOver { by: Taker::LocalOperator, text }) => {
                ("local", Source::Manual, &**text)
            }
            Face::Hindered(Hindrance::TakenOver { by: Taker::OtherSystem, text }) => ("other", Source::Manual, &**text),
            Face::Hindered(Hindrance::Dark) => ("dark", Source::Blank, ""),
            _ => {
                (self.showing, self.since) = (None, None);
                return;
            }
        };
        if self.showing().is_none_or(|showing| (&*showing.name, showing.source, &*showing.text) != (name, source, text))
        {
            let (name, text, delivery) = (Name::known(name), text.to_owned(), Delivery::Sent);
            self.showing =
                Some(Showing { names: [name.clone()].into(), name, text, source, delivery, since: now.into() });
            self.since = Some(now);
        }
    }

    /// Records that these entries are on display, `lead` being the one to name. `evidence` is that of the step
    /// which put them there, and none if the sign had them already. Returns the entries that are new on display.
    pub fn show<'a>(
        &mut self,
        shown: &[&'a Version],
        lead: &Version,
        evidence: Option<Delivery>,
        now: DateTime<Utc>,
    ) -> Vec<&'a Version> {
        let id = |version: &Version| (version.entry.key.clone(), version.hash);
        let versions: Vec<_> = shown.iter().map(|version| id(version)).collect();
        let text = shown.iter().map(|version| &*version.text).collect::<Vec<_>>().join(" | ");
        let names: Box<[Name]> = shown.iter().map(|version| version.entry.name.clone()).collect();
        // A sign that kept its page while the agent was stopped has been showing it all along.
        let kept_since_restart = evidence.is_none()
            && self.versions.is_empty()
            && self.showing().is_some_and(|showing| showing.text == text && showing.names == names);
        let is_new = |version: &&Version| !kept_since_restart && !self.versions.contains(&id(version));
        let new = shown.iter().copied().filter(is_new).collect();

        let delivery = evidence.unwrap_or_else(|| self.delivery());
        let since = match self.showing.take() {
            Some(earlier) if kept_since_restart || self.versions == versions => earlier.since,
            _ => (*self.since.insert(now)).into(),
        };
        let (name, source) = (lead.entry.name.clone(), lead.entry.source);
        self.showing = Some(Showing { name, names, text, source, delivery, since });
        self.versions = versions;
        if self.control == Control::Interrupted {
            self.control = Control::Auto;
        }
        new
    }

    /// The evidence for what is showing.
    pub fn delivery(&self) -> Delivery {
        self.showing().map(|showing| showing.delivery).unwrap_or_default()
    }

    /// Restates `since` by the host's corrected clock.
    pub fn host_clock_stepped(&mut self, step: TimeDelta) {
        if let (Some(since), Some(showing)) = (&mut self.since, &mut self.showing) {
            *since += step;
            showing.since = (*since).into();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::Entry;

    fn version(name: &str, hash: u64) -> Version {
        Version { entry: Entry::new(Source::Message, Name::known(name), Default::default()), hash, text: name.into() }
    }

    fn at(second: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(second, 0).unwrap()
    }

    #[test]
    fn only_what_was_not_on_display_is_new_and_a_repeat_keeps_its_time() {
        let (mut display, a, b) = (Display::restore(false, None), version("a", 1), version("b", 2));
        assert_eq!(display.show(&[&a], &a, Some(Delivery::Confirmed), at(1)).len(), 1);
        assert_eq!(display.show(&[&a], &a, None, at(2)).len(), 0);
        assert_eq!((display.delivery(), display.showing().unwrap().since.instant()), (Delivery::Confirmed, at(1)));
        let new = display.show(&[&a, &b], &b, Some(Delivery::Sent), at(3));
        assert_eq!((new.len(), &*new[0].text, display.showing().unwrap().text.as_str()), (1, "b", "a | b"));
    }

    #[test]
    fn a_page_that_was_kept_across_a_restart_is_not_new_and_a_clock_step_leaves_its_time() {
        let (mut before, a) = (Display::restore(false, None), version("a", 1));
        before.show(&[&a], &a, Some(Delivery::Sent), at(100));
        let mut display = Display::restore(false, before.showing().cloned());
        assert_eq!(display.show(&[&a], &a, None, at(5)).len(), 0);
        for display in [&mut display, &mut before] {
            display.host_clock_stepped(TimeDelta::seconds(50));
        }
        assert_eq!([display, before].map(|display| display.showing.unwrap().since.instant()), [at(100), at(150)]);
    }
}
