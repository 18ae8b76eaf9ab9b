//! A sign's secret settings, such as an SNMP community, which may come from the box's environment or from a file on it.
//!
//! The inventory keeps them as they are written, so a rollout sends the name of a secret and not its value.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::secrets::{self, Secret};
use crate::content::{Name, Scalar};
use crate::input::{Field, Invalid, Node, Reason, Shape, Value};

/// Takes the place of a secret that is on another box.
const UNREAD: &str = "unread";

/// Which of this host's secrets an inventory may use.
#[derive(Clone, Copy)]
pub(super) enum SecretAccess<'a> {
    /// It is the host's own file.
    All,
    /// It is a remote one, and could otherwise send any secret to a port of its choice. These are `allowed_secrets`.
    Only(&'a [String]),
    /// It is being read at a desk, for other boxes.
    Nothing,
}

pub(super) struct SecretReader<'a> {
    pub access: SecretAccess<'a>,
    /// The paths of files start here.
    pub folder: &'a Path,
    /// The one that will run the inventory, and None at a desk.
    pub agent: Option<&'a Name>,
}

/// The key that is the other way of giving the same secret.
pub(super) fn alternative_key(key: &str, declared: &[Field]) -> Option<String> {
    let secrets = declared.iter().filter(|field| field.shape == Shape::Secret);
    secrets
        .map(|field| (field.name.to_string(), format!("{}_file", field.name)))
        .find_map(|(name, file)| if key == name { Some(file) } else { (key == file).then_some(name) })
}

impl SecretReader<'_> {
    /// Puts the value of each secret into `settings`. `owner` is the sign's `agent`.
    pub fn fill_in(&self, settings: &mut Node, declared: &[Field], owner: Option<&Name>) -> Result<(), Invalid> {
        let is_here =
            !matches!(self.access, SecretAccess::Nothing) && owner.is_none_or(|owner| Some(owner) == self.agent);
        for key in declared.iter().filter(|field| field.shape == Shape::Secret).map(|field| &*field.name) {
            let file_key = format!("{key}_file");
            let line = settings.line_of(if settings.get(key).is_some() { key } else { &file_key });
            let text_of = |key: &str| {
                let shapeless = || Reason::InvalidValue.because(format!("`{key}` is one text, as in \"${{NAME}}\""));
                settings.get(key).map(|node| node.text().ok_or_else(shapeless)).transpose()
            };
            let secret = self.read(key, text_of(key)?, text_of(&file_key)?, is_here).map_err(|error| error.at(line))?;
            if let Some(secret) = secret {
                settings.set(key, Node { value: Value::Text(secret.expose().to_owned()), line });
            }
        }
        Ok(())
    }

    fn read(
        &self,
        key: &str,
        inline: Option<&str>,
        file: Option<&str>,
        is_here: bool,
    ) -> Result<Option<Secret>, Invalid> {
        let forbidden = RefCell::new(file.filter(|file| is_here && !self.allows(file)).map(str::to_owned));
        let look_up = |name: &str| {
            let written = format!("${{{name}}}");
            if is_here && !self.allows(&written) {
                forbidden.replace(Some(written));
            } else if is_here {
                return std::env::var(name).ok();
            }
            Some(UNREAD.to_owned())
        };
        let inline =
            inline.map(|text| secrets::expand(text, &look_up)).transpose().map_err(|error| error.within(key))?;
        if let Some(name) = forbidden.into_inner() {
            let cause =
                format!("{key}: `{name:.80}` is not in this agent's `allowed_secrets`, under `remote_inventory`");
            return Err(Reason::NotAllowed.because(cause));
        }
        if !is_here && inline.is_none() {
            return Ok(None);
        }
        // A sign ignores a wrong secret without a word, so a stray space in the file would be hard to find.
        Secret::resolve_trimming(key, inline.map(Scalar), file.map(PathBuf::from), self.folder, str::trim)
            .map_err(|cause| Reason::InvalidValue.because(cause))
    }

    /// `name` is `${NAME}` for an environment variable, and otherwise the path of a file.
    fn allows(&self, name: &str) -> bool {
        let SecretAccess::Only(patterns) = self.access else { return true };
        let is_variable = |text: &str| text.starts_with("${");
        patterns.iter().any(|pattern| is_variable(pattern) == is_variable(name) && matches_name(pattern, name))
    }
}

/// `*` stands for any characters but `/`, and no name may climb with `..`.
pub(super) fn matches_name(pattern: &str, name: &str) -> bool {
    let options =
        MatchOptions { require_literal_separator: true, require_literal_leading_dot: true, case_sensitive: true };
    name.split('/').all(|part| part != "..")
        && (pattern == name || Pattern::new(pattern).is_ok_and(|glob| glob.matches_with(name, options)))
}

#[cfg(test)]
mod tests {
    use crate::inventory::{Document, Fleet, FleetInventory};

