//! Puts a notification into a few lines for a person to read on a phone, however many problems it has.

use std::collections::{BTreeMap, BTreeSet};

use super::notification::{Notification, Purpose, ToldProblem};
use super::send::Origin;
use crate::fleet::ProblemKind;

/// With these limits, which are in bytes where they are lengths, a text fits ntfy's 4,096 bytes.
const MOST_FIRING_PARAGRAPHS: usize = 4;
const MOST_RESOLVED_PARAGRAPHS: usize = 2;
const LONGEST_PLACES: usize = 200;
const LONGEST_CAUSE: usize = 300;
const LONGEST_PORT: usize = 64;

/// Plain text, without control characters other than the ends of lines in the paragraphs.
pub struct Text {
    /// It holds only names and our own words, so it is ASCII.
    pub title: String,
    pub paragraphs: Vec<String>,
    pub link: Option<String>,
    pub is_good_news: bool,
}

/// Cuts a box's or a user's text, and removes what could begin a line of its own or turn the text around.
pub fn one_line(text: &str, longest: usize) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    let kept = text[..text.floor_char_boundary(longest)].replace(steers, " ");
    if text.len() > longest { kept + "..." } else { kept }
}

fn capitalized(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(characters).collect()
}

fn kind_in_words(kind: ProblemKind) -> String {
    kind.label().replace('_', " ")
}

/// Where a problem is, in names alone.
fn place(problem: &ToldProblem) -> String {
    match (problem.sign(), &problem.key.agent) {
        (Some(sign), Some(agent)) => format!("{sign} on {agent}"),
        (_, Some(agent)) => agent.to_string(),
        (_, None) => "the hub".to_owned(),
    }
}

fn place_in_full(problem: &ToldProblem) -> String {
    match (problem.sign(), &problem.key.subject) {
        (None, Some(port)) => {
            format!("{} on {} ({} signs)", one_line(port, LONGEST_PORT), place(problem), problem.sign_count)
        }
        _ => place(problem),
    }
}

fn places(problems: &[&ToldProblem]) -> String {
    let mut named = place_in_full(problems[0]);
    for (index, problem) in problems.iter().enumerate().skip(1) {
        let next = place_in_full(problem);
        if named.len() + next.len() > LONGEST_PLACES {
            return format!("{named} and {} more", problems.len() - index);
        }
        named += &format!(", {next}");
    }
    named
}

fn summary(problems: &[&ToldProblem]) -> String {
    let kind = problems[0].key.kind;
    match problems {
        [only] => format!("{}: {}", kind_in_words(kind), place(only)),
        _ if problems.iter().all(|problem| problem.key.kind == kind) => {
            format!("{} problems: {}", problems.len(), kind_in_words(kind))
        }
        _ => format!("{} problems", problems.len()),
    }
}

/// The problems are of one kind, and have one cause.
fn firing_paragraph(problems: &[&ToldProblem]) -> String {
    let since = problems.iter().map(|problem| problem.since).min().unwrap_or_default().instant();
    let again = if problems.iter().all(|problem| problem.relapses > 0) { " again" } else { "" };
    format!(
        "{}{again}: {}\n{}. Since {} UTC.",
        capitalized(&kind_in_words(problems[0].key.kind)),
        places(problems),
        capitalized(one_line(&problems[0].cause, LONGEST_CAUSE).trim_end()),
        since.format("%Y-%m-%d %H:%M"),
    )
}

fn resolved_paragraph(problems: &[&ToldProblem]) -> String {
    format!("Resolved, {}: {}", kind_in_words(problems[0].key.kind), places(problems))
}

/// A paragraph for each group, the gravest first, and then a count of the problems that were left out.
fn paragraphs<'a, Key: Ord>(
    problems: &[&'a ToldProblem],
    group_of: impl Fn(&'a ToldProblem) -> Key,
    (most, what): (usize, &str),
    paragraph: fn(&[&ToldProblem]) -> String,
) -> Vec<String> {
    let mut groups: BTreeMap<Key, Vec<&ToldProblem>> = BTreeMap::new();
    for problem in problems {
        groups.entry(group_of(problem)).or_default().push(problem);
    }
    let left_out: usize = groups.values().skip(most).map(Vec::len).sum();
    let rest = (left_out > 0).then(|| format!("And {left_out} more {what}."));
    groups.values().take(most).map(|group| paragraph(group)).chain(rest).collect()
}

impl Text {
    pub fn of(notification: &Notification, origin: &Origin) -> Self {
        let resolved: Vec<&ToldProblem> = notification.resolved.iter().collect();
        let ended: BTreeSet<_> = resolved.iter().map(|problem| &problem.key).collect();
        let firing: Vec<_> = notification.firing.iter().filter(|problem| !ended.contains(&problem.key)).collect();
        let news = match (firing.len(), resolved.len()) {
            (0, 0) => "no problems".to_owned(),
            (0, _) => format!("resolved, {}", summary(&resolved)),
            (_, 0) => summary(&firing),
            (_, count) => format!("{}; {count} resolved", summary(&firing)),
        };
        let title = match notification.purpose {
            Purpose::News => capitalized(&news),
            Purpose::Reminder => format!("Reminder, {news}"),
            Purpose::Test => format!("Test, {news}"),
        };
        let limit = (MOST_FIRING_PARAGRAPHS, "with other causes");
        let mut all = paragraphs(&firing, |problem| (problem.key.kind, &problem.cause), limit, firing_paragraph);
        let limit = (MOST_RESOLVED_PARAGRAPHS, "resolved");
        all.extend(paragraphs(&resolved, |problem| problem.key.kind, limit, resolved_paragraph));
        let only_sign = match (&firing[..], notification.purpose) {
            ([only], Purpose::News | Purpose::Reminder) => only.sign(),
            _ => None,
        };
        let link_to = |page: &String| only_sign.map_or(page.clone(), |sign| format!("{page}#{sign}"));
        Self { title, paragraphs: all, link: origin.public_url.as_ref().map(link_to), is_good_news: firing.is_empty() }
    }

    /// The paragraphs and the link.
    pub fn body(&self) -> String {
        self.paragraphs.iter().chain(&self.link).map(String::as_str).collect::<Vec<_>>().join("\n\n")
    }
}
