//! What a message would look like on a sign, and what its ack would warn of, found by rehearsing it
//! on a blank simulated one. The real sign is not touched.

use std::sync::Arc;
use std::time::Duration;

use super::rehearsal::Rehearsal;
use crate::content::Values;
use crate::inventory::Sign;
use crate::line::{Ack, Output, Report, Request, SignConfig};
use crate::schedule::Standing;
use crate::simulator::View;
use crate::time::Now;

/// In virtual time. The slowest sign takes its longest page in less.
const LONGEST: Duration = Duration::from_secs(600);
const STRIDE: Duration = Duration::from_millis(50);

pub struct Preview {
    pub ack: Ack,
    pub view: View,
    pub memory_writes: u64,
}

/// Whether one preview serves both.
pub fn are_alike(left: &Sign, right: &Sign) -> bool {
    let (left, right) = (&left.config, &right.config);
    (left.protocol, &left.standing.zone, left.setup.rotation, &left.setup.settings)
        == (right.protocol, &right.standing.zone, right.setup.rotation, &right.setup.settings)
}

/// `now` is when the request was received. None if no ack came.
pub fn rehearse(sign: &Arc<Sign>, request: &Arc<Request>, values: Values, now: Now) -> Option<Preview> {
    let standing =
        Standing { zone: sign.config.standing.zone.clone(), playlist: [].into(), fallback: None, broker_lost: None };
    let config = Arc::new(SignConfig { standing, ..(*sign.config).clone() });
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
        let mut rehearsal = Rehearsal::new(std::slice::from_ref(sign), [config], values, now);
        rehearsal.line.handle_request(&sign.config.id, request, now);
        let (mut ack, mut memory_writes) = (None, 0);
        while ack.is_none() && rehearsal.now.mono < now.mono + LONGEST {
            rehearsal.run_for(STRIDE, |output, _| match output {
                Output::Report(Report::Ack(answer)) => ack = Some(*answer),
                Output::Report(Report::State(_, state)) => memory_writes = state.memory_writes,
                _ => {}
            });
        }
        let look = |rehearsal: &mut Rehearsal| rehearsal.bus.device(0).view(rehearsal.now.mono);
        let mut view = look(&mut rehearsal);
        // The picture may show the time, and a clock's frame waits for a whole second. A short `ttl` may not.
        if sign.config.protocol.clock.is_some() {
            rehearsal.run_for(Duration::from_millis(1500), |_, _| {});
            view = Some(look(&mut rehearsal)).filter(|later| !later.text().is_empty()).unwrap_or(view);
        }
        Some(Preview { ack: ack?, view, memory_writes })
    })
}
