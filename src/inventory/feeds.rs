//! The rules for feeds that depend on whose inventory names them: the box's own file, or a remote one.
//!
//! A `${NAME}` stays as it is written until the feed is fetched, so no secret from the environment is in a [`Fleet`] or
//! in its hash.

use std::collections::BTreeMap;

use super::{AllowedUrls, Fleet, expand_variables};
use crate::content::{Feed, Name, Private, Template, Values, check_header, parse_url};
use crate::input::{Invalid, Node, Reason, Value};

/// Yields each variable and calendar that has a `url`, as it is written.
fn written(root: &Node) -> impl Iterator<Item = (&String, &Node)> {
    let all = ["variables", "calendars"].into_iter().filter_map(|section| root.get(section)).flat_map(Node::entries);
    all.filter(|(_, node)| node.get("url").is_some()).map(|entry| (&entry.0, &entry.1))
}

fn texts(feed: &Node) -> impl Iterator<Item = (Option<&str>, &str)> {
    let headers = feed.get("headers").map(Node::entries).unwrap_or_default();
    let headers = headers.iter().filter_map(|(name, value)| Some((Some(name.as_str()), value.text()?)));
    feed.get("url").and_then(Node::text).map(|url| (None, url)).into_iter().chain(headers)
}

fn locate(error: Invalid, name: &str, feed: &Node) -> Invalid {
    error.within(format!("{name:.80}")).at(feed.line)
}

/// The usual error for a wrong shape would repeat the value, which may be a secret.
pub(super) fn check_shapes(root: &Node) -> Result<(), Invalid> {
    for (name, feed) in written(root) {
        let Some(headers) = feed.get("headers") else { continue };
        if !matches!(headers.value, Value::Map(_)) || headers.entries().iter().any(|(_, it)| it.text().is_none()) {
            let cause = "`headers` maps each name to its value, as in {X-Api-Key: \"${API_KEY}\"}";
            return Err(locate(Reason::InvalidValue.because(cause), name, headers));
        }
    }
    Ok(())
}

/// For the box's own file: each `${NAME}` must be set, and must leave a valid URL or header.
pub(super) fn check_environment(root: &Node) -> Result<(), Invalid> {
    for (name, feed) in written(root) {
        for (header, text) in texts(feed).filter(|(_, text)| text.contains("${")) {
            let checked = expand_variables(text).and_then(|text| match header {
                Some(header) => check_header(header, text.trim()),
                None if text.contains("{{") => Ok(()),
                None => parse_url(text.trim()).map(drop),
            });
            checked.map_err(|error| locate(error, name, feed))?;
        }
    }
    Ok(())
}

/// A remote inventory could otherwise send the box's secrets to a server of its choice.
pub(super) fn refuse_environment(remote: &Node) -> Result<(), Invalid> {
    match written(remote).find(|(_, feed)| texts(feed).any(|(_, text)| text.contains("${"))) {
        Some((name, feed)) => {
            let cause = "only a box's own file can use `${NAME}`; in a remote inventory, write the value itself";
            Err(locate(Reason::NotAllowed.because(cause), name, feed))
        }
        None => Ok(()),
    }
}

/// `fleet` is what `remote` resolved to, so each sign's own URL is checked too.
pub(super) fn check_allowed(fleet: &Fleet, remote: &Node, allowed: &AllowedUrls) -> Result<(), Invalid> {
    let is_allowed = |feed: &Feed| parse_url(&feed.url.0).is_ok_and(|url| allowed.allows(&url));
    let Some((name, _)) = fleet.feeds().find(|(_, feed)| !is_allowed(feed)) else { return Ok(()) };
    let name = fleet.variables.get(name).map_or(name, |variable| variable.written_name(name));
    let line = written(remote).find(|(own, _)| **own == **name).and_then(|(_, feed)| feed.line);
    let cause = format!("{name}: its `url` is not in this agent's `allowed_urls`, under `remote_inventory`");
    Err(Reason::NotAllowed.because(cause).at(line))
}

/// Fills in a sign's vars. Each is escaped, so that it cannot add a folder, a parameter or a `${NAME}`.
pub(super) fn url_for_sign(template: &Template, values: &Values) -> Result<Private, Invalid> {
    let escape = |value: &str| {
        if matches!(value, "." | "..") {
            return Err(Reason::InvalidValue.because(format!("`{value}` cannot stand in a URL")));
        }
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        let escaped = |byte: u8| if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") };
        Ok(value.bytes().map(escaped).collect())
    };
    template.expand_escaped(values, escape).map(Private)
}

impl Fleet {
    /// Each variable and calendar that is followed on the web, with its feed. A sign's copy of a variable counts by itself.
    pub fn feeds(&self) -> impl Iterator<Item = (&Name, Feed)> {
        let of_variables = self.variables.iter().filter_map(|(name, variable)| Some((name, variable.feed()?)));
        of_variables.chain(self.calendar_feeds.iter().map(|(name, feed)| (name, feed.clone())))
    }

