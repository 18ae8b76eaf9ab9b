//! A receiver that is reached by HTTP.

use std::fmt;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::invalid;
use crate::input::{Invalid, Node};
use crate::inventory::Secret;

/// As lenient as the libraries of Standard Webhooks are.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);
/// A shorter piece of a URL is no secret, and would be found in ordinary words.
const SHORTEST_SECRET_PIECE: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    pub url: SecretUrl,
    pub format: WebhookFormat,
    pub signing_key: Option<SigningKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WebhookFormat {
    Json,
    Slack,
    Teams,
    Ntfy,
}

/// It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq)]
pub struct SecretUrl(Url);

#[derive(Clone, PartialEq)]
pub struct SigningKey(Vec<u8>);

impl Webhook {
    pub(super) fn resolve(
        url: &str,
        format: WebhookFormat,
        secret: Option<Secret>,
        node: &Node,
    ) -> Result<Self, Invalid> {
        let url = SecretUrl::parse("url", url).map_err(|cause| invalid(node, "url", cause))?;
        if format == WebhookFormat::Ntfy && url.0.path() == "/" {
            return Err(invalid(node, "url", "an ntfy `url` ends with its topic, as in https://ntfy.example/signs"));
        }
        let signing_key = secret.map(|secret| SigningKey::parse(secret.expose())).transpose();
        Ok(Self { url, format, signing_key: signing_key.map_err(|cause| invalid(node, "secret", cause))? })
    }
}

impl WebhookFormat {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Slack => "slack",
            Self::Teams => "teams",
            Self::Ntfy => "ntfy",
        }
    }
}

impl SecretUrl {
    pub(super) fn parse(key: &str, text: &str) -> Result<Self, String> {
        let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or_else(|| format!("`{key}` is not a web address; write https://host/path"))
    }

    pub fn expose(&self) -> &Url {
        &self.0
    }

    /// Takes each piece of the URL out of a server's answer, such as `Cannot POST /hooks/abc`.
    pub fn remove_from(&self, text: &str) -> String {
        let mut pieces: Vec<&str> = self.0.as_str().split(['/', '?', '&', '=', ':', '@', '#']).skip(1).collect();
        pieces.retain(|piece| piece.len() >= SHORTEST_SECRET_PIECE);
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.len()));
        pieces.iter().fold(text.to_owned(), |text, piece| text.replace(piece, "***"))
    }
}

impl SigningKey {
    /// The standard's libraries read a secret as base64 with or without its prefix. Any other text is its own key.
    fn parse(secret: &str) -> Result<Self, &'static str> {
        match secret.strip_prefix("whsec_") {
            Some(encoded) => (BASE64.decode(encoded).ok().filter(|key| !key.is_empty()).map(Self))
                .ok_or("after `whsec_`, the `secret` must be base64; `openssl rand -base64 32` makes one"),
            None => Ok(Self(BASE64.decode(secret).unwrap_or_else(|_| secret.into()))),
        }
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for SecretUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("(hidden)")
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("(hidden)")
    }
}
