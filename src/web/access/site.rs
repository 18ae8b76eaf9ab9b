//! Keeps other sites' pages out of the console, and sets the headers that confine its own page.
//!
//! A console without users is protected only by listening on loopback, and a browser on the same host will carry
//! any site's requests there. So the Host must then be a loopback name, which defeats DNS rebinding. With or
//! without users, an Origin must be the console's own.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::web::{Console, Refusal};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    // With `no-referrer`, some browsers send `Origin: null` on the console's own posts.
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    !host.contains('@')
        && (name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback()))
}

/// A browser sends neither a token nor a proxy's cookie to another name, so a console with users may go by any.
fn check_site(headers: &HeaderMap, has_users: bool) -> Result<(), &'static str> {
    let text = |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    let host = text(header::HOST).unwrap_or_default();
    if !has_users && !is_loopback(host) {
        return Err("the Host is not a loopback name; use 127.0.0.1 or localhost, or set `http.token` or `http.users`");
    }
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, site)| site.eq_ignore_ascii_case(host));
    if text(header::ORIGIN).is_some_and(|origin| !is_own(origin)) {
        return Err("the request comes from another site's page; behind a proxy, pass the Host header on unchanged");
    }
    Ok(())
}

pub async fn check(State(console): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let mut response = match check_site(request.headers(), console.has_users()) {
        Ok(()) => next.run(request).await,
        Err(cause) => Refusal::forbidden(cause).into_response(),
    };
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_names_count_as_loopback() {
        for host in ["127.0.0.1:8080", "127.0.0.2", "localhost", "LOCALHOST:1", "[::1]:8080"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["", "signs.example", "localhost.example", "127.0.0.1.example:80", "a@localhost", "0.0.0.0:80"] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
