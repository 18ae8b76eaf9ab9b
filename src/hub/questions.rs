//! Asks a box for what it does not publish by itself, and waits for the answer.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use axum::http::StatusCode;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use super::Hub;
use crate::content::Name;
use crate::contract::{Answer, FromHub, Question, Subject};
use crate::json;
use crate::lock::lock;
use crate::mqtt::Publication;
use crate::web::{Refusal, on_worker};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(8);

/// The questions that are waiting for an answer, by box and id. A box can answer only its own.
#[derive(Default)]
pub struct Questions(Mutex<HashMap<(Name, u64), oneshot::Sender<Answer>>>);

impl Questions {
    pub fn take_answer(&self, agent: &Name, answer: Answer) {
        if let Some(waiting) = lock(&self.0).remove(&(agent.clone(), answer.id)) {
            _ = waiting.send(answer);
        }
    }
}

/// Withdraws a question when its asker stops waiting, for whatever reason.
struct OpenQuestion<'a> {
    questions: &'a Questions,
    key: (Name, u64),
}

impl Drop for OpenQuestion<'_> {
    fn drop(&mut self) {
        lock(&self.questions.0).remove(&self.key);
    }
}

pub fn bad_answer(agent: &Name, cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(
        StatusCode::BAD_GATEWAY,
        format!("the answer of the box {agent} cannot be used: {:.200}", cause.to_string()),
    )
}

impl Hub {
    /// Why a box cannot be asked anything now, if it cannot.
    pub(super) fn check_can_ask(&self, agent: &Name) -> Result<(), Refusal> {
        let overview = &self.state.lock().fleet.overview;
        if let Some(missing) = overview.box_record(agent).and_then(|record| record.why_it_cannot_be_asked()) {
            return Err(Refusal::unavailable(missing));
        }
        if !overview.is_online(agent) {
            return Err(Refusal::unavailable(format!("the box {agent} is offline, and only it knows this")));
        }
        Ok(())
    }

    pub(super) async fn ask<T: DeserializeOwned + Send + 'static>(
        &self,
        agent: &Name,
        about: Subject,
    ) -> Result<T, Refusal> {
        self.check_can_ask(agent)?;
        // Any JSON parser reads a number of 48 bits exactly.
        let question = Question { id: fastrand::u64(..1 << 48), about };
        let open = OpenQuestion { questions: &self.questions, key: (agent.clone(), question.id) };
        let (sender, answer) = oneshot::channel();
        lock(&self.questions.0).insert(open.key.clone(), sender);
        // At QoS 0 the broker keeps no question for a box that has just gone offline.
        let publication = self.publication_for_box(agent, FromHub::Question, json::bytes(&question));
        self.client.publish(Publication { at_most_once: true, ..publication }).map_err(Refusal::unavailable)?;
        let Ok(Ok(answer)) = tokio::time::timeout(ANSWER_TIMEOUT, answer).await else {
            let seconds = ANSWER_TIMEOUT.as_secs();
            let cause = format!(
                "the box {agent} has not answered within {seconds} s; check its link, and that the broker's access rules allow its `to_hub` and `from_hub` topics"
            );
            return Err(Refusal::new(StatusCode::GATEWAY_TIMEOUT, cause));
        };
        match answer.answer {
            Some(json) => {
                on_worker(move || serde_json::from_str(json.get())).await?.map_err(|error| bad_answer(agent, error))
            }
            None => Err(bad_answer(agent, answer.error.unwrap_or_default())),
        }
    }
}
