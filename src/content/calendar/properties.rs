//! Looks up the properties of an iCalendar component by name.

use icalendar::parser::{Component, Property};

pub fn value<'a>(component: &'a Component, name: &str) -> Option<&'a str> {
    properties(component, name).next().map(|property| property.val.as_str().trim())
}

pub fn properties<'a, 'text>(component: &'a Component<'text>, name: &str) -> impl Iterator<Item = &'a Property<'text>> {
    component.properties.iter().filter(move |property| property.name == name)
}
