//! A protocol as a command line names it: by its name, or by a profile's file.

use std::path::Path;

use serde_json::{Map, Value};

use crate::content::Name;
use crate::inventory::{self, Files};
use crate::registry::{self, Family};

pub struct ProtocolChoice {
    pub family: Family,
    /// The profile's file, as it was given.
    pub file: Option<String>,
}

impl ProtocolChoice {
    /// A known name wins over a file of that name, which can be written as `./NAME`.
    pub fn find(text: &str) -> Result<Self, String> {
        let path = Path::new(text);
        match registry::find(text) {
            Ok(family) => return Ok(Self { family: family.clone(), file: None }),
            Err(error) if !path.exists() && !text.contains(['/', '.']) => {
                return Err(format!("{error} (the file of a profile works here too)"));
            }
            Err(_) => {}
        }
        let stem = path.file_stem().and_then(|stem| stem.to_str()?.parse::<Name>().ok());
        let name =
            stem.filter(|name| registry::find_built_in(name).is_none()).unwrap_or_else(|| Name::known("profile"));
        let family = inventory::load_profile(&name, text, &Files::in_folder(Path::new("")));
        Ok(Self { family: family.map_err(|error| error.to_string())?, file: Some(text.to_owned()) })
    }

    /// The `profiles` section that an inventory needs to use it.
    pub fn profiles_section(&self) -> Map<String, Value> {
        self.file.iter().map(|file| (self.family.protocol.name.to_string(), file.as_str().into())).collect()
    }
}
