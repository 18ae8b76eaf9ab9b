//! The routes of scenes. `fleet/scenes.rs` decides what one puts in force, and what its end removes.

mod listing;
mod period;
mod switch;

pub use listing::{list, standing_parts};
pub use switch::switch;

use crate::fleet::{Addressee, Campaign, Overview};
use crate::web::Caller;

/// Whether a request for this sign or group would reach only what the caller steers.
fn may_address(caller: &Caller, addressee: &Addressee, overview: &Overview) -> bool {
    match addressee {
        Addressee::Group(group) => caller.may_address_group(group),
        Addressee::Sign(id) => {
            let signs = overview.find(id);
            caller.sees_everything() || (!signs.is_empty() && signs.iter().all(|sign| caller.sees(sign)))
        }
    }
}

fn may_withdraw(caller: &Caller, Campaign { record, .. }: &Campaign, overview: &Overview) -> bool {
    caller.may_remove(record.key.kind, record.author.as_ref()) && may_address(caller, &record.key.addressee, overview)
}
