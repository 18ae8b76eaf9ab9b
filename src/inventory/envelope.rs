//! The keys of a document on `fleet/set` that say how to apply it, apart from what it holds.

use std::time::Duration;

use super::hash::{hash_of_0_1, inventory_hash};
use super::parse;
use crate::input::{Invalid, Node, Reason, Span};

pub const LONGEST_TRIAL: Duration = Duration::from_secs(24 * 3600);
const LONGEST_LABEL: usize = 128;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Envelope {
    /// How long the agent watches the new inventory before it keeps it.
    pub trial: Option<Duration>,
    /// The rollout that the document is part of. Such a document is always retained.
    pub rollout: Option<String>,
    /// The document holds no inventory, and asks the agent to undo the one with this hash.
    pub undo: Option<String>,
}

impl Envelope {
    pub(super) fn read(root: &Node) -> Result<Self, Invalid> {
        let trial = root.get("trial").map(Node::read::<Span>).transpose().map_err(|error| error.within("trial"))?;
        if trial.is_some_and(|Span(length)| length > LONGEST_TRIAL) {
            return Err(Reason::OutOfRange
                .because("`trial` is out of range; use 24h at most")
                .at(root.line_of("trial")));
        }
        let undo = label(root, "undo")?;
        if undo.is_some() && root.get("signs").is_some() {
            let cause = "a document holds either `undo` or `signs`; remove one";
            return Err(Reason::InvalidValue.because(cause).at(root.line_of("undo")));
        }
        Ok(Self { trial: trial.map(|Span(length)| length), rollout: label(root, "rollout")?, undo })
    }
}

fn label(root: &Node, key: &str) -> Result<Option<String>, Invalid> {
    let text = root.get(key).map(Node::read::<String>).transpose().map_err(|error| error.within(key))?;
    if text.as_ref().is_some_and(|text| text.len() > LONGEST_LABEL) {
        return Err(Reason::TooLarge.because(format!("`{key}` is over {LONGEST_LABEL} bytes")).at(root.line_of(key)));
    }
    Ok(text)
}

/// A document on `fleet/set`, parsed but not resolved.
pub struct RemoteDocument {
    pub envelope: Envelope,
    pub root: Node,
}

impl RemoteDocument {
    pub fn parse(payload: &[u8]) -> Result<Self, Invalid> {
        let (root, _) = parse(payload)?;
        Ok(Self { envelope: Envelope::read(&root)?, root })
    }

    pub fn id(&self) -> Option<&str> {
        self.root.get("id")?.text()
    }

    /// The `inventory_hash` of an agent that runs it.
    pub fn hash(&self) -> String {
        inventory_hash(&self.root)
    }

    /// The same for an agent of 0.1.0.
    pub fn hash_of_0_1(&self) -> String {
        hash_of_0_1(&self.root)
    }
}
