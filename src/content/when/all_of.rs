//! `all_of`: several `when`s that must hold at once. An entry has that form if its `include` has a `when` too.

use super::WindowSpec;
use crate::input::{Invalid, OneOrMany, Reason};

/// Returns the lists of windows of which each must have one that is open.
pub(super) fn groups(specs: &[WindowSpec]) -> Result<Vec<&[WindowSpec]>, Invalid> {
    let Some(parts) = specs.iter().find_map(|spec| spec.all_of.as_ref()) else { return Ok(vec![specs]) };
    if parts.is_empty() || specs != [WindowSpec { all_of: Some(parts.clone()), ..WindowSpec::default() }] {
        let cause = "`all_of` lists one `when` or more, and has no other key or window beside it";
        return Err(Reason::InvalidValue.because(cause));
    }
    let nested = parts.iter().map(|OneOrMany(specs)| groups(specs)).collect::<Result<Vec<_>, _>>()?;
    Ok(nested.concat())
}

#[cfg(test)]
mod tests {
    use chrono::{NaiveTime, Weekday};

    use super::*;
    use crate::content::{Values, When};
    use crate::input::Node;

    fn when(yaml: &str) -> Result<When, Invalid> {
        When::new(&Node::from_yaml(yaml.as_bytes())?.read::<OneOrMany<WindowSpec>>()?.0, &Values::new())
    }

    #[test]
    fn a_sign_that_keeps_its_own_schedule_gets_only_the_times_that_all_share() {
        let both = when("all_of: [[{days: mon}, {days: wed}], {from: '22:00', to: '02:00'}]").unwrap();
        let is_due =
            |day, hour| both.weekly(&Values::new()).unwrap().is_due(day, NaiveTime::from_hms_opt(hour, 0, 0).unwrap());
        let asked = [(Weekday::Mon, 1), (Weekday::Mon, 12), (Weekday::Tue, 1), (Weekday::Wed, 23)];
        assert_eq!(asked.map(|(day, hour)| is_due(day, hour)), [true, false, false, true]);
        assert!(both.to_string().ends_with(") and (daily 22:00-02:00)"), "{both}");
    }

    #[test]
    fn it_stands_alone() {
        for yaml in ["all_of: []", "all_of: [[]]", "{all_of: [{}], days: mon}", "[{all_of: [{}]}, {days: mon}]"] {
            assert!(when(yaml).is_err(), "{yaml}");
        }
    }
}
