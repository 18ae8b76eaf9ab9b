//! Turns what comes on `from_hub/request` and `from_hub/corrections` into requests for single signs.

use std::time::Duration;

use crate::agent::UnparsedRequest;
use crate::content::Name;
use crate::contract::{Change, GroupRequest};
use crate::line::Origin;
use crate::time::Now;

/// Each sign takes it as if it had come on the group's topic. `is_member` says whether a sign is in a group.
pub fn of_group_request(
    request: GroupRequest,
    is_member: impl Fn(&Name, &Name) -> bool,
    origin: Origin,
    now: Now,
) -> (Vec<Name>, UnparsedRequest) {
    let GroupRequest { group, mut signs, kind, name, payload } = request;
    // A sign that has left the group may still keep what the group sent, so a removal reaches it too.
    signs.retain(|sign| payload.is_empty() || is_member(sign, &group));
    let request = UnparsedRequest::new(kind, Some(name), payload.into(), now);
    (signs, UnparsedRequest { group: Some(group), origin, ..request })
}

pub fn of_change(change: Change, now: Now) -> (Vec<Name>, UnparsedRequest) {
    let Change { signs, kind, name, group, held, payload, age_ms } = change;
    let request = UnparsedRequest::new(kind, Some(name.to_string()), payload.to_string().into(), now);
    let age = Some(Duration::from_millis(age_ms));
    (signs, UnparsedRequest { group, origin: Origin::Correction { held }, age, ..request })
}
