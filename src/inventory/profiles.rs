//! The `profiles` section: protocols that the inventory brings in files of their own.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::Files;
use super::spec::is_common_key;
use crate::content::Name;
use crate::input::{Invalid, Node, Reason, suggest};
use crate::protocol::Protocol;
use crate::registry::{self, Family};

const MAX_PROFILES: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Profiles(BTreeMap<Name, Family>);

/// `path` is spelled as in the inventory. An error's message starts with that path and the line in the profile.
pub fn load_profile(name: &Name, path: &str, files: &Files) -> Result<Family, Invalid> {
    let family = Family::of_profile(name, &files.read_and_watch("profile", path)?).and_then(|family| {
        let mut settings = family.profile.iter().flat_map(|profile| profile.setting_names());
        if let Some((name, line)) = settings.find(|(name, _)| is_common_key(name)) {
            let cause = format!("every sign has the key `{name}`; give this setting another name");
            return Err(Reason::InvalidName.because(cause).at(line));
        }
        drop(settings);
        Ok(family)
    });
    family.map_err(|error| {
        let line = error.line.map(|line| format!(":{line}")).unwrap_or_default();
        error.reason.because(format!("{path:.200}{line}: {error}"))
    })
}

impl Profiles {
    /// Adds the profiles of a `profiles` section. `section` is its node, for the lines.
    pub(super) fn add(
        &mut self,
        paths: &BTreeMap<Name, String>,
        section: Option<&Node>,
        files: &Files,
    ) -> Result<(), Invalid> {
        if paths.len() > MAX_PROFILES {
            let cause = format!("there are over {MAX_PROFILES} profiles; remove some");
            return Err(Reason::TooMany.because(cause).at(section.and_then(|section| section.line)));
        }
        for (name, path) in paths {
            let family = match registry::find_built_in(name) {
                Some(_) => Err(Reason::InvalidName.because("a built-in protocol has this name; choose another")),
                None => load_profile(name, path, files),
            };
            let line = section.and_then(|section| section.line_of(name));
            self.0.insert(name.clone(), family.map_err(|error| error.within(format!("profile {name}")).at(line))?);
        }
        Ok(())
    }

    /// What `protocol: NAME` means. The inventory's own profile wins over a bundled one, so that
    /// bundling a new profile never changes an inventory that works.
    pub(super) fn find(&self, name: &str) -> Result<&Family, Invalid> {
        if let Some(family) = self.0.get(name.trim()) {
            return Ok(family);
        }
        registry::find(name)
            .map_err(|error| error.reason.because(format!("unknown protocol {}", suggest(name, self.names()))))
    }