    const SIGN: &str = "protocol: ntcip, port: 'virtual://a'";

    /// The community of the first sign, in a folder with the file `hush.txt`.
    fn community(local: &str, remote: Option<&str>) -> Result<String, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("hush.txt"), "\u{feff}hush \r\n \r\n").unwrap();
        let (document, agent) =
            (Document { path: folder.path().join("f.yaml"), bytes: local.into() }, "box".parse().unwrap());
        let mut fleet =
            document.resolve_watching(Some(&agent), &mut Default::default()).map_err(|it| it.cause.with_line())?;
        if let Some(remote) = remote {
            fleet =
                document.resolve_with_remote(&fleet, remote.as_bytes(), &agent).map_err(|error| error.with_line())?;
        }
        Ok(fleet.signs[0].config.setup.settings.secret("community").unwrap().expose().to_owned())
    }

    fn signs(keys: &str) -> String {
        format!("signs: {{a: {{{SIGN}, {keys}}}}}")
    }

    #[test]
    fn a_community_comes_from_the_file_the_environment_or_another_file() {
        let path = std::env::var("CARGO_MANIFEST_DIR").unwrap();
        for (yaml, expected) in [
            (signs(""), "public"),
            (signs("community: 007"), "007"),
            (signs("community: '$${x}'"), "${x}"),
            (signs("community_file: hush.txt"), "hush"),
            (format!("defaults: {{community: other}}\n{}", signs("community_file: hush.txt")), "hush"),
            (format!("defaults: {{community_file: hush.txt}}\n{}", signs("community: own")), "own"),
            (signs("community: '${CARGO_MANIFEST_DIR}'"), &path),
        ] {
            assert_eq!(community(&yaml, None).as_deref(), Ok(expected), "{yaml}");
        }
    }

    #[test]
    fn mistakes_are_named_without_the_secret() {
        for (keys, cause) in [
            ("community: 'hush${SIGNFLEET_TEST_UNSET}'", "UNSET is not set"),
            ("community: hush, community_file: x", "not both"),
            ("community: [hush]", "is one text"),
            ("community: ''", "is empty"),
            ("community_file: missing", "cannot read missing"),
            (&format!("community: {}", "hush".repeat(70)), "over 255 bytes"),
        ] {
            let error = community(&signs(keys), None).unwrap_err();
            assert!(error.contains(cause) && !error.contains("hush"), "{keys}: {error}");
        }
        let fleet = Fleet::from_yaml(&signs("community: hush")).unwrap();
        let settings = serde_json::to_string(&fleet.signs[0].config.setup.settings).unwrap();
        assert!(!format!("{fleet:?} {settings}").contains("hush"));
    }

    #[test]
    fn a_remote_inventory_has_only_the_allowed_secrets() {
        let local =
            |allowed: &str| format!("remote_inventory: {{allowed_ports: 'virtual://*', {allowed}}}\nsigns: {{}}");
        let allowing = local("allowed_secrets: ['*.txt', '${CARGO_MANIFEST_*}']");
        assert_eq!(community(&allowing, Some(&signs("community_file: hush.txt"))).as_deref(), Ok("hush"));
        assert!(community(&allowing, Some(&signs("community: '${CARGO_MANIFEST_DIR}'"))).is_ok());
        assert_eq!(community(&local(""), Some(&signs("community: own"))).as_deref(), Ok("own"));
        for (local, keys) in [
            (&local(""), "community_file: hush.txt"),
            (&local(""), "community: '${SIGNFLEET_TEST_UNSET}'"),
            (&allowing, "community: 'x${CARGO_MANIFEST_DIR}${PATH}'"),
            (&allowing, "community_file: ../hush.txt"),
            (&allowing, "community_file: CARGO_MANIFEST_DIR"),
        ] {
            let error = community(local, Some(&signs(keys))).unwrap_err();
            assert!(error.contains("`allowed_secrets`"), "{keys}: {error}");
        }
    }

    #[test]
    fn neither_a_desk_nor_another_box_needs_the_secret_and_a_part_holds_only_its_name() {
        let yaml = format!(
            "signs: {{a: {{{SIGN}, agent: far, community_file: missing}}, \
             b: {{{SIGN}, agent: other, community: '${{SIGNFLEET_TEST_UNSET}}'}}}}"
        );
        assert!(community(&yaml, None).is_ok());
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, yaml).unwrap();
        let inventory = FleetInventory::load(file.path()).unwrap();
        for ((agent, part), written) in inventory.parts().unwrap().iter().zip(["missing", "${SIGNFLEET_TEST_UNSET}"]) {
            inventory.validate(agent, part).unwrap();
            assert!(
                crate::inventory::payload(&[], &part.content).contains(written) && part.content.get("files").is_none()
            );
        }
    }
}
