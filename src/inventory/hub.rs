//! The hub's own file, and the `hub` key with which an agent opts in to it.

use std::path::Path;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::http::HttpSpec;
use super::mqtt::MqttSpec;
use super::{Document, Error, FleetSpec, Http, Mqtt};
use crate::input::{Invalid, Node, Reason, Span, TextOr, Value};

const DEFAULT_REPORT_EVERY: Duration = Duration::from_secs(15 * 60);
const SHORTEST_REPORT_EVERY: Duration = Duration::from_secs(1);

/// What an agent that has opted in sends to the hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HubSettings {
    pub report_every: Duration,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Hub")]
pub struct HubSpec {
    /// How often the hub gets this agent's totals. By default 15m.
    report_every: Option<Span>,
}

impl HubSettings {
    pub(super) fn resolve(spec: Option<TextOr<HubSpec>>, line: Option<u32>) -> Result<Option<Self>, Invalid> {
        let place = |error: Invalid| error.within("hub").at(line);
        let report_every = match spec {
            None => return Ok(None),
            Some(TextOr::Text(flag)) => match Node::from(Value::Text(flag)).read::<bool>().map_err(place)? {
                true => DEFAULT_REPORT_EVERY,
                false => return Ok(None),
            },
            Some(TextOr::Full(spec)) => spec.report_every.map_or(DEFAULT_REPORT_EVERY, |span| span.0),
        };
        if report_every < SHORTEST_REPORT_EVERY {
            return Err(place(Reason::OutOfRange.because("`report_every` is out of range; use 1s or more")));
        }
        Ok(Some(Self { report_every }))
    }
}

/// The settings of a signfleet hub.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "HubFile", deny_unknown_fields)]
pub struct HubFileSpec {
    /// The format of this file: 1.
    version: Option<u8>,
    mqtt: Option<MqttSpec>,
    http: Option<HttpSpec>,
}

/// A file of which only `mqtt` and `http` count. It may hold an inventory's other keys, which are not used.
#[derive(Debug)]
pub struct HubFile {
    pub mqtt: Mqtt,
    pub http: Http,
}

impl HubFile {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::of(&Document::read(path)?)
    }

    pub fn of(document: &Document) -> Result<Self, Error> {
        let resolved = document.tree().and_then(|root| Self::resolve(root, document.folder()));
        resolved.map_err(|cause| Error { path: document.path.clone(), cause })
    }

    fn resolve(mut root: Node, folder: &Path) -> Result<Self, Invalid> {
        root.split_off(|key| ["signs", "defaults", "playlists"].contains(&key));
        // Reading it as an inventory finds a mistyped key, which would otherwise be taken for an unused one.
        root.read::<FleetSpec>()?;
        let spec: HubFileSpec = root.read()?;
        if spec.version.is_some_and(|version| version != 1) {
            let cause = "this signfleet reads `version: 1`; upgrade it";
            return Err(Reason::Unsupported.because(cause).at(root.line_of("version")));
        }
        Ok(Self {
            mqtt: Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), folder)?,
            http: Http::resolve(spec.http.unwrap_or_default(), root.get("http"), folder)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;

    #[test]
    fn an_agent_opts_in_with_a_flag_or_an_interval() {
        let seconds = |line: &str| {
            let fleet = Fleet::from_yaml(&format!("signs: {{}}\n{line}")).map_err(|error| error.to_string());
            fleet.map(|fleet| fleet.hub.map(|hub| hub.report_every.as_secs()))
        };
        assert_eq!(seconds(""), Ok(None));
        assert_eq!(seconds("hub: false"), Ok(None));
        assert_eq!(seconds("hub: true"), Ok(Some(900)));
        assert_eq!(seconds("hub: {}"), Ok(Some(900)));
        assert_eq!(seconds("hub: {report_every: 1m}"), Ok(Some(60)));
        for (line, cause) in [
            ("hub: maybe", "neither true nor false"),
            ("hub: {report_every: 10ms}", "1s or more"),
            ("hub: {report_evry: 1m}", "did you mean `report_every`"),
        ] {
            let error = seconds(line).unwrap_err();
            assert!(error.starts_with("fleet.yaml:2") && error.contains(cause), "{error}");
        }
    }

    #[test]
    fn the_hubs_file_needs_no_signs_and_has_its_typing_mistakes_named() {
        let load = |yaml: &str| HubFile::of(&Document { path: "hub.yaml".into(), bytes: yaml.into() });
        assert_eq!(load("http: {listen: '127.0.0.1:9'}").unwrap().http.listen.port(), 9);
        assert!(load("timezone: UTC\nsigns: {a: {protocol: ncomm}}").is_ok());
        assert!(load("htp: {}").unwrap_err().to_string().contains("did you mean `http`"));
    }
}
