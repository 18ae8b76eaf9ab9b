//! fleet.yaml as written. The JSON Schema is generated from these types and their comments.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::http::HttpSpec;
use super::hub::HubSpec;
use super::mqtt::MqttSpec;
use super::notify::ReceiverSpec;
use super::{Port, RemoteInventory, Rts};
use crate::content::{BrightnessSpec, CalendarSpec, Locale, Location, MessageSpec, Name, Scalar, Variable, WindowSpec};
use crate::input::{Interval, Invalid, OneOrMany, Reason, Span, TextOr, parse_integer, text_type, word};
use crate::protocol::{Framing, Rotation};
use crate::zone::Zone;

type PlaylistSpec = Vec<TextOr<PlaylistItem>>;

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "for the schema")]
enum PlaylistItem {
    Message(Box<MessageSpec>),
    Include(Include),
}

/// The entries of another playlist. They are due only while this `when` and this `if` hold, as well as their own.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "for the schema")]
struct Include {
    include: Name,
    when: Option<OneOrMany<WindowSpec>>,
    #[serde(rename = "if")]
    condition: Option<Scalar>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "for the schema")]
enum CalendarOrDates {
    Calendar(CalendarSpec),
    Dates(Vec<Scalar>),
}

/// The inventory of a signfleet agent, or of a whole fleet.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Fleet")]
pub struct FleetSpec {
    /// The format of this file: 1.
    pub version: Option<u8>,
    /// An IANA name. By default the host's.
    pub timezone: Option<Zone>,
    pub location: Option<Location>,
    pub locale: Option<Locale>,
    pub mqtt: Option<MqttSpec>,
    pub http: Option<HttpSpec>,
    /// Who is told of problems.
    #[expect(dead_code, reason = "read one by one; here for the schema and for suggestions")]
    notify: Option<Vec<ReceiverSpec>>,
    /// A URL to fetch each minute while this process is healthy and has its broker.
    #[expect(dead_code, reason = "read with `notify`")]
    heartbeat: Option<String>,
    /// Where people reach the console, for the link in a notification.
    #[expect(dead_code, reason = "read with `notify`")]
    public_url: Option<String>,
    /// Lets `agents/NAME/fleet/set` replace the signs, playlists and variables.
    pub remote_inventory: Option<RemoteInventory>,
    /// Announce the signs to Home Assistant.
    pub home_assistant: Option<bool>,
    /// Send the hub what it needs beyond the usual topics: `true`, or its settings.
    pub hub: Option<TextOr<HubSpec>>,
    /// How often to set the signs' clocks, or `off`. By default 1h.
    pub clock_sync: Option<Interval>,
    /// How many rows of history to keep. By default 100000.
    pub history: Option<u32>,
    /// Further protocols: each name with the path of its profile.
    pub profiles: Option<BTreeMap<Name, String>>,
    pub variables: Option<BTreeMap<Name, Variable>>,
    /// Words, each with what `fit: shorten` may put in its place.
    pub abbreviations: Option<BTreeMap<String, Scalar>>,
    #[expect(dead_code, reason = "read one by one; here for the schema and for suggestions")]
    calendars: Option<BTreeMap<Name, CalendarOrDates>>,
    #[expect(dead_code, reason = "read by the content resolver; here for the schema and for suggestions")]
    playlists: Option<BTreeMap<Name, PlaylistSpec>>,
    /// Any key of a sign, for the signs that it applies to.
    #[expect(dead_code, reason = "read with each sign; here for the schema and for suggestions")]
    defaults: Option<SignSpec>,
    #[expect(dead_code, reason = "read one by one; here for the schema and for suggestions")]
    signs: Option<BTreeMap<Name, SignSpec>>,
    /// Sheets, each row of which becomes a sign.
    #[expect(dead_code, reason = "written out as `signs` first; here for the schema and for suggestions")]
    signs_from: Option<OneOrMany<SheetSpec>>,
}

