//! `http.proxy_auth`: a sign-in proxy says who is asking and in which groups they are, and each group has a role.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::users::{RightsSpec, User, check_limits_have_values};
use crate::content::Name;
use crate::input::{Invalid, Node, OneOrMany, Reason, text_type};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ProxyAuth")]
pub struct ProxyAuthSpec {
    /// The addresses that the proxy connects from. Whoever connects from one of them can claim to be anyone.
    trusted_proxies: OneOrMany<Network>,
    /// By default X-Forwarded-User.
    user_header: Option<String>,
    /// By default X-Forwarded-Groups. Commas part the groups.
    groups_header: Option<String>,
    /// For each of the proxy's groups, what its members may do.
    roles: BTreeMap<String, RightsSpec>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Network(IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        match text.parse::<IpNet>().ok().or_else(|| Some(text.parse::<IpAddr>().ok()?.to_canonical().into())) {
            Some(network) if network.prefix_len() > 0 => Ok(Self(network)),
            Some(_) => Err(format!("`{text}` would let anyone claim to be anyone; give the proxy's own address")),
            None => {
                Err(format!("`{text:.64}` is not an IP address or a network; write it like 10.0.0.5 or 10.0.0.0/24"))
            }
        }
    }
}

text_type!(Network, {"type": "string", "description": "10.0.0.5, or a network such as 10.0.0.0/24"});

#[derive(Debug, PartialEq, Eq)]
pub struct ProxyAuth {
    trusted: Vec<Network>,
    pub user_header: String,
    pub groups_header: String,
    /// Each of the proxy's groups with a user that has its rights, in the file's order.
    pub(super) roles: Vec<(String, User)>,
}

impl ProxyAuth {
    pub(super) fn resolve(mut spec: ProxyAuthSpec, node: &Node) -> Result<Self, Invalid> {
        let invalid = |cause: String, line| Reason::InvalidValue.because(cause).within("http: proxy_auth").at(line);
        if spec.trusted_proxies.0.is_empty() || spec.roles.is_empty() {
            return Err(invalid("`trusted_proxies` and `roles` each need an entry".to_owned(), node.line));
        }
        let header = |key: &str, given: Option<String>, default: &str| match given {
            Some(name) if name.parse::<Name>().is_err() => {
                Err(invalid(format!("`{name:.64}` is not the name of a header"), node.line_of(key)))
            }
            given => Ok(given.unwrap_or(default.to_owned())),
        };
        let mut roles = Vec::new();
        for (group, written) in node.get("roles").map(Node::entries).unwrap_or_default() {
            let Some(rights) = spec.roles.remove(group) else { continue };
            let user =
                check_limits_have_values(Some(written)).and_then(|()| User::with_rights(Name::known("proxy"), rights));
            roles.push((group.clone(), user.map_err(|cause| invalid(format!("{group:.64}: {cause}"), written.line))?));
        }
        Ok(Self {
            trusted: spec.trusted_proxies.0,
            user_header: header("user_header", spec.user_header, "X-Forwarded-User")?,
            groups_header: header("groups_header", spec.groups_header, "X-Forwarded-Groups")?,
            roles,
        })
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted.iter().any(|Network(network)| network.contains(&address))
    }

    /// None if none of the groups has a role. `is_taken` says whether one of `http.users` has a name.
    ///
    /// The highest role counts, and of its entries the first. Others add their signs only if their limits are the same,
    /// so that no two entries together allow what neither does.
    pub fn user(&self, login: &str, groups: &[&str], is_taken: impl Fn(&Name) -> bool) -> Option<User> {
        let entries = || self.roles.iter().filter(|(group, _)| groups.contains(&group.as_str())).map(|(_, user)| user);
        let first = entries().rev().max_by_key(|user| user.role)?;
        let without_groups = |user: &User| User { groups: None, ..user.clone() };
        let alike = entries().filter(|user| without_groups(user) == without_groups(first));
        let mut groups = alike.map(|user| user.groups.clone()).collect::<Option<Vec<_>>>().map(|lists| lists.concat());
        if let Some(groups) = &mut groups {
            groups.sort();
            groups.dedup();
        }
        let name = login.parse().ok().filter(|name| !is_taken(name)).unwrap_or_else(|| author_for(login));
        Some(User { name, groups, login: Some(login.to_owned()), ..first.clone() })
    }
}

/// An author must be a name, which a mail address is not. The digest keeps two people from sharing one.
fn author_for(login: &str) -> Name {
    let readable: String = login.chars().take(47).map(|c| if Name::allows(c) { c } else { '_' }).collect();
    Name::known(&format!("{readable}-{}", hex::encode(&Sha256::digest(login)[..8])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::{Fleet, Role};

    fn read(keys: &str) -> Result<std::sync::Arc<ProxyAuth>, String> {
        let fleet = Fleet::from_yaml(&format!("signs: {{}}\nhttp:\n  listen: 0.0.0.0:80\n  proxy_auth: {{{keys}}}"));
        fleet.map(|fleet| fleet.http.proxy_auth.unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn groups_give_the_highest_role_and_never_more_than_one_entry_allows() {
        let proxy = read(
            "trusted_proxies: [10.0.0.0/24, '::1'], roles: {all: {role: viewer}, a: {role: editor, groups: a}, \
             b: {role: editor, groups: b}, c: {role: editor, groups: c, alerts: true}}",
        )
        .unwrap();
        assert_eq!(["10.0.0.9", "::1", "10.0.1.9"].map(|ip| proxy.trusts(ip.parse().unwrap())), [true, true, false]);
        let user = proxy.user("anna", &["c", "b", "a", "all"], |_| false).unwrap();
        assert_eq!(
            (user.role, user.may_send_alerts, user.groups.unwrap().join(",")),
            (Role::Editor, false, "a,b".into())
        );
        assert_eq!(proxy.user("anna", &["A", ""], |_| false), None);
        let name = |login, is_taken| proxy.user(login, &["all"], |_| is_taken).unwrap().name;
        assert_eq!(&*name("anna", false), "anna");
        assert!(name("anna", true).starts_with("anna-") && name("a.b@c", false) != name("a@b.c", false));
        assert_eq!(name(&"é".repeat(99), false).len(), 64);
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        for (keys, cause) in [
            ("roles: {a: {role: admin}}", "`trusted_proxies` is missing"),
            ("trusted_proxies: [], roles: {a: {role: admin}}", "need an entry"),
            ("trusted_proxies: 0.0.0.0/0, roles: {a: {role: admin}}", "anyone"),
            ("trusted_proxies: proxy, roles: {a: {role: admin}}", "not an IP address"),
            ("trusted_proxies: '::1', roles: {a: {role: editor, groups: }}", "`groups` has no value"),
            ("trusted_proxies: '::1', user_header: 'X User', roles: {a: {role: admin}}", "header"),
        ] {
            let error = read(keys).unwrap_err();
            assert!(error.starts_with("fleet.yaml:4") && error.contains(cause), "{keys}: {error}");
        }
    }
}