    /// The names of all protocols that a sign can have.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name).chain(registry::names().map(|name| -> &str { name }))
    }

    /// All protocols that a sign can have. The bundled profiles come last, since each is loaded when it is reached.
    pub(super) fn protocols(&self) -> impl Iterator<Item = &Protocol> + Clone {
        self.0.values().map(|family| &*family.protocol).chain(registry::all().map(|family| &*family.protocol))
    }

    /// An inventory's hash, changed by what its profiles' files hold. Without profiles it stays as it is.
    pub(super) fn extend_hash(&self, hash: String) -> String {
        if self.0.is_empty() {
            return hash;
        }
        let mut digest = Sha256::new_with_prefix(hash);
        for profile in self.0.values().filter_map(|family| family.profile.as_ref()) {
            digest.update(&profile.digest);
        }
        hex::encode(&digest.finalize()[..8])
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::inventory::{Error, Fleet};
    use crate::registry::Family;

    const BOARD: &str = "addresses: {from: 0, to: 999, broadcast: 65535}
settings: {line: {from: 1, to: 4, default: 1}}
replies: {success: ACK}
operations: {show: [{number: address, size: 2}, {number: line}, text]}";

    fn load(profile: &str, rest: &str) -> Result<Fleet, Error> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("board.yaml"), profile).unwrap();
        std::fs::write(folder.path().join("fleet.yaml"), format!("profiles:\n  board: board.yaml\n{rest}")).unwrap();
        Fleet::load(&folder.path().join("fleet.yaml"))
    }

    fn line(addresses: &[u32]) -> String {
        let signs = addresses.iter().map(|address| format!("\n  s{address}: {{address: {address}}}"));
        format!("defaults: {{protocol: board, port: /dev/x, line: 2}}\nsigns:{}", signs.collect::<String>())
    }

    #[test]
    fn addresses_have_two_bytes_and_only_the_profiles_broadcast_is_one() {
        let fleet = load(BOARD, &line(&[0, 999])).unwrap();
        assert!(fleet.signs.iter().all(|sign| sign.config.setup.replies));
        assert_eq!(fleet.signs[1].config.setup.address.0, 999);
        assert!(!load(BOARD, &line(&[65535])).unwrap().signs[0].config.setup.replies);
        for (addresses, cause) in [(&[1000][..], "use 0 to 999, or 65535"), (&[1, 65535], "65535 is broadcast")] {
            let error = load(BOARD, &line(addresses)).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_mistake_names_the_line_in_both_files() {
        for (profile, rest, expected) in [
            (BOARD.replace("ACK", "AKC"), "signs: {}", "fleet.yaml:2: profile board: board.yaml:3: "),
            (BOARD.replace("line", "port"), "signs: {}", "board.yaml:2: every sign has the key `port`"),
            (BOARD.to_owned(), "  alpha: board.yaml\nsigns: {}", "fleet.yaml:3: profile alpha: a built-in"),
            (BOARD.to_owned(), "  other: lost.yaml\nsigns: {}", "cannot read the profile"),
            (BOARD.to_owned(), "signs: {a: {protocol: bord}}", "did you mean `board`"),
            (BOARD.to_owned(), "signs: {a: {protocol: board, port: /dev/x, address: 1, line: 5}}", "use 1 to 4"),
        ] {
            let error = load(&profile, rest).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    fn a_file_may_take_a_bundled_name() {
        let fleet = load(BOARD, "  modbus: board.yaml\nsigns: {a: {protocol: modbus, port: /dev/x, address: 500}}");
        assert_eq!(fleet.unwrap().signs[0].config.setup.address.0, 500);
    }

    #[test]
    fn an_edit_to_the_frames_changes_the_hash_and_the_setup_but_not_the_table() {
        let [before, after] =
            [BOARD.to_owned(), BOARD.replace("text]", "text, CR]")].map(|it| load(&it, &line(&[1])).unwrap());
        let (old, new) = (&before.signs[0].config, &after.signs[0].config);
        assert!(before.hash != after.hash && old.setup != new.setup);
        assert!(old.hardware == new.hardware && old.protocol == new.protocol);
    }

    #[test]
    fn an_edit_to_the_facts_changes_the_table() {
        let protocol = |profile: &str| load(profile, &line(&[1])).unwrap().signs[0].config.protocol.clone();
        for (old, new) in [("to: 4", "to: 5"), ("default: 1", "default: 2"), ("replies: {success: ACK}", "")] {
            assert_ne!(protocol(BOARD), protocol(&BOARD.replace(old, new)), "{old}");
        }
    }

    #[test]
    fn any_number_of_different_profiles_can_be_loaded_one_after_another() {
        for version in 1..=10_000 {
            let profile = BOARD.replace("line", &format!("line{version}"));
            let family = Family::of_profile("board", profile.as_bytes()).unwrap();
            assert_eq!(family.protocol.settings[0].name, format!("line{version}"));
        }
    }

    #[test]
    fn a_profile_and_its_table_are_freed_with_their_inventory() {
        let fleet = load(BOARD, &line(&[1, 2])).unwrap();
        let family = &fleet.signs[0].family;
        let protocol = Arc::downgrade(&family.protocol);
        let profile = Arc::downgrade(family.profile.as_ref().unwrap());
        drop(fleet);
        assert!(protocol.upgrade().is_none() && profile.upgrade().is_none());
    }
}
