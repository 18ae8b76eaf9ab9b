//! The part for a box of an earlier release, which rejects a key that it does not know, and shows an expression that it
//! does not know as typed.
//!
//! [`rewrite`] does at the desk what the box cannot. [`obstacles`] then holds the result against [`known`], which lists
//! what each release reads. So a key or a filter that is added later needs no change here to be noticed.

mod expressions;
mod known;
mod obstacles;
mod rewrite;
#[cfg(test)]
mod tests;

use super::hash::{hash_of_0_1, inventory_hash};
use super::sections::REMOTE_ONLY;
use super::{Fleet, Part, rename_images};
use crate::input::Node;

/// Both call themselves 0.1.0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Release {
    /// It knows no trial, no files and no expressions.
    First,
    /// The one that brought the hub.
    Second,
}

impl Part {
    /// The same part as that release can run it, with the hash that it will report. Otherwise, what stands in the way.
    pub fn for_release(&self, release: Release, fleet: &Fleet) -> Result<Self, Vec<String>> {
        let signs: Vec<_> = self.signs.iter().map(|index| &*fleet.signs[*index]).collect();
        let mut content = rewrite::without_vars(&self.content, &signs, &fleet.values);
        content = rewrite::without_unused(&content, release);
        if release == Release::First {
            // It reads an image only if that is written in place.
            let files = content.take("files").unwrap_or_default();
            content = rename_images(&content, &|name| Some(files.get(name)?.text()?.to_owned()));
        }
        let obstacles = obstacles::find(&content, &signs, &fleet.values, release);
        if !obstacles.is_empty() {
            return Err(obstacles);
        }
        Ok(Self { hash: hash_of_0_1(&content), content, signs: self.signs.clone() })
    }

    /// For a box of an earlier release, whose hash depends on the order of the keys. Takes the order of the document
    /// that the box has been sent, if that says the same.
    pub fn keep_order_of(&mut self, sent: &Node) {
        if inventory_hash(sent) == inventory_hash(&self.content) {
            self.content = sent.clone();
            self.content.split_off(|key| key != "files" && REMOTE_ONLY.contains(&key));
        }
        self.hash = hash_of_0_1(&self.content);
    }
}
