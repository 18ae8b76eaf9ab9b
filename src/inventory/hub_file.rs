//! The hub's own file.

use std::path::Path;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::http::HttpSpec;
use super::mqtt::MqttSpec;
use super::notify::{NotifySettings, ReceiverSpec};
use super::{Document, Error, FleetSpec, Http, Mqtt, Roster};
use crate::input::{Invalid, Node, Reason};

/// The settings of a signfleet hub.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "HubFile", deny_unknown_fields)]
pub struct HubFileSpec {
    /// The format of this file: 1.
    version: Option<u8>,
    mqtt: Option<MqttSpec>,
    http: Option<HttpSpec>,
    /// Who is told of problems.
    #[expect(dead_code, reason = "read one by one; here for the schema and for suggestions")]
    notify: Option<Vec<ReceiverSpec>>,
    /// A URL to fetch each minute while this process is healthy and has its broker.
    #[expect(dead_code, reason = "read with `notify`")]
    heartbeat: Option<String>,
    /// Where people reach the console, for the link in a notification.
    #[expect(dead_code, reason = "read with `notify`")]
    public_url: Option<String>,
}

/// A file of which only `mqtt`, `http` and the keys for notifications count. It may hold an inventory's other keys, of
/// which only the names of boxes and signs are used.
#[derive(Debug)]
pub struct HubFile {
    pub mqtt: Mqtt,
    pub http: Http,
    pub notify: Arc<NotifySettings>,
    pub roster: Roster,
    /// One for each key that only an agent acts on.
    pub warnings: Vec<String>,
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
        let roster = Roster::of(&root, folder);
        let warnings = super::unused::keys_that_a_hub_ignores(&root);
        root.split_off(|key| ["signs", "signs_from", "defaults", "playlists"].contains(&key));
        // Reading it as an inventory finds a mistyped key, which would otherwise be taken for an unused one.
        root.read::<FleetSpec>()?;
        let spec: HubFileSpec = root.read()?;
        if spec.version.is_some_and(|version| version != 1) {
            let cause = "this signfleet reads `version: 1`; upgrade it";
            return Err(Reason::Unsupported.because(cause).at(root.line_of("version")));
        }
        let mqtt = Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), folder)?;
        Ok(Self {
            roster,
            warnings,
            notify: NotifySettings::resolve(&root, &mqtt, folder)?.into(),
            mqtt,
            http: Http::resolve(spec.http.unwrap_or_default(), root.get("http"), folder)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hubs_file_needs_no_signs_and_has_its_typing_mistakes_named() {
        let load = |yaml: &str| HubFile::of(&Document { path: "hub.yaml".into(), bytes: yaml.into() });
        assert_eq!(load("http: {listen: '127.0.0.1:9'}").unwrap().http.listen.port(), 9);
        assert!(load("timezone: UTC\nsigns: {a: {protocol: ncomm}}").is_ok());
        assert!(load("htp: {}").unwrap_err().to_string().contains("did you mean `http`"));
    }
}
