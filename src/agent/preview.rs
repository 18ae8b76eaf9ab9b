//! What a message would look like on a sign, and what its ack would warn of, found by rehearsing it
//! on a blank simulated one. The real sign is not touched.

use std::sync::Arc;
use std::time::Duration;

use super::dry_run::DryRun;
use crate::content::Values;
use crate::contract::Ack;
use crate::inventory::InventorySign;
use crate::line::{Output, Report, Request, SignConfig};
use crate::schedule::InventoryContent;
use crate::simulator::{Bus, Device, View};
use crate::time::Now;

/// In virtual time. The slowest sign takes its longest page in less.
const LONGEST: Duration = Duration::from_secs(600);
const STRIDE: Duration = Duration::from_millis(50);

pub struct Preview {
    pub ack: Ack,
    pub view: View,
    pub memory_writes: u64,
}

/// `twin` takes the place of the simulator that the inventory describes. `now` is when the request was received. None if
/// no ack came.
pub fn rehearse(
    sign: &Arc<InventorySign>,
    twin: Option<Box<dyn Device>>,
    request: &Arc<Request>,
    values: Values,
    now: Now,
) -> Option<Preview> {
    let inventory_content = InventoryContent {
        zone: sign.config.inventory_content.zone.clone(),
        location: sign.config.inventory_content.location,
        locale: sign.config.inventory_content.locale,
        vars: sign.config.inventory_content.vars.clone(),
        brightness: Default::default(),
        alerts: [].into(),
        playlist: [].into(),
        fallback: None,
        broker_lost: None,
    };
    let config = Arc::new(SignConfig { inventory_content, ..(*sign.config).clone() });
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
        let mut dry_run = DryRun::new(std::slice::from_ref(sign), [config], values, now);
        if let Some(twin) = twin {
            dry_run.bus = Bus::new([twin], Duration::ZERO);
            // The real sign has described itself already, so this one does before the request.
            dry_run.run_for(Duration::from_millis(1), |_, _| {});
        }
        dry_run.line.handle_request(&sign.config.id, request, dry_run.now);
        let (mut ack, mut memory_writes) = (None, 0);
        while ack.is_none() && dry_run.now.mono < now.mono + LONGEST {
            dry_run.run_for(STRIDE, |output, _| match output {
                Output::Report(Report::Ack(answer)) => ack = Some(*answer),
                Output::Report(Report::State(_, state)) => memory_writes = state.memory_writes,
                _ => {}
            });
        }
        let look = |dry_run: &mut DryRun| dry_run.bus.device(0).view(dry_run.now.mono);
        let mut view = look(&mut dry_run);
        // The picture may show the time, and a clock's frame waits for a whole second. A short `ttl` may not.
        if sign.config.protocol.clock.is_some() {
            dry_run.run_for(Duration::from_millis(1500), |_, _| {});
            view = Some(look(&mut dry_run)).filter(|later| !later.text().is_empty()).unwrap_or(view);
        }
        Some(Preview { ack: ack?, view, memory_writes })
    })
}
