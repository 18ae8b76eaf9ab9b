//! Takes a user's name and groups from the headers of a sign-in proxy.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::{HeaderMap, Method, StatusCode};

use super::{Caller, SignIn};
use crate::inventory::ProxyAuth;
use crate::web::{Console, Refusal};

const LONGEST_LOGIN: usize = 256;
/// The `target` of such a sign-in in the audit log.
const BY_PROXY: &str = "proxy";

/// None if the request is not from the proxy, or names nobody. It must then have credentials of its own.
pub fn caller(
    console: &Console,
    method: &Method,
    headers: &HeaderMap,
    address: IpAddr,
) -> Option<Result<Caller, Refusal>> {
    let proxy = console.source.proxy_auth().filter(|proxy| proxy.trusts(address))?;
    let logins = values(headers, &proxy.user_header);
    let login = match &logins[..] {
        [] => return None,
        [login] if login.len() <= LONGEST_LOGIN => login,
        // A proxy that adds to a client's header, in place of replacing it, would let the client choose.
        _ => {
            let cause = format!("the proxy must send one `{}` of up to {LONGEST_LOGIN} bytes", proxy.user_header);
            return Some(Err(Refusal::new(StatusCode::BAD_REQUEST, cause)));
        }
    };
    Some(check_site(method, headers).and_then(|()| admit(console, &proxy, login, headers, address)))
}

fn values(headers: &HeaderMap, name: &str) -> Vec<String> {
    let texts = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()).trim().to_owned());
    texts.filter(|text| !text.is_empty()).collect()
}

/// A browser sends the proxy's cookie with any site's request. The `Origin` has been checked already, and this covers a
/// request from which something has removed that.
fn check_site(method: &Method, headers: &HeaderMap) -> Result<(), Refusal> {
    let is_foreign = headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    if is_foreign && !method.is_safe() {
        return Err(Refusal::forbidden("the request comes from another site's page"));
    }
    Ok(())
}

fn admit(
    console: &Console,
    proxy: &ProxyAuth,
    login: &str,
    headers: &HeaderMap,
    address: IpAddr,
) -> Result<Caller, Refusal> {
    let (lists, users) = (values(headers, &proxy.groups_header), console.source.users());
    let groups: Vec<&str> = lists.iter().flat_map(|list| list.split(',')).map(str::trim).collect();
    let Some(user) = proxy.user(login, &groups, |name| users.iter().any(|user| user.name == *name)) else {
        let cause =
            format!("`{login}` is in no group that has a role here; an admin can add one to `proxy_auth.roles`");
        let refusal = Refusal::forbidden(cause);
        let mut entry = Caller::nobody(address).audit_entry("sign_in", BY_PROXY, b"", Some(&refusal));
        entry.user = Some(login.to_owned());
        console.source.audit(entry.counted());
        return Err(refusal);
    };
    let is_sign_in = console.authenticator.note_proxy_user(&user.name);
    let caller = Caller::new(Arc::new(user), SignIn::Proxy, address);
    if is_sign_in {
        console.source.audit(caller.audit_entry("sign_in", BY_PROXY, b"", None));
    }
    Ok(caller)
}
