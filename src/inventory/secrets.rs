//! Passwords and tokens, and the environment variables that bring them.

use std::path::{Path, PathBuf};

use crate::content::Scalar;
pub use crate::input::Secret;
use crate::input::{Invalid, Node, Reason, Value};

impl Secret {
    pub(super) fn resolve(
        key: &str,
        inline: Option<Scalar>,
        file: Option<PathBuf>,
        folder: &Path,
    ) -> Result<Option<Self>, String> {
        Self::resolve_trimming(key, inline, file, folder, |text| text.trim_end_matches(['\r', '\n']))
    }

    /// `trim` picks the secret out of the file's text.
    pub(super) fn resolve_trimming(
        key: &str,
        inline: Option<Scalar>,
        file: Option<PathBuf>,
        folder: &Path,
        trim: fn(&str) -> &str,
    ) -> Result<Option<Self>, String> {
        let secret = match (inline, file) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err(format!("give `{key}` or `{key}_file`, not both")),
            (Some(Scalar(secret)), None) => secret,
            (None, Some(file)) => {
                let text = std::fs::read_to_string(folder.join(&file));
                let text = text.map_err(|error| format!("{key}_file: cannot read {}: {error}", file.display()))?;
                trim(text.trim_start_matches('\u{feff}')).to_owned()
            }
        };
        if secret.is_empty() {
            Err(format!("the {key} is empty; set one, or remove the key"))
        } else {
            Ok(Some(Self::new(secret)))
        }
    }
}

/// Replaces `${NAME}` under `mqtt`, `http` and the keys for notifications. `$${` stands for `${`.
pub(super) fn expand_environment(root: &mut Node, lookup: &dyn Fn(&str) -> Option<String>) -> Result<(), Invalid> {
    let Value::Map(sections) = &mut root.value else { return Ok(()) };
    for (key, section) in sections.iter_mut() {
        if super::sections::is_service(key) {
            expand_node(section, lookup)?;
        }
    }
    Ok(())
}

/// Replaces each `${NAME}` in one text from this process's environment.
pub fn expand_variables(text: &str) -> Result<String, Invalid> {
    expand(text, &|name| std::env::var(name).ok())
}

fn expand_node(node: &mut Node, lookup: &dyn Fn(&str) -> Option<String>) -> Result<(), Invalid> {
    match &mut node.value {
        Value::Null => {}
        Value::Text(text) => *text = expand(text, lookup).map_err(|error| error.at(node.line))?,
        Value::List(items) => {
            for item in items.iter_mut() {
                expand_node(item, lookup)?;
            }
        }
        Value::Map(entries) => {
            for (_, value) in entries.iter_mut() {
                expand_node(value, lookup)?;
            }
        }
    }
    Ok(())
}

pub(super) fn expand(mut text: &str, lookup: &dyn Fn(&str) -> Option<String>) -> Result<String, Invalid> {
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        expanded += before;
        let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        text = match after.split_once('}').filter(|(name, _)| is_name(name)) {
            _ if before.ends_with('$') => {
                expanded.push('{');
                after
            }
            Some((name, rest)) => {
                let unset =
                    || Reason::MissingField.because(format!("the environment variable {name} is not set; set it"));
                expanded += &lookup(name).ok_or_else(unset)?;
                rest
            }
            None => {
                return Err(
                    Reason::InvalidValue.because("`${` starts no ${NAME}; write `$${` for the characters themselves")
                );
            }
        };
    }
    Ok(expanded + text)
}
