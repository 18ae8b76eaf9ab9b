//! Turns a request's credentials into a [`Caller`]: a user's token, a session's token, a name and password, or
//! the word of a sign-in proxy.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use axum::{Extension, Json};
use base64::Engine;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::attempts::{Attempts, Subject, network_of};
use super::sessions::{SESSION_LIFETIME, SecretDigest, Sessions, digest, is_session_token};
use super::{Caller, SignIn, proxy};
use crate::content::Name;
use crate::inventory::User;
use crate::lock::lock;
use crate::web::body::read_body;
use crate::web::server::Peer;
use crate::web::{Console, Refusal};

const MAX_PROVEN_TOKENS: usize = 10_000;
const MAX_SIGN_IN_BODY: usize = 4096;
/// The `target` of a sign-in in the audit log.
const BY_PASSWORD: &str = "login";
const BY_TOKEN: &str = "token";
const NO_CREDENTIALS: &str = "the token is missing or wrong; send `Authorization: Bearer` and the value of \
    `http.token`, or a user's token";

pub struct Authenticator {
    /// Only such a console is open while it has no users. An edit of the file, perhaps half written, never opens one.
    started_without_users: bool,
    sign_ins: Mutex<SignIns>,
    /// One hash is verified at a time, since each takes a core and about 19 MiB.
    hashing: Arc<Semaphore>,
}

#[derive(Default)]
struct SignIns {
    sessions: Sessions,
    /// Until when a request of each is no new sign-in.
    proxy_users: HashMap<Name, Instant>,
    attempts: Attempts,
    /// Tokens that have been right from an address. They go on working while that address is locked out, so that
    /// one broken program behind a proxy does not stop the others. Each has the time until which its use is no new sign-in.
    proven_tokens: HashMap<(IpAddr, SecretDigest), Instant>,
}

/// A token that is right.
struct TokenUse {
    user: Arc<User>,
    /// A user's token signs in when it is first used from an address, and again after each session's lifetime.
    is_sign_in: bool,
}

enum Credentials {
    Token(Vec<u8>),
    Password { name: String, password: Vec<u8> },
}

fn credentials(headers: &HeaderMap) -> Option<Credentials> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, rest) = value.split_at(value.iter().position(|byte| *byte == b' ')?);
    if scheme.eq_ignore_ascii_case(b"Bearer") {
        return Some(Credentials::Token(rest.trim_ascii().to_vec()));
    }
    if !scheme.eq_ignore_ascii_case(b"Basic") {
        return None;
    }
    let pair = base64::engine::general_purpose::STANDARD.decode(rest.trim_ascii()).ok()?;
    let colon = pair.iter().position(|byte| *byte == b':')?;
    let name = String::from_utf8_lossy(&pair[..colon]).into_owned();
    Some(Credentials::Password { name, password: pair[colon + 1..].to_vec() })
}

fn locked_out(wait: Duration) -> Refusal {
    let seconds = wait.as_secs() + 1;
    Refusal::too_many(format!("too many attempts to sign in have failed; try again in {seconds} s"), seconds)
}

impl Authenticator {
    pub fn new(started_without_users: bool) -> Self {
        Self { started_without_users, sign_ins: Mutex::default(), hashing: Arc::new(Semaphore::new(1)) }
    }

    fn user_by_token(&self, users: &[Arc<User>], token: &[u8], address: IpAddr) -> Result<TokenUse, Refusal> {
        let (sign_ins, now) = (&mut *lock(&self.sign_ins), Instant::now());
        let (network, offered) = (network_of(address), digest(token));
        let wrong = || Refusal::new(StatusCode::UNAUTHORIZED, NO_CREDENTIALS);
        let user = users.iter().find(|user| user.token.as_ref().is_some_and(|own| own.matches(token))).cloned();
        if let Some(signed_in_until) = sign_ins.proven_tokens.get_mut(&(network, offered)) {
            let (user, is_sign_in) = (user.ok_or_else(wrong)?, *signed_in_until <= now);
            if is_sign_in {
                *signed_in_until = now + SESSION_LIFETIME;
            }
            return Ok(TokenUse { user, is_sign_in });
        }
        let subjects = [Subject::TokensFrom(network)];
        sign_ins.attempts.begin(&subjects, now).map_err(locked_out)?;
        let user = user.ok_or_else(wrong)?;
        sign_ins.attempts.succeeded(&subjects);
        if sign_ins.proven_tokens.len() >= MAX_PROVEN_TOKENS {
            sign_ins.proven_tokens.clear();
        }
        sign_ins.proven_tokens.insert((network, offered), now + SESSION_LIFETIME);
        Ok(TokenUse { user, is_sign_in: true })
    }

