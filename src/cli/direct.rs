//! Sends frames straight to a sign, with no agent between: for `probe` and `profile try`.

use std::time::{Duration, Instant};

use crate::agent::sleep_until;
use crate::inventory::InventorySign;
use crate::line::{Exchange, Listener, Outcome, Progress};
use crate::protocol::Frame;
use crate::transport::{Activity, Connection};

/// The most received bytes that are kept to be shown.
const MAX_RECEIVED: usize = 8192;

pub struct Exchanged {
    pub outcome: Outcome,
    pub warnings: Vec<String>,
    /// All that came from the line meanwhile, echo and noise included.
    pub received: Vec<u8>,
}

/// Returns once the line is free again.
pub async fn exchange(
    sign: &InventorySign,
    connection: &mut Connection,
    frames: Vec<Frame>,
    timeout: Duration,
) -> Result<Exchanged, String> {
    let mut exchange = Exchange::new(frames, sign.wiring.byte_time(), timeout, Instant::now());
    let mut listener = Listener::new(&sign.family.protocol);
    let mut received = Vec::new();
    loop {
        match exchange.poll(Instant::now()) {
            Progress::Write { bytes, starts } => {
                if let Some(frame) = starts {
                    listener.start_frame(&frame);
                }
                if connection.send(&bytes) {
                    exchange.handle_written(Instant::now());
                }
            }
            Progress::Done(outcome, free_at) => {
                sleep_until(Some(free_at)).await;
                return Ok(Exchanged { outcome, warnings: exchange.warnings, received });
            }
            Progress::Waiting => tokio::select! {
                biased;
                activity = connection.next() => match activity.map_err(|cause| format!("lost {}: {cause}", sign.wiring.port))? {
                    Activity::Written => exchange.handle_written(Instant::now()),
                    Activity::Received(bytes) => {
                        received.extend(bytes.iter().take(MAX_RECEIVED - received.len()));
                        listener.await_reply_to(exchange.awaited());
                        let awaited = exchange.awaited().map(|frame| frame.bytes.as_slice());
                        for (parsed, reply) in listener.feed(&bytes, awaited) {
                            exchange.handle_reply(parsed, reply, Instant::now());
                        }
                    }
                },
                () = sleep_until(exchange.deadline()) => {}
            },
        }
    }
}
