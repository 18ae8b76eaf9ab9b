//! The `http` section: where the console listens, and who may use it.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Secret;
use super::proxy_auth::{ProxyAuth, ProxyAuthSpec};
use super::services::{Listen, at_key, reachable};
use super::users::{User, UserSpec, check_limits_have_values};
use crate::content::{Name, Scalar};
use crate::input::{Invalid, Node, Reason};

/// The user that `http.token` signs in as, and so the author of its messages.
const TOKEN_USER: &str = "admin";

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Http")]
pub struct HttpSpec {
    /// By default true.
    enabled: Option<bool>,
    /// By default 127.0.0.1:8080. Beyond loopback it needs a token or users.
    listen: Option<Listen>,
    /// Signs in as an admin.
    token: Option<Scalar>,
    token_file: Option<PathBuf>,
    /// The people and programs that may sign in, by name.
    users: Option<BTreeMap<Name, UserSpec>>,
    /// Believe a sign-in proxy, such as oauth2-proxy, about who is asking.
    proxy_auth: Option<ProxyAuthSpec>,
    /// Serve HTTPS in place of HTTP.
    tls: Option<HttpTls>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpTls {
    /// The server's certificate, followed by any intermediate ones, in PEM.
    pub cert_file: PathBuf,
    /// Its private key, in PEM and not encrypted.
    pub key_file: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Http {
    pub enabled: bool,
    pub listen: SocketAddr,
    /// `http.token` is one of these.
    pub users: Arc<[Arc<User>]>,
    pub proxy_auth: Option<Arc<ProxyAuth>>,
    pub tls: Option<HttpTls>,
}

impl Http {
    pub(super) fn resolve(spec: HttpSpec, node: Option<&Node>, folder: &Path) -> Result<Self, Invalid> {
        let fail = at_key("http", node);
        let token = Secret::resolve("token", spec.token, spec.token_file, folder)
            .map_err(|cause| fail("token_file", &cause))?;
        let mut users: Vec<Arc<User>> = Vec::new();
        if token.is_some() {
            users.push(Arc::new(User::admin(Name::known(TOKEN_USER), token)));
        }
        for (name, user) in spec.users.unwrap_or_default() {
            let written = node.and_then(|http| http.get("users")?.get(&name));
            let line = written.and_then(|written| written.line);
            let user = check_limits_have_values(written)
                .and_then(|()| User::resolve(name.clone(), user, folder))
                .and_then(|user| check_distinct(user, &users));
            let invalid = |cause| Reason::InvalidValue.because(cause).within(format!("http: user {name}")).at(line);
            users.push(Arc::new(user.map_err(invalid)?));
        }
        let proxy_auth = spec.proxy_auth.zip(node.and_then(|http| http.get("proxy_auth")));
        let proxy_auth = proxy_auth.map(|(spec, node)| ProxyAuth::resolve(spec, node)).transpose()?.map(Arc::new);
        let listen = spec.listen.map_or((Ipv4Addr::LOCALHOST, 8080).into(), |listen| listen.0);
        let enabled = spec.enabled.unwrap_or(true);
        if enabled && !listen.ip().is_loopback() && users.is_empty() && proxy_auth.is_none() {
            return Err(fail(
                "listen",
                "beyond loopback the console needs a `token`, a `token_file`, `users` or `proxy_auth`",
            ));
        }
        let locate =
            |tls: HttpTls| HttpTls { cert_file: folder.join(tls.cert_file), key_file: folder.join(tls.key_file) };
        Ok(Self { enabled, listen, users: users.into(), proxy_auth, tls: spec.tls.map(locate) })
    }

    /// Whether anyone who reaches the console on loopback is an admin.
    pub fn is_open(&self) -> bool {
        self.users.is_empty() && self.proxy_auth.is_none()
    }

    /// Where a client on this host reaches the server.
    pub fn address(&self) -> SocketAddr {
        reachable(self.listen)
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme(), self.address())
    }

    /// Whether the two differ in more than their users, which a running server follows.
    pub fn needs_restart_for(&self, new: &Self) -> bool {
        (self.enabled, self.listen, &self.tls) != (new.enabled, new.listen, &new.tls)
    }
}

/// A token alone tells who is asking, and a name alone tells whose a message is.
fn check_distinct(user: User, others: &[Arc<User>]) -> Result<User, String> {
    for other in others {
        if user.token.is_some() && other.token == user.token {
            return Err(format!("`{}` has the same token; give each user its own", other.name));
        }
        if other.name == user.name && user.role != other.role {
            return Err("`http.token` signs in under this name as an admin; choose another name".to_owned());
        }
    }
    Ok(user)
}