    /// Returns the user, if the token was signed in. A user's own token stays valid, and signs in again when next used.
    fn sign_out(&self, users: &[Arc<User>], token: &[u8], address: IpAddr) -> Option<Arc<User>> {
        let (sign_ins, offered, now) = (&mut *lock(&self.sign_ins), digest(token), Instant::now());
        if is_session_token(token) {
            return sign_ins.sessions.end(token, users, now);
        }
        *sign_ins.proven_tokens.get_mut(&(network_of(address), offered)).filter(|until| **until > now)? = now;
        users.iter().find(|user| user.token.as_ref().is_some_and(|own| own.matches(token))).cloned()
    }

    async fn user_by_password(
        &self,
        users: &[Arc<User>],
        name: &str,
        password: Vec<u8>,
        address: IpAddr,
    ) -> Result<Arc<User>, Refusal> {
        let (network, valid_name) = (network_of(address), name.parse::<Name>().ok());
        let subjects = [
            Subject::UserFrom(valid_name.clone(), network),
            Subject::PasswordsFrom(network),
            Subject::User(valid_name),
        ];
        let permit = self.hashing.clone().acquire_owned().await;
        lock(&self.sign_ins).attempts.begin(&subjects, Instant::now()).map_err(locked_out)?;
        let mut people = users.iter().filter(|user| user.password.is_some());
        let user = people.clone().find(|user| &*user.name == name).cloned();
        // An unknown name is checked against another user's hash, so that it takes as long as a known one.
        let hash = user.as_ref().or(people.next()).and_then(|user| user.password.clone());
        let verify = move || {
            let _permit = permit;
            hash.is_some_and(|hash| hash.matches(&password))
        };
        let matches = tokio::task::spawn_blocking(verify).await.unwrap_or(false);
        let user = user.filter(|_| matches);
        let user = user.ok_or_else(|| Refusal::new(StatusCode::UNAUTHORIZED, "the name or the password is wrong"))?;
        lock(&self.sign_ins).attempts.succeeded(&subjects);
        Ok(user)
    }

    pub fn end_sessions_of_all_but(&self, users: &[Arc<User>]) {
        lock(&self.sign_ins).sessions.keep_only_of(users, Instant::now());
    }

    /// Returns whether this counts as a sign-in, as the first request in a session's lifetime does.
    pub(super) fn note_proxy_user(&self, name: &Name) -> bool {
        let (signed_in_until, now) = (&mut lock(&self.sign_ins).proxy_users, Instant::now());
        if signed_in_until.get(name).is_some_and(|until| *until > now) {
            return false;
        }
        if signed_in_until.len() >= MAX_PROVEN_TOKENS {
            signed_in_until.clear();
        }
        signed_in_until.insert(name.clone(), now + SESSION_LIFETIME);
        true
    }
}

fn audit_failed_sign_in(console: &Console, claimed: &Caller, target: &str, refusal: &Refusal) {
    let entry =
        claimed.audit_entry(if refusal.is_too_many() { "lock_out" } else { "sign_in" }, target, b"", Some(refusal));
    // Wrong passwords are few, since they soon lock their sender out.
    console.source.audit(if target == BY_TOKEN { entry.counted() } else { entry });
}

