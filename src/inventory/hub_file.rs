//! The hub's own file.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::forms::{Form, FormSpec};
use super::http::HttpSpec;
use super::mqtt::MqttSpec;
use super::notify::{NotifySettings, ReceiverSpec};
use super::scenes::{Scene, SceneSpec};
use super::{Document, Error, FleetSpec, Http, Mqtt, Roster, host_zone};
use crate::content::Name;
use crate::input::{Invalid, Node, Reason, suggest};
use crate::zone::Zone;

/// The keys that no inventory has.
pub(super) const OWN_SECTIONS: [&str; 2] = ["forms", "scenes"];

/// The settings of a signfleet hub.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "HubFile", deny_unknown_fields)]
pub struct HubFileSpec {
    /// The format of this file: 1.
    version: Option<u8>,
    mqtt: Option<MqttSpec>,
    http: Option<HttpSpec>,
    /// Messages with blanks for staff to fill in, by name.
    #[expect(dead_code, reason = "read one by one; here for the schema")]
    forms: Option<BTreeMap<Name, FormSpec>>,
    /// Messages for many signs that are put in force as one, by name.
    #[expect(dead_code, reason = "read one by one; here for the schema")]
    scenes: Option<BTreeMap<Name, SceneSpec>>,
    /// The zone of a form's `ends` on a box of 0.1.0. By default the host's.
    timezone: Option<Zone>,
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

/// A file of which only `mqtt`, `http`, `forms`, `scenes` and the keys for notifications count. It may hold an inventory's other keys, of
/// which only the names of boxes and signs are used.
#[derive(Debug)]
pub struct HubFile {
    pub mqtt: Mqtt,
    pub http: Http,
    pub notify: Arc<NotifySettings>,
    pub roster: Roster,
    /// One for each key that only an agent acts on.
    pub warnings: Vec<String>,
    /// In the file's order, as the scenes are.
    pub forms: Arc<[Form]>,
    pub scenes: Arc<[Scene]>,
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
        let own = root.split_off(|key| OWN_SECTIONS.contains(&key));
        let is_near_own = |key: &str| OWN_SECTIONS.iter().any(|own| strsim::damerau_levenshtein(own, key) <= 1);
        if let Some((key, node)) = root.entries().iter().find(|(key, _)| is_near_own(key)) {
            return Err(Invalid::unknown_key(key, OWN_SECTIONS).at(node.line));
        }
        // Reading it as an inventory finds a mistyped key, which would otherwise be taken for an unused one.
        root.read::<FleetSpec>()?;
        let spec: HubFileSpec = root.read()?;
        if spec.version.is_some_and(|version| version != 1) {
            let cause = "this signfleet reads `version: 1`; upgrade it";
            return Err(Reason::Unsupported.because(cause).at(root.line_of("version")));
        }
        let mqtt = Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), folder)?;
        let http = Http::resolve(spec.http.unwrap_or_default(), root.get("http"), folder)?;
        let zone = spec.timezone.unwrap_or_else(host_zone);
        let forms = read_section(&own, "forms", |name, node| Form::resolve(name, node, &zone))?;
        check_forms_exist(&http, &forms, root.get("http"))?;
        Ok(Self {
            forms,
            scenes: read_section(&own, "scenes", Scene::resolve)?,
            roster,
            warnings,
            notify: NotifySettings::resolve(&root, &mqtt, folder)?.into(),
            mqtt,
            http,
        })
    }
}

fn read_section<T>(
    root: &Node,
    key: &str,
    resolve: impl Fn(Name, &Node) -> Result<T, Invalid>,
) -> Result<Arc<[T]>, Invalid> {
    let Some(section) = root.get(key) else { return Ok(Arc::default()) };
    section.read::<BTreeMap<Name, serde::de::IgnoredAny>>().map_err(|error| error.within(key))?;
    let read = |(name, node): &(String, Node)| {
        resolve(name.parse()?, node).map_err(|error| error.within(name).within(key).at(node.line))
    };
    section.entries().iter().map(read).collect()
}

fn check_forms_exist(http: &Http, forms: &[Form], node: Option<&Node>) -> Result<(), Invalid> {
    let users = http.users.iter().map(|user| (&*user.name, &**user, node.and_then(|http| http.get("users"))));
    let roles = http.proxy_auth.iter().flat_map(|proxy| &proxy.roles);
    let roles = roles.map(|(group, user)| (&**group, user, node.and_then(|http| http.get("proxy_auth")?.get("roles"))));
    for (name, user, section) in users.chain(roles) {
        if let Some(unknown) = user.forms.iter().flatten().find(|name| forms.iter().all(|form| form.name != **name)) {
            let cause = format!("there is no form {}", suggest(unknown, forms.iter().map(|form| &*form.name)));
            let line = section.and_then(|section| section.line_of(name));
            return Err(Reason::UnknownName.because(cause).within(format!("http: {name:.64}")).at(line));
        }
    }
    Ok(())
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
        for (yaml, error) in [
            ("scene: {}", "hub.yaml:1: unknown key `scene`; did you mean `scenes`"),
            ("forms: [offer]", "hub.yaml:1: forms: "),
            ("forms:\n  offer:\n    message: x\n    ends: late", "hub.yaml:4: forms: offer: ends: "),
            ("scenes:\n  match:\n    messages:\n      north: x", "hub.yaml:4: scenes: match: north: "),
            ("http:\n  users:\n    a: {role: editor, token: a, forms: b}", "hub.yaml:3: http: a: there is no form `b`"),
        ] {
            let found = load(yaml).unwrap_err().to_string();
            assert!(found.starts_with(error), "{found}");
        }
    }
}
