//! What `push` and `undo` print: a line of progress for each change, and a result for each box.

use std::collections::BTreeMap;

use serde::Serialize;

use super::new_rules::{self, NewRules};
use crate::cli::{Outcome, output};
use crate::content::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BoxResult {
    Updated,
    Undone,
    Unchanged,
    OnTrial,
    Waiting,
    Withdrawn,
    Skipped,
    Rejected,
    RolledBack,
    NoAnswer,
    NotStarted,
}

impl BoxResult {
    fn words(self) -> &'static str {
        match self {
            Self::Updated => "updated",
            Self::Undone => "undone",
            Self::Unchanged => "unchanged",
            Self::OnTrial => "on trial",
            Self::Waiting => "waiting",
            Self::Withdrawn => "withdrawn",
            Self::Skipped => "skipped",
            Self::Rejected => "rejected",
            Self::RolledBack => "rolled back",
            Self::NoAnswer => "no answer",
            Self::NotStarted => "not started",
        }
    }
}

#[derive(Serialize)]
struct Entry {
    result: BoxResult,
    detail: String,
}

pub struct Report {
    json: bool,
    boxes: BTreeMap<String, Entry>,
    new_rules: BTreeMap<Name, NewRules>,
}

impl Report {
    pub fn new(json: bool) -> Self {
        Self { json, boxes: BTreeMap::new(), new_rules: BTreeMap::new() }
    }

    /// With `--json`, progress goes to the log, so that standard output holds only the result.
    pub fn progress(&self, line: &str) {
        if self.json {
            tracing::info!("{line}");
        } else {
            // A closed pipe must not stop a rollout halfway.
            _ = output::print(output::printable(line));
        }
    }

    pub fn note_new_rules(&mut self, new_rules: BTreeMap<Name, NewRules>) {
        for line in new_rules::lines(&new_rules) {
            self.progress(&line);
        }
        self.new_rules = new_rules;
    }

    /// Returns the line that it prints.
    pub fn set(&mut self, agent: &str, result: BoxResult, detail: impl Into<String>) -> String {
        let detail = detail.into();
        let line = format!("{agent}: {}: {detail}", result.words());
        if self.result(agent) != Some(result) {
            self.progress(&line);
        }
        self.boxes.insert(agent.to_owned(), Entry { result, detail });
        line
    }

    pub fn result(&self, agent: &str) -> Option<BoxResult> {
        self.boxes.get(agent).map(|entry| entry.result)
    }

    /// Prints the summary, and passes `outcome` on.
    pub fn finish(self, outcome: Outcome) -> Outcome {
        if self.json {
            let error = outcome.as_ref().err();
            output::print_json(
                &serde_json::json!({"ok": error.is_none(), "error": error, "agents": self.boxes, "needs_access_rules": self.new_rules}),
            )?;
        } else if !self.boxes.is_empty() {
            let mut counts: BTreeMap<BoxResult, usize> = BTreeMap::new();
            for entry in self.boxes.values() {
                *counts.entry(entry.result).or_default() += 1;
            }
            let counts: Vec<_> = counts.iter().map(|(result, count)| format!("{count} {}", result.words())).collect();
            output::print(counts.join(", "))?;
            if !self.new_rules.is_empty() {
                output::print(format!(
                    "{} may need new access rules; see above",
                    output::count(self.new_rules.len(), "agent")
                ))?;
            }
        }
        outcome
    }
}
