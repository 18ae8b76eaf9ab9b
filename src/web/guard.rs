//! Who may ask. With no token, the only protection is that the server is on loopback, and a browser
//! on that host will carry any site's requests there: so the Host must be a loopback name, which a
//! rebound one is not, and an Origin must be the console's own.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{Console, Refusal};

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

/// A token is never sent unasked, as a cookie is, so with one the console may go by any name.
fn check_site(headers: &HeaderMap, has_token: bool) -> Result<(), &'static str> {
    let text = |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    let host = text(header::HOST).unwrap_or_default();
    if !has_token && !is_loopback(host) {
        return Err("the Host is not a loopback name; use 127.0.0.1 or localhost, or set `http.token`");
    }
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, site)| site.eq_ignore_ascii_case(host));
    if text(header::ORIGIN).is_some_and(|origin| !is_own(origin)) {
        return Err("the request comes from another site's page; behind a proxy, pass the Host header on unchanged");
    }
    Ok(())
}

pub async fn site(State(console): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let mut response = match check_site(request.headers(), console.token.is_some()) {
        Ok(()) => next.run(request).await,
        Err(cause) => Refusal::new(StatusCode::FORBIDDEN, cause).into_response(),
    };
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub async fn token(State(console): State<Arc<Console>>, request: Request, next: Next) -> Result<Response, Refusal> {
    let offered = request.headers().get(header::AUTHORIZATION).and_then(|value| {
        let (scheme, token) = value.as_bytes().split_at_checked("Bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"Bearer ").then_some(token.trim_ascii())
    });
    if console.token.as_ref().is_some_and(|token| !offered.is_some_and(|offered| token.matches(offered))) {
        let cause = "the token is missing or wrong; send `Authorization: Bearer` and the value of `http.token`";
        return Err(Refusal::new(StatusCode::UNAUTHORIZED, cause));
    }
    Ok(next.run(request).await)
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
