//! The rules of the roles: which signs a user sees, and which requests it may make.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use serde::Serialize;
use serde_json::{Value, json};

use crate::content::{Name, Payload, Priority};
use crate::contract::{RequestKind, Target, Terms};
use crate::fleet::SignSummary;
use crate::input::{Span, suggest};
use crate::inventory::{Form, Role, User};
use crate::web::{AuditEntry, ConsoleSource, Refusal};

/// How much of a path, and of a payload, the audit log keeps.
const AUDITED_PATH: usize = 256;
const AUDITED_PAYLOAD: usize = 1024;

/// Whoever made a request. Routes get it as an extension.
#[derive(Clone)]
pub struct Caller {
    /// None on a console that has no users, where anyone is an admin.
    user: Option<Arc<User>>,
    signed_in_by: Option<SignIn>,
    address: IpAddr,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SignIn {
    Password,
    Token,
    Proxy,
}

impl Caller {
    pub(super) fn new(user: Arc<User>, signed_in_by: SignIn, address: IpAddr) -> Self {
        Self { user: Some(user), signed_in_by: Some(signed_in_by), address }
    }

    pub(super) fn nobody(address: IpAddr) -> Self {
        Self { user: None, signed_in_by: None, address }
    }

    pub fn user(&self) -> Option<&User> {
        self.user.as_deref()
    }

    pub fn name(&self) -> Option<&Name> {
        self.user().map(|user| &user.name)
    }

    pub fn role(&self) -> Role {
        self.user().map_or(Role::Admin, |user| user.role)
    }

    pub fn is_admin(&self) -> bool {
        self.role() == Role::Admin
    }

    pub fn has_only_forms(&self) -> bool {
        self.user().is_some_and(|user| user.forms.is_some())
    }

    pub fn may_address_group(&self, name: &str) -> bool {
        self.groups().is_none_or(|groups| groups.iter().any(|group| &**group == name))
    }

    /// None if the caller sees every sign.
    pub fn groups(&self) -> Option<&[Name]> {
        self.user()?.groups.as_deref()
    }

    pub fn sees_everything(&self) -> bool {
        self.groups().is_none()
    }

    pub fn sees(&self, sign: &SignSummary) -> bool {
        self.groups().is_none_or(|groups| groups.iter().any(|group| sign.groups().contains(group)))
    }

    pub fn visible_signs(&self, source: &dyn ConsoleSource) -> Vec<Arc<SignSummary>> {
        let mut signs = source.signs().signs;
        signs.retain(|sign| self.sees(sign));
        signs
    }

    /// The sign with this id; `agent` chooses between boxes that both claim it.
    pub fn find(&self, source: &dyn ConsoleSource, id: &str, agent: Option<&str>) -> Option<Arc<SignSummary>> {
        source.find(id).into_iter().find(|sign| self.sees(sign) && agent.is_none_or(|agent| &*sign.agent == agent))
    }

    /// The 404 for a sign that does not exist or is hidden. Its hint names only what the caller can see.
    pub fn no_such_sign(&self, source: &dyn ConsoleSource, id: &str) -> Refusal {
        let signs = self.visible_signs(source);
        let hint = suggest(id, signs.iter().map(|sign| &*sign.id).filter(|own| *own != id));
        Refusal::not_found(format!("{} has no sign {hint}", owner_of_signs(source)))
    }

    /// The known signs that a request for `target` reaches. A request must not reach a sign that is hidden
    /// from its caller, so a user with `groups` can address only those groups and their signs.
    pub fn recipients(&self, source: &dyn ConsoleSource, target: &Target) -> Result<Vec<Arc<SignSummary>>, Refusal> {
        match target {
            Target::Sign(id) => {
                let signs = source.find(id);
                if !signs.iter().any(|sign| self.sees(sign)) {
                    return Err(self.no_such_sign(source, id));
                }
                if !signs.iter().all(|sign| self.sees(sign)) {
                    let cause = format!("a sign outside your groups has the id {id} too; have one of them renamed");
                    return Err(Refusal::forbidden(cause));
                }
                Ok(signs)
            }
            Target::Group(name) => self.group_members(source, name),
        }
    }

    fn group_members(&self, source: &dyn ConsoleSource, name: &str) -> Result<Vec<Arc<SignSummary>>, Refusal> {
        let visible = self.visible_signs(source);
        let members: Vec<_> = visible.iter().filter(|sign| sign.is_in_group(name)).cloned().collect();
        // A box of the first release does not tell its groups, and a hub that knows no sign may not have heard of any box.
        let knows_no_sign = visible.is_empty() && self.sees_everything() && source.about().hub;
        let may_exist =
            name.parse::<Name>().is_ok() && (knows_no_sign || visible.iter().any(|sign| sign.facts.groups.is_none()));
        if members.is_empty() && !may_exist {
            let known: BTreeSet<&str> = visible.iter().flat_map(|sign| sign.groups()).map(|group| &**group).collect();
            return Err(Refusal::not_found(match self.groups() {
                Some(own) if visible.is_empty() || self.may_address_group(name) => {
                    let empty = if visible.is_empty() { own.join("`, `") } else { name.to_owned() };
                    format!("no sign is in `{empty}`; ask an admin to check the spelling in your user's `groups`")
                }
                None if name == "all" => format!("{} has no signs yet", owner_of_signs(source)),
                _ => format!("{} has no group {}", owner_of_signs(source), suggest(name, known)),
            }));
        }
        match self.groups() {
            Some(own) if own.iter().all(|group| &**group != name) => {
                let own = own.join(", ");
                Err(Refusal::forbidden(format!("the group `{name}` is not one of yours; send to a sign, or to {own}")))
            }
            _ => Ok(members),
        }
    }

