//! Notices a path that is written in another notation, such as JSONPath's, and says how to write it here.

use super::path::JsonPath;

/// `None` unless the path is all but certain never to match.
pub fn advice_on(path: &JsonPath) -> Option<String> {
    let text = path.to_string();
    let any_key = |is_foreign: fn(&str) -> bool| path.bare_keys().any(is_foreign);
    let is_range = |key: &str| key.contains([':', ',']) && !key.contains(char::is_alphabetic);
    Some(if any_key(|key| key.starts_with('?')) {
        let spelled = respell_filter(&text).unwrap_or_else(|| "metrics[name=Good].value".to_owned());
        format!("to choose an item by a value, write `{spelled:.120}`")
    } else if text.contains("{{") || text.starts_with("value_json") {
        let keys = text.trim_matches(['{', '}', ' ']).trim_start_matches("value_json").trim_start_matches('.');
        format!("a path is not a template; write `{:.120}`", keys.split('|').next().unwrap_or_default().trim())
    } else if text.starts_with('/') && text[1..].contains('/') {
        format!("its keys have dots between them, as in `{:.120}`", text.trim_start_matches('/').replace('/', "."))
    } else if text.starts_with("$..") {
        "it cannot search at any depth; name each key on the way, as in `rooms.hall.temperature`".to_owned()
    } else if any_key(|key| key == "*") || (text.contains('[') && path.bare_keys().any(is_range)) {
        "it gives one value; end it at the list, and use an expression such as `list[:3] | map(attribute='line')`"
            .to_owned()
    } else if text.contains('[') && any_key(|key| key.contains(['<', '>']) || key.contains("!=")) {
        "it chooses only by an equal value, as in `metrics[name=Good].value`; `selectattr` can compare".to_owned()
    } else if any_key(|key| key.contains(" | ") || key.ends_with("()")) {
        "it has no filters or functions; put those in an expression, as in {{ list | length }}".to_owned()
    } else if path.is_too_long() {
        "it has over 32 steps".to_owned()
    } else {
        return None;
    })
}

/// Rewrites `$.metrics[?(@.name=='Good')].value`.
fn respell_filter(path: &str) -> Option<String> {
    let (before, filter) = path.split_once("[?")?;
    let (filter, after) = filter.split_once(']')?;
    let (field, wanted) = filter.trim_matches(['(', ')', ' ']).split_once("==")?;
    let field = field.trim().trim_start_matches(['@', '.']);
    let wanted = wanted.trim_matches(['=', ' ', '\'', '"', '`']);
    let before = before.trim_start_matches(['$', '.']);
    (!filter.contains(['&', '|'])).then(|| format!("{before}[{field}={wanted}]{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advice(path: &str) -> Option<String> {
        advice_on(&path.parse().unwrap())
    }

    #[test]
    fn another_notation_gets_our_spelling() {
        for (path, ours) in [
            ("$.counts[?(@.name=='Bad')].value", "`counts[name=Bad].value`"),
            ("lots[?id == `7`].free", "`lots[id=7].free`"),
            ("lots[?(@.free > 0)]", "`metrics[name=Good].value`"),
            ("{{ value_json.a.b | int }}", "`a.b`"),
            ("/Siri/ServiceDelivery", "`Siri.ServiceDelivery`"),
            ("$..price", "name each key"),
            ("buses[*].line", "map(attribute"),
            ("buses[0:3]", "list[:3]"),
            ("lots[free>0].name", "equal value"),
            ("buses.length()", "no filters"),
        ] {
            assert!(advice(path).is_some_and(|advice| advice.contains(ours)), "{path}: {:?}", advice(path));
        }
        for path in ["a.0.b", "$.a[-1]", "a[name=Good].b", "a['?']", "a[*]", "1-0:1.8.0", "m3/h", "a[at=12:30]"] {
            assert_eq!(advice(path), None, "{path}");
        }
    }
}
