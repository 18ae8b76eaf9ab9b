//! The audit log's route, and what an entry says came of a request.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::Query;
use axum::extract::rejection::QueryRejection;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::Hub;
use super::routes::require_admin_of_fleet;
use super::store::{AuditFilter, NumberedEntry, read_audit};
use crate::contract::{Ack, RequestKind, Status, shortened};
use crate::fleet::Launch;
use crate::plays::to_csv;
use crate::web::report::{Period, csv_answer, on_reader, wants_csv};
use crate::web::source::Submission;
use crate::web::{AuditEntry, AuditOutcome, Caller, Refusal};

const DEFAULT_PAGE: u32 = 100;
const MAX_PAGE: u32 = 1000;
const MAX_CSV_ENTRIES: u32 = 200_000;

/// An empty text is the same as none, as a form sends it.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Parameters {
    user: String,
    action: String,
    target: String,
    outcome: String,
    search: String,
    from: String,
    to: String,
    timezone: String,
    format: String,
    before: Option<i64>,
    limit: Option<u32>,
}

fn read_filter(asked: Parameters, period: &Period, as_csv: bool) -> Result<AuditFilter, Refusal> {
    let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let (from, to, search) = (period.from, period.to, given(&asked.search));
    let outcomes = AuditOutcome::ALL.map(AuditOutcome::label).join(", ");
    let unknown = || Refusal::bad_request(format!("`outcome` is one of {outcomes}"));
    let outcome = given(&asked.outcome).map(|label| AuditOutcome::of_label(&label).ok_or_else(unknown)).transpose()?;
    let target = given(asked.target.trim_start_matches('/').trim_start_matches("api/"));
    // One entry too many shows that a download would not be whole.
    let (usual, most) = if as_csv { (MAX_CSV_ENTRIES + 1, MAX_CSV_ENTRIES) } else { (DEFAULT_PAGE, MAX_PAGE) };
    let (limit, before) = (asked.limit.map_or(usual, |limit| limit.min(most)), asked.before);
    Ok(AuditFilter {
        user: given(&asked.user),
        action: given(&asked.action),
        target,
        outcome,
        search,
        from,
        to,
        before,
        limit,
    })
}

pub async fn list(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    asked: Result<Query<Parameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    #[derive(Serialize)]
    struct Listing {
        entries: Vec<NumberedEntry>,
    }
    require_admin_of_fleet(&caller, "read the audit log")?;
    let Query(asked) = asked?;
    let as_csv = wants_csv(&asked.format)?;
    let period = Period::read(&asked.from, &asked.to, &asked.timezone)?;
    let filter = read_filter(asked, &period, as_csv)?;
    hub.store.wait_for_writer().await;
    on_reader(move |caller| {
        let entries = hub.store.read(|connection| read_audit(connection, &filter, || caller.strong_count() > 0));
        let entries = entries.map_err(Refusal::unavailable)?;
        if entries.len() > MAX_CSV_ENTRIES as usize {
            return Err(Refusal::bad_request(format!(
                "there are over {MAX_CSV_ENTRIES} such entries; ask for fewer days"
            )));
        }
        let heading = "id,at,user,address,action,target,payload,outcome,cause,effect,acks,status,count,last_at";
        Ok(if as_csv {
            csv_answer("audit", &period, to_csv(heading, entries.into_iter().map(cells)))
        } else {
            Json(Listing { entries }).into_response()
        })
    })
    .await
}

fn cells(NumberedEntry { id, entry }: NumberedEntry) -> [String; 14] {
    let acks: Vec<String> = entry.acks.iter().map(|(status, signs)| format!("{signs} {status}")).collect();
    [
        id.to_string(),
        entry.at,
        entry.user.unwrap_or_default(),
        entry.address,
        entry.action,
        entry.target,
        entry.payload,
        entry.outcome.label().to_owned(),
        entry.cause.unwrap_or_default(),
        entry.effect.unwrap_or_default(),
        acks.join(", "),
        entry.status.map(|status| status.to_string()).unwrap_or_default(),
        entry.count.to_string(),
        entry.last_at.unwrap_or_default(),
    ]
}

/// What a request does if its signs take it. None for a command, and for a removal that has nothing to remove.
pub fn intended_effect(submission: &Submission, launch: &Launch) -> Option<&'static str> {
    let (record, key) = (&launch.record, &launch.record.key);
    let is_on_a_sign = submission.recipients.iter().any(|sign| {
        let posted = sign.message(key.kind, &key.name);
        let is_dismissed = key.kind == RequestKind::Alert
            && sign.showing().is_some_and(|showing| showing.includes(key.kind, &key.name));
        posted.map_or(is_dismissed, |message| key.displaces(record.is_withdrawn(), message.group.as_ref()))
    });
    match (record.is_command(), record.is_withdrawn()) {
        (true, _) => None,
        (false, true) => (is_on_a_sign || launch.changes_a_campaign()).then_some("removed"),
        (false, false) if record.first_revision != record.revision => Some("edited"),
        (false, false) => Some(if is_on_a_sign { "replaced" } else { "created" }),
    }
}

/// The entry once the sender has stopped waiting. `waiting` signs have not answered by then.
pub fn conclude_entry(
    mut entry: AuditEntry,
    is_removal: bool,
    acks: &[&Ack],
    waiting: usize,
    failure: Option<&Refusal>,
) -> AuditEntry {
    let mut counts = BTreeMap::<String, usize>::new();
    for status in acks.iter().map(|ack| ack.status).chain(std::iter::repeat_n(Status::Waiting, waiting)) {
        *counts.entry(status.label().to_owned()).or_default() += 1;
    }
    let are_all =
        |statuses: &[Status]| waiting == 0 && !acks.is_empty() && acks.iter().all(|ack| statuses.contains(&ack.status));
    let is_bad = |ack: &&&Ack| matches!(ack.status, Status::Rejected | Status::Failed);
    entry.cause = acks
        .iter()
        .find(is_bad)
        .map(|ack| format!("{}: {}", ack.sign, shortened(ack.error.as_deref().unwrap_or(ack.status.label()))));
    entry.outcome = if let Some(failure) = failure {
        (entry.cause, entry.status) = (Some(failure.cause.clone()), Some(failure.status.as_u16()));
        AuditOutcome::Failed
    } else if are_all(&[Status::Rejected]) {
        AuditOutcome::Rejected
    } else if are_all(&[Status::Rejected, Status::Failed]) {
        AuditOutcome::Failed
    } else if is_removal && entry.effect.is_none() && waiting == 0 {
        entry.cause = Some("there was nothing to remove".to_owned());
        AuditOutcome::Unchanged
    } else {
        AuditOutcome::Allowed
    };
    entry.effect.take_if(|_| entry.outcome != AuditOutcome::Allowed);
    AuditEntry { acks: counts, ..entry }
}