    /// Whether the role allows this request. Whose message it would replace is for the source to check.
    /// `payload` is None if it cannot be read, in which case every sign will reject it.
    pub fn check_request(&self, kind: RequestKind, payload: Option<&Payload>) -> Result<(), Refusal> {
        let Some(user) = self.user() else { return Ok(()) };
        let refuse = |cause: &str| Err(Refusal::forbidden(format!("`{}` {cause}", user.name)));
        match (user.role, kind) {
            (Role::Admin, _) => Ok(()),
            (Role::Viewer, _) => refuse("is a viewer, and can change nothing"),
            (Role::Editor, _) if user.forms.is_some() => refuse("can post only its forms"),
            (Role::Editor, RequestKind::Command) => refuse("is an editor, and cannot run commands"),
            (Role::Editor, RequestKind::Alert) if !user.may_send_alerts => {
                refuse("cannot send or dismiss alerts; that needs `alerts: true`")
            }
            (Role::Editor, _) if payload.and_then(priority_of).is_some_and(|given| given > user.max_priority) => {
                refuse(&format!("can give a priority of at most {}", user.max_priority.0))
            }
            (Role::Editor, _) => match user.max_dwell.zip(payload.and_then(dwell_of)) {
                Some((most, given)) if given > most => {
                    refuse(&format!("can give a `dwell` of at most {}", humantime::format_duration(most)))
                }
                _ => Ok(()),
            },
        }
    }

    /// A user with `forms` may post those, whatever priority and dwell they have. Any other is held to its limits.
    pub fn check_form(&self, form: &Form) -> Result<(), Refusal> {
        match self.user().and_then(|user| Some((&user.name, user.forms.as_ref()?))) {
            Some((_, own)) if own.contains(&form.name) => Ok(()),
            Some((name, own)) => {
                Err(Refusal::forbidden(format!("`{name}` can post only its forms: {}", own.join(", "))))
            }
            None => self.check_request(RequestKind::Message, Some(&form.unfilled())),
        }
    }

    /// Whether the caller may remove this author's message or alert from a sign of its own.
    pub fn may_remove(&self, kind: RequestKind, author: Option<&Name>) -> bool {
        self.check_request(kind, None).is_ok() && (self.is_admin() || author == self.name())
    }

    /// The limits that only a box can apply, since it alone knows its playlist and how long a text takes.
    pub fn terms(&self) -> Terms {
        let max_priority = self.user().map(|user| user.max_priority).filter(|most| most.0 < u8::MAX);
        Terms { max_priority, max_dwell: self.user().and_then(|user| user.max_dwell), ..Terms::default() }
    }

    /// What the page needs to offer only what the caller may do.
    pub fn describe(&self) -> Value {
        json!({
            "name": self.name(),
            "role": self.role(),
            "groups": self.groups(),
            "max_priority": self.user().map_or(u8::MAX, |user| user.max_priority.0),
            "alerts": self.user().is_none_or(|user| user.may_send_alerts),
            "forms": self.user().and_then(|user| user.forms.as_ref()),
            "max_dwell_seconds": self.user().and_then(|user| user.max_dwell).map(seconds),
            "signed_in_by": self.signed_in_by,
            "login": self.user().and_then(|user| user.login.as_ref()),
        })
    }

    pub fn audit_entry(&self, action: &str, target: &str, payload: &[u8], refusal: Option<&Refusal>) -> AuditEntry {
        let entry = AuditEntry {
            user: self.user().map(|user| user.login.clone().unwrap_or_else(|| user.name.to_string())),
            address: self.address.to_string(),
            target: target.chars().take(AUDITED_PATH).collect(),
            payload: String::from_utf8_lossy(&payload[..payload.len().min(AUDITED_PAYLOAD)]).into_owned(),
            ..AuditEntry::new(action, Utc::now())
        };
        match refusal {
            Some(refusal) => entry.refused(refusal),
            None => entry,
        }
    }
}

fn owner_of_signs(source: &dyn ConsoleSource) -> &'static str {
    if source.about().hub { "this hub" } else { "this agent" }
}

fn seconds(duration: Duration) -> Value {
    if duration.subsec_nanos() == 0 { duration.as_secs().into() } else { duration.as_secs_f64().into() }
}

fn dwell_of(payload: &Payload) -> Option<Duration> {
    let Payload::Object(fields) = payload else { return None };
    fields.get("dwell")?.read().ok().map(|Span(dwell)| dwell)
}

/// Read by the same code as the agent's, so that no spelling of a number gets past the limit.
fn priority_of(payload: &Payload) -> Option<Priority> {
    match payload {
        Payload::Object(fields) => fields.get("priority")?.read().ok(),
        Payload::Empty | Payload::Text(_) => None,
    }
}
