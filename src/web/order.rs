//! The order in which names are listed.

use std::cmp::Ordering;

/// Orders names as people do, with `shop-2` before `shop-10`.
pub fn natural_order(left: &str, right: &str) -> Ordering {
    let (left, right) = (left.as_bytes(), right.as_bytes());
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    let digits = |name: &[u8]| name[common..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let is_within_number = common > 0 && left[common - 1].is_ascii_digit();
    // Where two numbers differ, the one with more digits is the greater.
    if is_within_number || (digits(left) > 0 && digits(right) > 0) {
        digits(left).cmp(&digits(right)).then_with(|| left.cmp(right))
    } else {
        left.cmp(right)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn numbers_in_names_are_ordered_by_value() {
        let ordered =
            ["a", "shop", "shop-1", "shop-1-b", "shop-1a", "shop-2", "shop-9-z", "shop-10", "shop-19", "shop-a"];
        let mut names = ordered;
        names.reverse();
        names.sort_by(|left, right| natural_order(left, right));
        assert_eq!(names, ordered);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: prop::test_runner::RngSeed::Fixed(16), ..Default::default() })]

        /// Sorting may panic on an order that is not total, and boxes choose the names.
        #[test]
        fn the_order_is_total(a in "[-019a]{0,4}", b in "[-019a]{0,4}", c in "[-019a]{0,4}") {
            prop_assert_eq!(natural_order(&a, &b), natural_order(&b, &a).reverse());
            if natural_order(&a, &b).is_le() && natural_order(&b, &c).is_le() {
                prop_assert!(natural_order(&a, &c).is_le());
            }
        }
    }
}
