//! Decides what one receiver is told, and when. Surveys and the time go in, and notifications come out.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::notification::{Notification, Purpose, ToldProblem};
use super::silences::Silenced;
use super::survey::{AffectedSign, Finding, ProblemKey, Survey};
use crate::fleet::ProblemKind;
use crate::inventory::NotifyRules;
use crate::time::{Now, earliest};

/// Changes that are due within this time of each other, or within `after` if that is less, go out together.
const GATHERING: Duration = Duration::from_secs(10);
/// While changes keep coming, the first waits for no more than this many such times.
const MOST_GATHERINGS: u32 = 3;
/// The end of a problem that keeps coming back is told once it has stayed away for so many times `after`: at its first
/// return, at its second, and from then on. It starts afresh once it has stayed away for the last of these again.
const CALM_NEEDED: [u32; 3] = [4, 16, 30];
const MOST_SIGNS_NAMED: usize = 20;

pub struct Tracker {
    rules: NotifyRules,
    problems: BTreeMap<ProblemKey, Tracked>,
    /// When the end of each recent problem was told, and how often it had come back by then.
    lately_resolved: BTreeMap<ProblemKey, (Instant, u32)>,
}

struct Tracked {
    problem: ToldProblem,
    progress: Progress,
    sight: Sight,
    is_silenced: bool,
}

#[derive(Clone, Copy)]
enum Progress {
    Untold { seen_since: Instant },
    Told { last_at: Instant },
}

/// What the latest survey made of a problem.
#[derive(Clone, Copy, PartialEq)]
enum Sight {
    Present,
    HiddenSince(Instant),
    GoneSince(Instant),
}

/// A problem that has been told and whose end has not, as it is stored.
#[derive(Serialize, Deserialize)]
pub struct SavedProblem {
    problem: ToldProblem,
    told_at: DateTime<Utc>,
}

impl Tracked {
    /// When it is to be told again, if the receiver wants reminders.
    fn reminder_due(&self, repeat: Option<Duration>) -> Option<Instant> {
        match (self.progress, self.sight) {
            (Progress::Told { last_at }, Sight::Present) if !self.is_silenced => Some(last_at + repeat?),
            _ => None,
        }
    }

    /// When its beginning or its end is to be told.
    fn news_due(&self, rules: &NotifyRules) -> Option<Instant> {
        match (self.progress, self.sight) {
            (Progress::Untold { seen_since }, Sight::Present) if !self.is_silenced => Some(seen_since + rules.after),
            (Progress::Told { .. }, Sight::GoneSince(end)) => Some(end + calm_needed(self.problem.relapses, rules)),
            _ => None,
        }
    }

    /// Returns whether to go on tracking it.
    fn note_absence(&mut self, is_hidden: bool, now: Now) -> bool {
        match (is_hidden, self.sight) {
            (true, Sight::HiddenSince(_)) | (false, Sight::GoneSince(_)) => {}
            (true, _) => (self.sight, self.problem.ended) = (Sight::HiddenSince(now.mono), None),
            (false, _) => (self.sight, self.problem.ended) = (Sight::GoneSince(now.mono), Some(now.wall.into())),
        }
        is_hidden || matches!(self.progress, Progress::Told { .. })
    }
}

fn gathering(rules: &NotifyRules) -> Duration {
    GATHERING.min(rules.after)
}

/// For how long a problem must be gone before its end is told.
fn calm_needed(relapses: u32, rules: &NotifyRules) -> Duration {
    let unit = rules.after.clamp(Duration::from_secs(1), NotifyRules::DEFAULT_AFTER);
    CALM_NEEDED.iter().take(relapses as usize).next_back().map_or(gathering(rules), |times| unit * *times)
}

impl Tracker {
    /// What was told in an earlier run counts as hidden until the first survey.
    pub fn restore(rules: NotifyRules, saved: Vec<SavedProblem>, now: Now) -> Self {
        let restore = |SavedProblem { problem, told_at }| {
            let (progress, sight) =
                (Progress::Told { last_at: now.mono_of_past(told_at) }, Sight::HiddenSince(now.mono));
            (problem.key.clone(), Tracked { problem, progress, sight, is_silenced: false })
        };
        Self { rules, problems: saved.into_iter().map(restore).collect(), lately_resolved: BTreeMap::new() }
    }

    pub fn saved(&self, now: Now) -> Vec<SavedProblem> {
        let save = |tracked: &Tracked| match tracked.progress {
            Progress::Told { last_at } => {
                Some(SavedProblem { problem: tracked.problem.clone(), told_at: now.at(last_at).wall })
            }
            Progress::Untold { .. } => None,
        };
        self.problems.values().filter_map(save).collect()
    }

    pub fn set_rules(&mut self, rules: NotifyRules) {
        self.rules = rules;
    }