    /// Each calendar that is followed, with its topic or the key of its feed.
    pub fn calendar_sources(&self) -> BTreeMap<Name, String> {
        let feeds = self.calendar_feeds.iter().map(|(name, feed)| (name.clone(), feed.key()));
        feeds.chain(self.calendar_topics.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::inventory::{Document, Fleet};

    const SIGN: &str = "signs: {a: {protocol: ncomm, port: 'virtual://a', vars: {stop: 'A/b?c=${D} é'}}}";

    fn local(variable: &str) -> Result<Fleet, String> {
        Fleet::from_yaml(&format!("variables:\n  v: {variable}\n{SIGN}")).map_err(|error| error.to_string())
    }

    fn remote(allowed: &str, variable: &str) -> Result<Fleet, String> {
        let own = format!("remote_inventory: {{allowed_ports: 'virtual://*', {allowed}}}\nsigns: {{}}");
        let document = Document { path: "fleet.yaml".into(), bytes: own.into() };
        let payload = format!("variables:\n  v: {variable}\n{SIGN}");
        let fleet =
            document.resolve_with_remote(&document.resolve().unwrap(), payload.as_bytes(), &"box".parse().unwrap());
        fleet.map_err(|error| error.with_line())
    }

    #[test]
    fn mistakes_are_named_without_the_secret() {
        for (variable, cause) in [
            ("{topic: t, url: 'https://a.example/hush'}", "either `topic` or `url`"),
            ("{path: a}", "either `topic` or `url`"),
            ("{topic: t, every: 1s}", "only with `url`"),
            ("{url: 'file:///hush'}", "must start with https://"),
            ("{url: 'https://a.example:hush/'}", "not a URL"),
            ("{url: 'https://a.example', every: 1ms}", "`every` is out of range"),
            ("{url: 'https://a.example', headers: Bearer hush}", "`headers` maps"),
            ("{url: 'https://a.example', headers: {'Bearer hush': x}}", "only letters"),
            ("{url: 'https://a.example', headers: {X-Key: \"hush\\nHost: b\"}}", "one line"),
            ("{url: 'https://a.example', headers: {X-Key: 'hush${SIGNFLEET_TEST_UNSET}'}}", "UNSET is not set"),
            ("{url: '{{stop}}/hush'}", "must start with https://"),
            ("{url: 'https://a.example/hush/{{stp}}'}", "did you mean `stop`"),
            ("{url: \"https://a.example/hush/{{ '..' }}/x\"}", "cannot stand in a URL"),
        ] {
            let error = local(variable).unwrap_err();
            assert!(error.contains(cause) && !error.contains("hush"), "{variable}: {error}");
        }
        assert!(
            !format!("{:?}", local("{url: 'https://a.example/hush', headers: {K: hush}}").unwrap()).contains("hush")
        );
    }

    #[test]
    fn what_cannot_be_meant_is_warned_of() {
        for (variable, warning) in [
            ("{url: 'https://a.example', every: 1m, stale_after: 1m}", "go stale between fetches"),
            ("{topic: t, timestamp: at}", "without `stale_after`"),
            ("{topic: t, path: \"m[?(@.name=='Good')].value\"}", "`m[name=Good].value`"),
        ] {
            let warnings = local(variable).unwrap().warnings.concat();
            assert!(warnings.starts_with("line 2: v: ") && warnings.contains(warning), "{warnings}");
        }
    }

    #[test]
    fn a_var_stays_text_in_a_url() {
        let fleet = local("{url: 'https://a.example/{{stop}}?id={{sign.id}}'}").unwrap();
        let urls: Vec<_> = fleet.feeds().map(|(_, feed)| feed.url.0).collect();
        assert_eq!(urls, ["https://a.example/A%2Fb%3Fc%3D%24%7BD%7D%20%C3%A9?id=a"]);
        assert_eq!(fleet.followed_topics().count(), 0);
    }

    #[test]
    fn a_remote_inventory_has_only_the_allowed_urls_and_no_environment() {
        let allowed = "allowed_urls: 'https://a.example/stop/*'";
        assert!(remote(allowed, "{url: 'https://a.example/stop/{{stop}}'}").unwrap().allowed_urls.is_some());
        for (allowed, variable, cause) in [
            ("", "{url: 'https://a.example/stop/1'}", "line 2: v: its `url` is not in"),
            (allowed, "{url: 'https://a.example/{{stop}}'}", "line 2: v: its `url` is not in"),
            (allowed, "{url: 'https://a.example/stop/${PATH}'}", "own file"),
            (allowed, "{url: 'https://a.example/stop/1', headers: {K: '${PATH}'}}", "own file"),
        ] {
            let error = remote(allowed, variable).unwrap_err();
            assert!(error.contains(cause), "{variable}: {error}");
        }
    }
}