/// Checks a token, and records a wrong one and a sign-in in the audit log.
fn check_token(console: &Console, token: &[u8], peer: Peer) -> Result<Caller, Refusal> {
    let users = console.source.users();
    if is_session_token(token) {
        let user = lock(&console.authenticator.sign_ins).sessions.user(token, &users, Instant::now());
        let ended = || Refusal::new(StatusCode::UNAUTHORIZED, "the session of this token has ended; sign in again");
        return Ok(Caller::new(user.ok_or_else(ended)?, SignIn::Password, peer.0));
    }
    let checked = console.authenticator.user_by_token(&users, token, peer.0);
    let TokenUse { user, is_sign_in } =
        checked.inspect_err(|refusal| audit_failed_sign_in(console, &Caller::nobody(peer.0), BY_TOKEN, refusal))?;
    let caller = Caller::new(user, SignIn::Token, peer.0);
    if is_sign_in {
        console.source.audit(caller.audit_entry("sign_in", BY_TOKEN, b"", None));
    }
    Ok(caller)
}

/// Checks a password, and records a wrong one in the audit log.
async fn check_password(console: &Console, name: &str, password: Vec<u8>, peer: Peer) -> Result<Caller, Refusal> {
    let users = console.source.users();
    let checked = console.authenticator.user_by_password(&users, name, password, peer.0).await;
    if let Err(refusal) = &checked {
        // A name that is no user's may be a password typed into the wrong field, so it is not recorded.
        let user = users.iter().find(|user| &*user.name == name).cloned();
        let claimed = user.map_or(Caller::nobody(peer.0), |user| Caller::new(user, SignIn::Password, peer.0));
        audit_failed_sign_in(console, &claimed, BY_PASSWORD, refusal);
    }
    checked.map(|user| Caller::new(user, SignIn::Password, peer.0))
}

/// Middleware that gives a request its [`Caller`], or refuses it.
pub async fn require_caller(
    State(console): State<Arc<Console>>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    // A proxy may pass on credentials of its own, so its word comes first.
    let caller =
        match (proxy::caller(&console, request.method(), request.headers(), peer.0), credentials(request.headers())) {
            (Some(caller), _) => caller?,
            _ if console.authenticator.started_without_users && !console.has_users() => Caller::nobody(peer.0),
            (_, Some(Credentials::Token(token))) => check_token(&console, &token, peer)?,
            (_, Some(Credentials::Password { name, password })) => {
                check_password(&console, &name, password, peer).await?
            }
            (_, None) => return Err(Refusal::new(StatusCode::UNAUTHORIZED, NO_CREDENTIALS)),
        };
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

/// `POST /api/login`.
pub async fn sign_in(
    State(console): State<Arc<Console>>,
    Extension(peer): Extension<Peer>,
    body: Body,
) -> Result<Json<Value>, Refusal> {
    #[derive(Deserialize)]
    struct Form {
        #[serde(alias = "user", alias = "username")]
        name: String,
        password: String,
    }
    // The parser's own error is not shown, because it could quote the password.
    let form: Form = serde_json::from_slice(&read_body(body, MAX_SIGN_IN_BODY).await?)
        .map_err(|_| Refusal::bad_request("send a JSON object with `name` and `password`, both as strings"))?;
    let caller = check_password(&console, form.name.trim(), form.password.into_bytes(), peer).await?;
    let token =
        caller.user().and_then(|user| lock(&console.authenticator.sign_ins).sessions.begin(user, Instant::now()));
    let token = token.ok_or_else(|| Refusal::unavailable("the system gives no random bytes for a session"))?;
    console.source.audit(caller.audit_entry("sign_in", BY_PASSWORD, b"", None));
    Ok(Json(json!({"token": token, "user": caller.describe()})))
}

/// `POST /api/logout`.
pub async fn sign_out(
    State(console): State<Arc<Console>>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
) -> Json<Value> {
    if let Some(Credentials::Token(token)) = credentials(&headers)
        && let Some(user) = console.authenticator.sign_out(&console.source.users(), &token, peer.0)
    {
        console.source.audit(Caller::new(user, SignIn::Token, peer.0).audit_entry("sign_out", "logout", b"", None));
    }
    Json(json!({}))
}
