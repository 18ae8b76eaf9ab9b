//! Packs messages into as few pages as it can, for signs that wear with each page written.

use std::cmp::Reverse;

/// `sizes` has the index and size of each item. Returns the indexes on each page. Filling pages in the given order
/// keeps them alike from one change to the next, so another packing is used only if it needs fewer pages.
pub fn pack(sizes: impl IntoIterator<Item = (usize, usize)>, capacity: usize) -> Vec<Vec<usize>> {
    let sizes: Vec<_> = sizes.into_iter().map(|(item, size)| (item, size.min(capacity))).collect();
    let mut pages: Vec<(usize, Vec<usize>)> = Vec::new();
    for &(item, size) in &sizes {
        match pages.iter_mut().find(|(used, _)| used + size <= capacity) {
            Some((used, page)) => {
                *used += size;
                page.push(item);
            }
            None => pages.push((size, vec![item])),
        }
    }
    let tighter = (pages.len() > 2).then(|| search(sizes, capacity)).filter(|found| found.len() < pages.len());
    tighter.unwrap_or_else(|| pages.into_iter().map(|(_, page)| page).collect())
}

/// As few pages as a bounded search finds, and never more than first-fit decreasing needs.
fn search(mut sizes: Vec<(usize, usize)>, capacity: usize) -> Vec<Vec<usize>> {
    const MOST_BACKTRACKS: u32 = 2000;
    sizes.sort_by_key(|(_, size)| Reverse(*size));
    let mut room = vec![capacity; sizes.iter().map(|(_, size)| size).sum::<usize>().div_ceil(capacity)];
    let mut placed: Vec<usize> = Vec::new();
    let (mut from, mut backtracks) = (0, 0);
    while let Some((_, size)) = sizes.get(placed.len()) {
        // Once a page has been tried, another with the same room can do no better.
        let untried = |page: &usize| from == 0 || room[*page] != room[from - 1];
        if let Some(page) = (from..room.len()).filter(untried).find(|page| room[*page] >= *size) {
            room[page] -= size;
            placed.push(page);
            from = 0;
        } else if let Some(page) = placed.pop_if(|_| backtracks < MOST_BACKTRACKS) {
            room[page] += sizes[placed.len()].1;
            from = page + 1;
            backtracks += 1;
        } else {
            // With the retreats spent, what remains is plain first-fit decreasing from the start.
            if backtracks == MOST_BACKTRACKS {
                backtracks += 1;
                placed.clear();
                room.fill(capacity);
            }
            room.push(capacity);
            from = 0;
        }
    }
    let mut pages = vec![Vec::new(); room.len()];
    for ((item, _), page) in sizes.iter().zip(placed) {
        pages[page].push(*item);
    }
    pages.retain(|page| !page.is_empty());
    for page in &mut pages {
        page.sort_unstable();
    }
    pages.sort_unstable();
    pages
}

#[cfg(test)]
mod tests {
    fn pack(sizes: &[usize]) -> Vec<Vec<usize>> {
        super::pack(sizes.iter().copied().enumerate(), 1020)
    }

    #[test]
    fn packing_beats_first_fit_and_always_ends() {
        assert_eq!(pack(&[510, 408, 306, 306, 306, 204]), [[0, 2, 5], [1, 3, 4]]);
        let sizes: Vec<usize> = (0..100).map(|index| 350 + index).collect();
        assert!(pack(&sizes).iter().map(Vec::len).eq([2; 50]));
    }

    #[test]
    fn the_given_order_wins_a_tie_and_empty_items_have_a_page() {
        assert_eq!(pack(&[300, 300, 700, 1020]), [vec![0, 1], vec![2], vec![3]]);
        assert_eq!(pack(&[0, 0]), [[0, 1]]);
    }
}
