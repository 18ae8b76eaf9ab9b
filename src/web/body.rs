//! Reads a request's body, within limits on its size and on the wait for it.

use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::StatusCode;

use super::Refusal;

const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn read_body(body: Body, limit: usize) -> Result<Bytes, Refusal> {
    match tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, limit)).await {
        Ok(Ok(payload)) => Ok(payload),
        Ok(Err(error)) => {
            let cause = format!("cannot read the body: {error}; send {limit} bytes at most");
            Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
        }
        Err(_) => {
            let cause = format!("the body has not come within {} s", BODY_TIMEOUT.as_secs());
            Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, cause))
        }
    }
}
