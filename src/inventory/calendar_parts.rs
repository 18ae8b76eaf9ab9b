//! What a box gets of a calendar file: the events that are not past, and that the calendar's `match` keeps for its signs.
//!
//! Time alone must not make a box look out of date. So what counts as past moves only once a month, and a box whose
//! part differs only by events that have passed since keeps that part.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Utc};

use super::hash::inventory_hash;
use super::{Fleet, Part};
use crate::content::{Calendar, Export, Name, SignVars, Values};
use crate::input::{Node, Value};

/// The first day whose events a part holds.
fn first_day(now: DateTime<Utc>) -> NaiveDate {
    // An event that has just ended at the desk may still be going on in a sign's zone, or in a window past midnight.
    let recently = (now - TimeDelta::days(3)).date_naive();
    recently - TimeDelta::days(recently.day0().into())
}

/// Each calendar that has a file, with the name of that file.
fn files_of(content: &Node) -> impl Iterator<Item = (&str, &str)> {
    let calendars = content.get("calendars").map(Node::entries).unwrap_or_default();
    calendars.iter().filter_map(|(name, calendar)| Some((name.as_str(), calendar.get("file")?.text()?)))
}

pub(super) struct CalendarFiles<'a> {
    values: &'a Values,
    /// By the file's name.
    exports: HashMap<&'a str, Export>,
    /// The exports that no `match` narrows, which boxes share.
    whole_exports: HashMap<String, Arc<[u8]>>,
    vars_by_agent: HashMap<&'a Name, Vec<&'a Arc<SignVars>>>,
}

impl<'a> CalendarFiles<'a> {
    /// `content` is what `fleet` was resolved from.
    pub fn new(fleet: &'a Fleet, content: &'a Node, now: DateTime<Utc>) -> Self {
        let export = |name| Export::new(fleet.values.calendar(name)?.clone(), first_day(now));
        let exports = files_of(content).filter_map(|(name, file)| Some((file, export(name)?))).collect();
        let mut vars_by_agent: HashMap<_, Vec<_>> = HashMap::new();
        for (agent, sign) in fleet.signs.iter().filter_map(|sign| Some((sign.agent.as_ref()?, sign))) {
            vars_by_agent.entry(agent).or_default().push(&sign.config.inventory_content.vars);
        }
        Self { values: &fleet.values, exports, whole_exports: HashMap::new(), vars_by_agent }
    }

    /// Returns the bytes that stand in for each iCalendar file that an agent's sections name.
    pub fn for_agent(&mut self, agent: &Name, sections: &Node) -> BTreeMap<String, Arc<[u8]>> {
        // Two calendars may share a file. With None, one of them needs all of its events.
        let mut wanted: BTreeMap<&str, Option<Vec<String>>> = BTreeMap::new();
        for (name, file) in files_of(sections) {
            let texts = wanted.entry(file).or_insert(Some(Vec::new()));
            match texts.as_mut().zip(self.values.calendar_match(name)) {
                Some((texts, template)) => {
                    let signs = self.vars_by_agent.get(agent).into_iter().flatten();
                    texts.extend(signs.filter_map(|vars| template.expand(&self.values.for_sign(vars)).ok()));
                }
                None => *texts = None,
            }
        }
        let write = |(file, texts): (&str, Option<Vec<String>>)| {
            let export = self.exports.get(file)?;
            let bytes = match texts {
                Some(texts) => export.write(Some(&texts)).into_bytes().into(),
                None => {
                    let whole = self.whole_exports.entry(file.to_owned());
                    whole.or_insert_with(|| export.write(None).into_bytes().into()).clone()
                }
            };
            Some((file.to_owned(), bytes))
        };
        wanted.into_iter().filter_map(write).collect()
    }
}

impl Part {
    pub fn has_calendar_files(&self) -> bool {
        files_of(&self.content).next().is_some()
    }

