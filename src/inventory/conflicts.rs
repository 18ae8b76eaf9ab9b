//! Checks between signs: those on one line need the same settings and different addresses.

use std::collections::HashMap;
use std::sync::Arc;

use super::signs_from::Origins;
use super::{InventorySign, Port};
use crate::content::Name;
use crate::input::{Invalid, Reason};
use crate::protocol::Addresses;

pub fn check(signs: &[Arc<InventorySign>], origins: &Origins) -> Result<(), Invalid> {
    let fail = |sign: &InventorySign, cause: String| {
        Err(origins.explain(&sign.config.id, Reason::InvalidValue.because(cause)).at(sign.line))
    };
    if let Some(named) = signs.iter().find(|sign| sign.agent.is_some())
        && let Some(unnamed) = signs.iter().find(|sign| sign.agent.is_none())
    {
        return fail(
            unnamed,
            format!(
                "it names no `agent` though {} does; give every sign one, or set it in `defaults`",
                named.config.id
            ),
        );
    }
    let mut lines: HashMap<(Option<&Name>, &Port), Vec<&InventorySign>> = HashMap::new();
    for sign in signs {
        let neighbours = lines.entry((sign.agent.as_ref(), &sign.wiring.port)).or_default();
        if let Some((other, cause)) = neighbours.iter().find_map(|other| Some((other, conflict(sign, other)?))) {
            let place = origins.place_of(&other.config.id).or_else(|| other.line.map(|line| format!("line {line}")));
            let place = place.map(|place| format!(" ({place})")).unwrap_or_default();
            return fail(sign, format!("it shares {} with {}{place}, but {cause}", sign.wiring.port, other.config.id));
        }
        neighbours.push(sign);
    }
    Ok(())
}

fn conflict(sign: &InventorySign, other: &InventorySign) -> Option<String> {
    let (protocol, address) = (&sign.family.protocol, sign.config.setup.address);
    Some(if sign.family != other.family {
        format!(
            "a line carries one protocol, not {} and {}; give one its own port",
            protocol.name, other.family.protocol.name
        )
    } else if !protocol.addressed {
        format!("{} has no addresses; give each its own port", protocol.name)
    } else if sign.wiring != other.wiring {
        "they differ in `baud`, `framing` or `rs485_rts`; make those the same".to_owned()
    } else if let Some(Addresses { first, last, broadcast: Some(broadcast), .. }) = sign.family.addresses()
        && [address.0, other.config.setup.address.0].contains(&broadcast)
    {
        format!(
            "address {broadcast} is broadcast, and only for a sign alone on its line; \
             give each an address from {first} to {last}"
        )
    } else if address == other.config.setup.address {
        format!("both have address {}; change one", address.0)
    } else if protocol.clock.is_some_and(|clock| clock.whole_line)
        && sign.config.inventory_content.zone != other.config.inventory_content.zone
    {
        "one frame sets every clock on the line; give them the same `timezone`".to_owned()
    } else {
        return None;
    })
}