    pub fn observe(&mut self, survey: &Survey, silenced: &Silenced, now: Now) {
        let memory = calm_needed(u32::MAX, &self.rules);
        self.lately_resolved.retain(|_, (at, _)| now.mono < *at + memory);
        self.problems
            .retain(|key, tracked| survey.findings.contains_key(key) || tracked.note_absence(survey.hides(key), now));
        for (key, finding) in &survey.findings {
            match self.signs_of_concern(key, finding) {
                Some(signs) => self.note_presence(key, finding, &signs, silenced, now.mono),
                // Its sign has left the receiver's groups, which is no end of the problem.
                None => _ = self.problems.remove(key),
            }
        }
    }

    /// None if the problem is not for this receiver. A lost broker concerns every group.
    fn signs_of_concern<'a>(&self, key: &ProblemKey, finding: &'a Finding) -> Option<Vec<&'a AffectedSign>> {
        let Some(groups) = &self.rules.groups else { return Some(finding.signs.iter().collect()) };
        let signs: Vec<_> = finding.signs.iter().filter(|sign| sign.is_in_any(groups)).collect();
        (!signs.is_empty() || (key.kind == ProblemKind::BrokerLost && key.agent.is_none())).then_some(signs)
    }

    fn note_presence(
        &mut self,
        key: &ProblemKey,
        finding: &Finding,
        signs: &[&AffectedSign],
        silenced: &Silenced,
        now: Instant,
    ) {
        let earlier = self.problems.remove(key).filter(|earlier| match (earlier.progress, earlier.sight) {
            // What was last known of it is too old to count towards `after`.
            (Progress::Untold { .. }, Sight::HiddenSince(since)) => now <= since + self.rules.after,
            _ => true,
        });
        let (progress, since, relapses) = match earlier {
            Some(Tracked { progress, problem, .. }) => (progress, problem.since, problem.relapses),
            None => {
                let relapses = self.lately_resolved.get(key).map_or(0, |(_, relapses)| relapses.saturating_add(1));
                (Progress::Untold { seen_since: now }, finding.problem.since, relapses)
            }
        };
        let mut ids: Vec<_> = signs.iter().map(|sign| sign.id.clone()).collect();
        ids.sort_unstable();
        ids.truncate(MOST_SIGNS_NAMED);
        let cause = finding.problem.cause.clone();
        let problem =
            ToldProblem { key: key.clone(), cause, since, ended: None, signs: ids, sign_count: signs.len(), relapses };
        let is_silenced = silenced.covers(key.agent.as_ref(), signs.iter().map(|sign| (&sign.id, &sign.groups[..])));
        self.problems.insert(key.clone(), Tracked { problem, progress, sight: Sight::Present, is_silenced });
    }

    /// The first change waits for those that follow it closely. Nothing is ever told before it is due.
    fn next_news(&self) -> Option<Instant> {
        let mut dues: Vec<Instant> =
            self.problems.values().filter_map(|tracked| tracked.news_due(&self.rules)).collect();
        dues.sort_unstable();
        let (first, gathering) = (*dues.first()?, gathering(&self.rules));
        let followers = dues
            .windows(2)
            .take_while(|pair| pair[1] <= pair[0] + gathering && pair[1] <= first + gathering * MOST_GATHERINGS);
        Some(followers.last().map_or(first, |pair| pair[1]))
    }

    fn next_reminder(&self) -> Option<Instant> {
        self.problems.values().filter_map(|tracked| tracked.reminder_due(self.rules.repeat)).min()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.next_news(), self.next_reminder()])
    }

    /// One reminder lists every open problem, so that there is one for each `repeat` and not one for each problem.
    pub fn poll(&mut self, now: Now) -> Option<Notification> {
        let has_come = |due: Option<Instant>| due.is_some_and(|due| due <= now.mono);
        let (has_news, has_reminder) = (has_come(self.next_news()), has_come(self.next_reminder()));
        if !has_news && !has_reminder {
            return None;
        }
        let (mut firing, mut resolved) = (Vec::new(), Vec::new());
        self.problems.retain(|key, tracked| {
            let is_news = has_news && has_come(tracked.news_due(&self.rules));
            if is_news && tracked.sight != Sight::Present {
                self.lately_resolved.insert(key.clone(), (now.mono, tracked.problem.relapses));
                resolved.push(tracked.problem.clone());
                return false;
            }
            if is_news || (has_reminder && tracked.reminder_due(self.rules.repeat).is_some()) {
                tracked.progress = Progress::Told { last_at: now.mono };
                firing.push(tracked.problem.clone());
            }
            true
        });
        Some(Notification::new(if has_news { Purpose::News } else { Purpose::Reminder }, firing, resolved, now.wall))
    }
}