    /// Becomes the part that a box has been sent, if that differs only by events that have passed since.
    pub fn keep_past_events_of(&mut self, sent: &Node, now: DateTime<Utc>) {
        let without_past = |encoded: &str| {
            let bytes = BASE64_STANDARD.decode(encoded).ok().filter(|bytes| Export::is_export(bytes))?;
            let export = Export::new(Calendar::parse(&bytes).ok()?.into(), first_day(now))?;
            Some(BASE64_STANDARD.encode(export.write(None)))
        };
        let sent_hash = inventory_hash(sent);
        let Some((own_files, sent_files)) = self.content.get("files").zip(sent.get("files")) else { return };
        let is_same = |(name, own): &(String, Node)| {
            let sent = sent_files.get(name).and_then(Node::text);
            sent == own.text() || sent.and_then(without_past).as_deref() == own.text()
        };
        if sent_hash == self.hash || own_files.entries().len() != sent_files.entries().len() {
            return;
        }
        let others = self.content.entries().iter().filter(|(key, _)| key != "files").cloned();
        let content = Node::from(Value::Map(others.chain([("files".to_owned(), sent_files.clone())]).collect()));
        if inventory_hash(&content) == sent_hash && own_files.entries().iter().all(is_same) {
            (self.content, self.hash) = (content, sent_hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::FleetInventory;

    const FLEET: &str = "
calendars: {rota: {file: rota.ics, match: '{{shop}}'}}
defaults: {protocol: medialed, port: /dev/x, address: 1, playlist: ['{{rota.summary}}']}
signs:
  a: {agent: one, vars: {shop: Rossi}}
  b: {agent: two, vars: {shop: Bianchi}}
  c: {agent: three, playlist: [Hello]}";
    const EVENTS: [&str; 5] =
        ["Rossi 20100105", "Rossi 20900105", "Rossi 20900305", "Bianchi 20900106", "Verdi 20901231"];

    fn parts(yaml: &str, events: &[&str], padding: usize) -> BTreeMap<Name, Part> {
        let vevent = |event: &&str| {
            let date = event.split_once(' ').unwrap().1;
            format!("BEGIN:VEVENT\nSUMMARY:{event}\nDTSTART:{date}\nDESCRIPTION:{}\nEND:VEVENT\n", "x".repeat(padding))
        };
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("rota.ics"), events.iter().map(vevent).collect::<String>()).unwrap();
        std::fs::write(folder.path().join("all.yaml"), yaml).unwrap();
        FleetInventory::load(&folder.path().join("all.yaml")).unwrap().parts().unwrap()
    }

    fn titles(part: &Part) -> Vec<String> {
        let file = part.content.get("files").and_then(|files| files.get("rota.ics")?.text());
        let text = String::from_utf8(BASE64_STANDARD.decode(file.unwrap_or_default()).unwrap()).unwrap();
        text.lines().filter_map(|line| line.strip_prefix("SUMMARY:")).map(str::to_owned).collect()
    }

    #[test]
    fn a_box_gets_its_own_coming_events_and_the_calendars_last() {
        let own = parts(FLEET, &EVENTS, 2 << 20);
        assert_eq!(titles(&own["one"]), [EVENTS[1], EVENTS[2], EVENTS[4]]);
        assert_eq!(titles(&own["two"]), [EVENTS[3], EVENTS[4]]);
        assert_eq!(own["three"].content.get("calendars"), None);
        assert_eq!(titles(&parts(&FLEET.replace(", match: '{{shop}}'", ""), &EVENTS, 0)["one"]).len(), 4);
        assert_eq!(titles(&parts(FLEET, &["Rossi 20100105", "Verdi 20110105"], 0)["one"]), ["Verdi 20110105"]);
    }

    #[test]
    fn only_an_edit_to_its_own_coming_events_changes_a_box() {
        let before = parts(FLEET, &EVENTS, 0);
        let after = parts(FLEET, &[EVENTS[4], "Bianchi 20900107", EVENTS[2], EVENTS[1]], 9);
        assert_eq!(["one", "two"].map(|agent| before[agent].hash == after[agent].hash), [true, false]);
    }

    #[test]
    fn a_box_keeps_a_part_that_differs_only_by_events_that_have_passed() {
        let sent = &parts(FLEET, &EVENTS, 0)["one"];
        for (yaml, events, now, is_kept) in [
            (FLEET, &EVENTS[2..], "2090-02-04T00:00:00Z", true),
            (FLEET, &EVENTS[2..], "2090-02-03T23:59:59Z", false),
            (FLEET, &EVENTS[3..], "2090-02-04T00:00:00Z", false),
            (&FLEET.replace("/dev/x", "/dev/y"), &EVENTS[2..], "2090-02-04T00:00:00Z", false),
        ] {
            let mut part = parts(yaml, events, 0).remove("one").unwrap();
            part.keep_past_events_of(&sent.content, now.parse().unwrap());
            assert_eq!((part.hash == sent.hash, titles(&part) == titles(sent)), (is_kept, is_kept), "{events:?} {now}");
        }
    }
}
