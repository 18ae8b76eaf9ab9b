//! `http.users`: who may use the console, with which role, and on which signs.

use std::path::{Path, PathBuf};
use std::time::Duration;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Secret;
use crate::content::{MIN_DWELL, Name, Priority, Scalar};
use crate::input::{Node, OneOrMany, Span, Value};

/// The most memory, in KiB, and the most passes that a hash may ask for. Anyone can make the server verify one.
const MAX_HASH_MEMORY: u32 = 256 * 1024;
const MAX_HASH_PASSES: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Reads, and changes nothing.
    Viewer,
    /// Sets and removes its own messages.
    Editor,
    /// Does anything that a publisher on the broker can.
    Admin,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "User")]
pub struct UserSpec {
    role: Role,
    /// The groups whose signs the user sees and steers. By default every sign.
    groups: Option<OneOrMany<Name>>,
    /// The highest `priority` that an editor may give. By default any.
    max_priority: Option<Priority>,
    /// Whether an editor may send alerts. By default false.
    alerts: Option<bool>,
    /// The longest turn that an editor's message gets. By default any.
    max_dwell: Option<Span>,
    /// The hub's forms that are all that an editor may post. By default it may post messages too.
    forms: Option<OneOrMany<Name>>,
    /// For a person: the output of `signfleet hash-password`.
    password_hash: Option<String>,
    /// For a program.
    token: Option<Scalar>,
    token_file: Option<PathBuf>,
}

/// What someone may do. The keys are those of a user.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "keys such as {role: editor, groups: [north]}")]
#[schemars(rename = "Rights")]
pub struct RightsSpec {
    role: Role,
    groups: Option<OneOrMany<Name>>,
    max_priority: Option<Priority>,
    alerts: Option<bool>,
    max_dwell: Option<Span>,
    forms: Option<OneOrMany<Name>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub name: Name,
    pub role: Role,
    /// None if the user sees every sign.
    pub groups: Option<Vec<Name>>,
    pub max_priority: Priority,
    pub may_send_alerts: bool,
    pub max_dwell: Option<Duration>,
    /// None if the user is not limited to forms.
    pub forms: Option<Vec<Name>>,
    /// What a sign-in proxy calls the user, which need not be a valid name.
    pub login: Option<String>,
    pub password: Option<HashedPassword>,
    pub token: Option<Secret>,
}

impl User {
    /// An admin of every sign, which is what `http.token` stands for.
    pub fn admin(name: Name, token: Option<Secret>) -> Self {
        Self {
            name,
            role: Role::Admin,
            groups: None,
            max_priority: Priority(u8::MAX),
            may_send_alerts: true,
            max_dwell: None,
            forms: None,
            login: None,
            password: None,
            token,
        }
    }

    pub(super) fn resolve(name: Name, spec: UserSpec, folder: &Path) -> Result<Self, String> {
        let token = Secret::resolve("token", spec.token, spec.token_file, folder)?;
        let password = spec.password_hash.map(|hash| HashedPassword::read(&hash)).transpose()?;
        if token.is_none() && password.is_none() {
            return Err("this user cannot sign in; give a `password_hash`, a `token` or a `token_file`".to_owned());
        }
        let UserSpec { role, groups, max_priority, alerts, max_dwell, forms, .. } = spec;
        let rights = RightsSpec { role, groups, max_priority, alerts, max_dwell, forms };
        Ok(Self { password, token, ..Self::with_rights(name, rights)? })
    }

    /// It has no way to sign in.
    pub(super) fn with_rights(name: Name, rights: RightsSpec) -> Result<Self, String> {
        let RightsSpec { role, groups, max_priority, alerts, max_dwell, forms } = rights;
        let (groups, forms) = (groups.map(|groups| groups.0), forms.map(|forms| forms.0));
        let max_dwell = max_dwell.map(|Span(dwell)| dwell);
        let has_limits = max_priority.is_some() || alerts.is_some() || max_dwell.is_some() || forms.is_some();
        for (is_wrong, cause) in [
            (
                role != Role::Editor && has_limits,
                "`max_priority`, `max_dwell`, `alerts` and `forms` apply only to `role: editor`; remove them",
            ),
            (
                groups.as_ref().is_some_and(Vec::is_empty),
                "`groups` is empty; name a group, or remove the key to allow every sign",
            ),
            (forms.as_ref().is_some_and(Vec::is_empty), "`forms` is empty; name a form, or remove the key"),
            (forms.is_some() && alerts == Some(true), "a user with `forms` can post nothing else; remove `alerts`"),
            (max_dwell.is_some_and(|dwell| dwell < MIN_DWELL), "`max_dwell` is out of range; use 100ms or more"),
        ] {
            if is_wrong {
                return Err(cause.to_owned());
            }
        }
        Ok(Self {
            role,
            groups: groups.filter(|groups| groups.iter().all(|group| &**group != "all")),
            max_priority: max_priority.unwrap_or(Priority(u8::MAX)),
            may_send_alerts: alerts.unwrap_or(role == Role::Admin),
            max_dwell,
            forms,
            ..Self::admin(name, None)
        })
    }
}

