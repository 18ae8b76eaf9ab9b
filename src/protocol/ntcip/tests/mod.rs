//! NTCIP's packets and MULTI. What the planner does over time is tested in agent/tests/road_signs/.

mod fitting;
mod multi;
mod packets;

use super::render::Body;
use crate::input::Invalid;
use crate::protocol::layout::Paged;
use crate::registry::rig::Rig;

/// A rig whose simulator has been made into another model, by cues as for `simulate`.
fn rig_with(cues: &[String]) -> Rig {
    let mut rig = Rig::new("ntcip", "");
    for cue in cues {
        rig.bus.device(0).stage(cue).unwrap().unwrap();
    }
    rig.restart();
    rig.run_errands();
    rig
}

/// The MULTI of each page that the agent turns.
fn multi_of(rig: &Rig, payload: &str) -> Result<Vec<String>, Invalid> {
    let rendered = rig.render(payload, false)?;
    let pages = Paged::<Body>::bodies_of(&*rendered.body);
    Ok(pages.iter().map(|body| String::from_utf8(body.multi.bytes.to_vec()).unwrap()).collect())
}
