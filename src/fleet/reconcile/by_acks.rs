//! Follows a sign that reports no revisions, because its box is of an earlier release or has not opted in to the hub.
//! Commands are followed in this way on every sign.
//!
//! The hub cannot know which edit such a sign has. So it believes the acks, and publishes a request that has none once
//! more each time that the box returns.

use super::findings::{Comparison, Findings, PATIENCE, Remedy, RowChange, name_of};
use crate::contract::{RequestKind, State};
use crate::fleet::acks::REPLACED;
use crate::fleet::campaign::{CampaignRecord, Outcome, Row};
use crate::fleet::payload::summary;

const NO_ANSWER: &str = "its box is online and has not answered; send it again";
const GONE: &str = "the sign no longer has it";

pub fn compare(sign: &Comparison) -> Findings {
    let mut findings = Findings::default();
    let open = sign.campaigns.open_on(&sign.sign.recipient());
    for (place, (record, row)) in open.iter().enumerate() {
        let is_overtaken = || {
            open[..place].iter().any(|(newer, row)| {
                name_of(&newer.key) == name_of(&record.key)
                    && newer.key.displaces(newer.is_withdrawn(), record.key.group())
                    && row.outcome.is_live()
            })
        };
        if row.outcome == Outcome::Waiting && row.sent_at.is_none() && !record.is_command() && is_overtaken() {
            findings.set(record, Outcome::Ended, Some(REPLACED));
        } else {
            compare_row(sign, record, row, &mut findings);
        }
    }
    findings
}

pub fn compare_row(sign: &Comparison, record: &CampaignRecord, row: &Row, findings: &mut Findings) {
    let has_it = has_message_of(sign, record);
    match row.outcome {
        Outcome::Waiting if record.is_command() => sign.wait(record, row, NO_ANSWER, findings),
        _ if record.is_command() => {}
        _ if record.excludes(sign.sign) => match has_it {
            Some(true) => remove(sign, record, row, findings),
            _ => findings.rows.push((record.revision, RowChange::Left)),
        },
        Outcome::Waiting if row.is_in_doubt && !(record.is_withdrawn() && has_it == Some(false)) => {
            findings.leave_in_doubt(record, sign.now);
        }
        _ if record.is_withdrawn() => compare_withdrawal(sign, record, row, has_it, findings),
        // The edit has missed the sign, which must not go on with the one before it.
        Outcome::Waiting if record.is_over(sign.now.wall) && row.sent_at.is_none() => match has_it {
            Some(true) if row.older_text.is_some() => remove(sign, record, row, findings),
            _ => findings.set(record, Outcome::Ended, None),
        },
        Outcome::Waiting => {
            sign.wait(record, row, NO_ANSWER, findings);
            // A box of an earlier release would give an alert its whole lifetime again.
            let is_harmless = record.key.kind == RequestKind::Message || record.ends_at.is_none();
            if is_harmless && can_be_reached_alone(sign, record) {
                send_once(sign, record, row, Remedy::Repeat(record.revision), findings);
            }
        }
        Outcome::Failed if !record.is_over(sign.now.wall) => {
            findings.differs(record, row.cause.as_deref().unwrap_or(NO_ANSWER), sign.now);
        }
        Outcome::Failed | Outcome::Ended => {}
        Outcome::Deferred | Outcome::Accepted | Outcome::Sent | Outcome::Confirmed => {
            let is_state_newer = sign.sign.state.as_ref().is_some_and(|state| state.received_at > row.at);
            if let Some(state) = sign.state.filter(|_| is_state_newer) {
                compare_held(record, row, state, findings);
            }
        }
    }
}

/// Whether the state lists a message that came under this campaign's key. None if the state cannot tell.
fn has_message_of(sign: &Comparison, record: &CampaignRecord) -> Option<bool> {
    let state = sign.state?;
    match state.message(record.key.kind, &record.key.name) {
        Some(message) => Some(record.key.displaces(true, message.group.as_ref())),
        None => (!state.truncated).then_some(false),
    }
}

/// A group's topic would reach the whole group again.
fn can_be_reached_alone(sign: &Comparison, record: &CampaignRecord) -> bool {
    record.key.group().is_none() || sign.has_opted_in
}

/// A box that has returned first gets time to answer what the broker has kept for it.
fn send_once(sign: &Comparison, record: &CampaignRecord, row: &Row, remedy: Remedy, findings: &mut Findings) {
    if row.sent_at.is_none() {
        findings.remedies.push((remedy, sign.since(&name_of(&record.key)) + PATIENCE));
    }
}

fn remove(sign: &Comparison, record: &CampaignRecord, row: &Row, findings: &mut Findings) {
    findings.differs(record, "the sign still has a message that it should not", sign.now);
    if row.sent_at.is_none_or(|at| at < sign.since(&name_of(&record.key))) {
        findings.remedies.push((Remedy::Remove(record.revision), sign.since(&name_of(&record.key)) + PATIENCE));
    }
}

fn compare_withdrawal(
    sign: &Comparison,
    record: &CampaignRecord,
    row: &Row,
    has_it: Option<bool>,
    findings: &mut Findings,
) {
    let is_ack_expected =
        row.outcome == Outcome::Waiting && (row.sent_at.is_some() || can_be_reached_alone(sign, record));
    if has_it == Some(false) && !is_ack_expected {
        return findings.rows.push((record.revision, RowChange::WithdrawalComplete));
    }
    if row.outcome == Outcome::Failed {
        return findings.differs(record, row.cause.as_deref().unwrap_or(NO_ANSWER), sign.now);
    }
    sign.wait(record, row, NO_ANSWER, findings);
    if can_be_reached_alone(sign, record) || has_it == Some(true) {
        send_once(sign, record, row, Remedy::Remove(record.revision), findings);
    }
}

/// `state` has come since the row's ack.
fn compare_held(record: &CampaignRecord, row: &Row, state: &State, findings: &mut Findings) {
    let (kind, name) = (record.key.kind, &record.key.name);
    if state.message(kind, name).is_none() && !state.truncated {
        return findings.set(record, Outcome::Ended, Some(GONE));
    }
    // The hub may have missed the event. What is on display could be an older edit, unless the text says otherwise.
    if let Some(showing) = state.showing.as_ref().filter(|showing| showing.includes(kind, name))
        && !row.outcome.has_been_on_display()
        && (row.older_text.is_none() || summary(&record.payload).is_some_and(|text| *text == *showing.text))
    {
        findings.set(record, showing.delivery.into(), None);
    }
}