/// Elsewhere a key without a value counts as absent. Here that would lift the limit that was meant.
pub(super) fn check_limits_have_values(user: Option<&Node>) -> Result<(), String> {
    for (key, value) in user.map(Node::entries).unwrap_or_default() {
        if matches!(key.as_str(), "groups" | "max_priority" | "max_dwell" | "forms") && value.value == Value::Null {
            return Err(format!("`{key}` has no value; give it one, or remove the key to set no limit"));
        }
    }
    Ok(())
}

/// An Argon2 hash in the PHC string format. Its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct HashedPassword(String);

impl HashedPassword {
    /// Hashes a password with a new salt. This is slow by design.
    pub fn of(password: &str) -> Result<Self, String> {
        let hash = Argon2::default().hash_password(password.as_bytes());
        hash.map(|hash| Self(hash.to_string())).map_err(|error| format!("cannot hash the password: {error}"))
    }

    /// No error repeats the text, which may be a password that was pasted by mistake.
    fn read(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let hash = PasswordHash::new(text).ok().filter(|hash| hash.salt.is_some() && hash.hash.is_some());
        let hash = hash.filter(|hash| Algorithm::try_from(hash.algorithm.as_str()).is_ok());
        let Some(params) = hash.and_then(|hash| Params::try_from(&hash).ok()) else {
            return Err("`password_hash` is not an Argon2 hash; make one with `signfleet hash-password`, \
                and put it in quotes"
                .to_owned());
        };
        if params.m_cost() > MAX_HASH_MEMORY || params.t_cost() > MAX_HASH_PASSES {
            return Err(format!(
                "`password_hash` costs too much to verify; use at most m={MAX_HASH_MEMORY} and t={MAX_HASH_PASSES}"
            ));
        }
        Ok(Self(text.to_owned()))
    }

    /// This is slow by design.
    pub fn matches(&self, password: &[u8]) -> bool {
        PasswordHash::new(&self.0).is_ok_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl std::fmt::Debug for HashedPassword {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;

    #[test]
    fn a_hash_matches_its_password_and_no_other() {
        let hash = HashedPassword::read(HashedPassword::of("sésame").unwrap().expose()).unwrap();
        assert!(hash.matches("sésame".as_bytes()));
        assert!(!hash.matches(b"sesame"));
    }

    #[test]
    fn a_mistake_in_a_user_is_named_with_its_line_and_repeats_no_secret() {
        let costly = "$argon2id$v=19$m=4000000,t=2,p=1$c29tZXNhbHQ$c29tZXNhbHRzb21lc2FsdHNvbWVzYWx0c29tZXNhbHQ";
        for (user, cause) in [
            ("guard: {role: editor}".to_owned(), "cannot sign in"),
            ("guard: {role: boss, token: hunter2}".to_owned(), "viewer"),
            ("guard: {token: hunter2}".to_owned(), "`role` is missing"),
            ("guard: {role: viewer, token: hunter2, alerts: true}".to_owned(), "only to `role: editor`"),
            ("guard: {role: editor, token: hunter2, groups: []}".to_owned(), "`groups` is empty"),
            ("guard: {role: editor, token: hunter2, max_priority: 256}".to_owned(), "0 to 255"),
            ("guard: {role: editor, token: hunter2, groups: }".to_owned(), "`groups` has no value"),
            ("guard: {role: editor, token: hunter2, forms: }".to_owned(), "`forms` has no value"),
            ("guard: {role: editor, token: hunter2, forms: []}".to_owned(), "`forms` is empty"),
            ("guard: {role: editor, token: hunter2, forms: a, alerts: true}".to_owned(), "nothing else"),
            ("guard: {role: admin, token: hunter2, forms: a}".to_owned(), "only to `role: editor`"),
            ("guard: {role: editor, token: hunter2, max_dwell: 1ms}".to_owned(), "100ms"),
            ("guard: {role: admin, password_hash: hunter2}".to_owned(), "not an Argon2 hash"),
            (format!("guard: {{role: admin, password_hash: '{costly}'}}"), "costs too much"),
            ("guard: {role: viewer, token: shared}".to_owned(), "same token"),
            ("admin: {role: viewer, token: hunter2}".to_owned(), "`http.token`"),
        ] {
            let yaml = format!("signs: {{}}\nhttp:\n  token: shared\n  users:\n    {user}");
            let error = Fleet::from_yaml(&yaml).unwrap_err().to_string();
            assert!(error.starts_with("fleet.yaml:5") && error.contains(cause), "{user}: {error}");
            assert!(!error.contains("hunter2"), "{error}");
        }
    }
}
