//! Makes a family of a profile, and holds the bundled ones.

use std::sync::{Arc, OnceLock};

use super::{Family, VOCABULARY};
use crate::content::Kind;
use crate::input::Invalid;
use crate::protocol::profile::Profile;
use crate::protocol::profile::bundled::BUNDLED;
use crate::simulator;

/// Each is loaded when it is first asked for, so an agent that uses none pays nothing.
static LOADED: [OnceLock<Family>; BUNDLED.len()] = [const { OnceLock::new() }; BUNDLED.len()];

/// Style names that no built-in protocol has, for profiles to give codes to.
pub(super) fn further_style_names(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Color => &["blue", "cyan", "magenta", "white"],
        Kind::Font => &["large", "tall", "inverse", "underline"],
        Kind::Effect => &["auto", "roll_up", "roll_down"],
        Kind::Speed | Kind::Function | Kind::Icon => &[],
    }
}

pub fn bundled() -> impl Iterator<Item = &'static Family> + Clone {
    (0..BUNDLED.len()).map(bundled_at)
}

pub(super) fn bundled_at(index: usize) -> &'static Family {
    let (name, text) = BUNDLED[index];
    LOADED[index].get_or_init(|| Family::of_profile(name, text.as_bytes()).expect("the bundled profiles are valid"))
}

impl Family {
    /// An error's line is in `file`.
    pub fn of_profile(name: &str, file: &[u8]) -> Result<Self, Invalid> {
        let profile = Profile::load(file)?;
        profile.check_style_names(&VOCABULARY)?;
        let protocol = Arc::new(profile.protocol(name));
        Ok(Self { protocol, simulate: simulator::profile::simulate, eavesdrop: None, profile: Some(Arc::new(profile)) })
    }
}