/// A sheet, and the keys of the sign that each of its rows makes. Any value may name the row's columns in braces.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Sheet")]
#[expect(dead_code, reason = "for the schema")]
struct SheetSpec {
    /// A CSV file, from this file's folder.
    file: String,
    /// The sign's id, such as "{{shop}}-door".
    id: Scalar,
    /// An expression. A row for which it is false makes no sign.
    #[serde(rename = "if")]
    condition: Option<Scalar>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Sign")]
pub struct SignSpec {
    #[expect(dead_code, reason = "read first, since it decides what the other keys are")]
    protocol: Option<String>,
    /// A serial device, `tcp://host:port`, `rfc2217://host:port` or `virtual://name`.
    pub port: Option<Port>,
    /// Decimal, or hexadecimal after `0x`. For the built-in protocols, 0 is broadcast.
    pub address: Option<u16>,
    /// The agent that drives it. If one sign names an agent, all must.
    pub agent: Option<Name>,
    pub groups: Option<OneOrMany<Name>>,
    /// Values that its messages, and the topics of variables, can use in braces. They add to those of `defaults`.
    #[expect(dead_code, reason = "merged with those of the defaults")]
    vars: Option<BTreeMap<Name, Option<Scalar>>>,
    /// Messages that are alerts while their `if` and their `when` hold.
    #[expect(dead_code, reason = "read by the content resolver")]
    alerts: Option<Vec<MessageSpec>>,
    /// The name of a playlist, or a list of entries.
    #[expect(dead_code, reason = "read by the content resolver")]
    playlist: Option<TextOr<PlaylistSpec>>,
    /// Shown when nothing else is due.
    #[expect(dead_code, reason = "read by the content resolver")]
    fallback: Option<TextOr<MessageSpec>>,
    /// A message, with `after`: how long the broker must be gone before it shows.
    #[expect(dead_code, reason = "read by the content resolver")]
    broker_lost: Option<TextOr<MessageSpec>>,
    pub timezone: Option<Zone>,
    pub location: Option<Location>,
    pub locale: Option<Locale>,
    /// Levels in percent. The first entry that is due wins, and otherwise the level is 100.
    pub brightness: Option<OneOrMany<BrightnessSpec>>,
    pub baud: Option<NonZeroU32>,
    pub framing: Option<Framing>,
    /// Has the serial driver switch an RS-485 transceiver: the level of RTS while sending.
    pub rs485_rts: Option<Rts>,
    /// How long to wait for a reply, counted from the frame's last byte.
    pub reply_timeout: Option<Span>,
    /// Further attempts before the sign counts as offline. By default 2.
    pub retries: Option<u8>,
    /// False for a one-way cable.
    pub replies: Option<bool>,
    /// How often to resend the content, or `off`. A sign that cannot reply may have lost it in a power cut.
    pub refresh_interval: Option<Interval>,
    /// How long a sign that answers may stay silent before it is probed, or `off`. For most protocols 1m.
    pub probe_interval: Option<Interval>,
    pub rotation: Option<Rotation>,
    pub max_writes_per_day: Option<WriteLimit>,
    /// The guarded commands that it takes: `reset`, `set_address`, `raw`.
    pub allow: Option<OneOrMany<String>>,
}

/// The keys that every sign has.
pub(super) static COMMON_KEYS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let schema = schemars::schema_for!(SignSpec);
    schema
        .get("properties")
        .and_then(|keys| keys.as_object())
        .map(|keys| keys.keys().cloned().collect())
        .unwrap_or_default()
});

pub(super) fn is_common_key(key: &str) -> bool {
    COMMON_KEYS.iter().any(|name| name == key)
}

impl FromStr for Zone {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let wanted = word(text);
        let found = Self::named(text).or_else(|| Self::named(&Self::names().find(|name| word(name) == wanted)?));
        found.ok_or_else(|| {
            let near = |name: &String| {
                let name = word(name);
                name.ends_with(&format!("/{wanted}")) || strsim::damerau_levenshtein(&name, &wanted) <= 2
            };
            let example = Self::names().find(near).unwrap_or_else(|| "Europe/Rome".to_owned());
            Reason::InvalidValue
                .because(format!("unknown time zone `{text:.64}`; use an IANA name such as `{example}`"))
        })
    }
}

text_type!(Zone, {"type": "string", "description": "An IANA time zone, such as Europe/Rome"});

#[derive(Clone, Copy)]
pub struct WriteLimit(pub Option<u32>);

impl FromStr for WriteLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if word(text) == "unlimited" {
            return Ok(Self(None));
        }
        let limit = parse_integer(text, 1..=1_000_000).map_err(|error| format!("{error}, or `unlimited`"))?;
        Ok(Self(Some(limit as u32)))
    }
}

text_type!(WriteLimit, {"type": ["integer", "string"], "description": "Writes a day to memory that wears, or `unlimited`. By default 100."});
