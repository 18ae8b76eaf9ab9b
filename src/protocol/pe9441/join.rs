//! Packs messages into as few pages as it can, and joins the messages of each page into one text.

use super::render::Body;
use crate::protocol::Item;
use crate::protocol::pack::pack;

/// Indexes into `items`. Pages, and the items in each, are in the rotation's order.
pub fn group_into_pages(items: &[Item<Body>], separator: usize, capacity: usize) -> Vec<Vec<usize>> {
    // Counting a separator with every text, a page has room for one separator more.
    let size = |item: &Item<Body>| if item.body.text.is_empty() { 0 } else { item.body.text.len() + separator };
    pack(items.iter().map(size).enumerate(), capacity + separator)
}

/// A page has one speed, so it takes the slowest that any of its messages asks for.
pub fn join<'a>(bodies: impl Iterator<Item = &'a Body> + Clone, separator: &[u8]) -> (Body, Option<String>) {
    let texts: Vec<&[u8]> = bodies.clone().map(|body| body.text.as_slice()).filter(|text| !text.is_empty()).collect();
    let speeds = bodies.filter_map(|body| body.speed);
    let (fastest, slowest) = (speeds.clone().min(), speeds.max());
    let warning = (fastest != slowest).then(|| "joined messages share the slowest of their speeds".to_owned());
    (Body { text: texts.join(separator), speed: slowest }, warning)
}
