//! Shares messages out among as few pages as it can, and makes each share one text.

use std::cmp::Reverse;

use super::render::Body;
use crate::protocol::Item;

/// Indexes into `items`. Pages, and the items in each, are in the rotation's order.
pub fn share_out(items: &[Item<Body>], separator: usize, capacity: usize) -> Vec<Vec<usize>> {
    // Counting a separator with every text, a page has room for one separator more.
    let size = |index: &usize| match items[*index].body.text.len() {
        0 => 0,
        length => length + separator,
    };
    let first_fit = |order: &[usize]| {
        let mut pages: Vec<(usize, Vec<usize>)> = Vec::new();
        for index in order {
            match pages.iter_mut().find(|(used, _)| used + size(index) <= capacity + separator) {
                Some((used, page)) => {
                    *used += size(index);
                    page.push(*index);
                }
                None => pages.push((size(index), vec![*index])),
            }
        }
        pages.into_iter().map(|(_, page)| page).collect::<Vec<_>>()
    };
    let mut order: Vec<usize> = (0..items.len()).collect();
    let in_order = first_fit(&order);
    order.sort_by_key(|index| Reverse(size(index)));
    let mut longest_first = first_fit(&order);
    if in_order.len() <= longest_first.len() {
        return in_order;
    }
    longest_first.iter_mut().for_each(|page| page.sort_unstable());
    longest_first.sort();
    longest_first
}

/// A page has one speed, so it takes the slowest that any of its messages asks for.
pub fn join<'a>(bodies: impl Iterator<Item = &'a Body> + Clone, separator: &[u8]) -> (Body, Option<String>) {
    let texts: Vec<&[u8]> = bodies.clone().map(|body| body.text.as_slice()).filter(|text| !text.is_empty()).collect();
    let speeds = bodies.filter_map(|body| body.speed);
    let (fastest, slowest) = (speeds.clone().min(), speeds.max());
    let warning = (fastest != slowest).then(|| "joined messages share the slowest of their speeds".to_owned());
    (Body { text: texts.join(separator), speed: slowest }, warning)
}
