//! The `hub` key, with which an agent opts in to the hub.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::{Invalid, Node, Reason, Span, TextOr, Value};

const DEFAULT_REPORT_EVERY: Duration = Duration::from_secs(15 * 60);
const SHORTEST_REPORT_EVERY: Duration = Duration::from_secs(1);

/// What an agent that has opted in sends to the hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HubSettings {
    pub report_every: Duration,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Hub")]
pub struct HubSpec {
    /// How often the hub gets this agent's totals. By default 15m.
    report_every: Option<Span>,
}

impl HubSettings {
    pub(super) fn resolve(spec: Option<TextOr<HubSpec>>, line: Option<u32>) -> Result<Option<Self>, Invalid> {
        let place = |error: Invalid| error.within("hub").at(line);
        let report_every = match spec {
            None => return Ok(None),
            Some(TextOr::Text(flag)) => match Node::from(Value::Text(flag)).read::<bool>().map_err(place)? {
                true => DEFAULT_REPORT_EVERY,
                false => return Ok(None),
            },
            Some(TextOr::Full(spec)) => spec.report_every.map_or(DEFAULT_REPORT_EVERY, |span| span.0),
        };
        if report_every < SHORTEST_REPORT_EVERY {
            return Err(place(Reason::OutOfRange.because("`report_every` is out of range; use 1s or more")));
        }
        Ok(Some(Self { report_every }))
    }
}

#[cfg(test)]
mod tests {
    use crate::inventory::Fleet;

    #[test]
    fn an_agent_opts_in_with_a_flag_or_an_interval() {
        let seconds = |line: &str| {
            let fleet = Fleet::from_yaml(&format!("signs: {{}}\n{line}")).map_err(|error| error.to_string());
            fleet.map(|fleet| fleet.hub.map(|hub| hub.report_every.as_secs()))
        };
        assert_eq!(seconds(""), Ok(None));
        assert_eq!(seconds("hub: false"), Ok(None));
        assert_eq!(seconds("hub: true"), Ok(Some(900)));
        assert_eq!(seconds("hub: {}"), Ok(Some(900)));
        assert_eq!(seconds("hub: {report_every: 1m}"), Ok(Some(60)));
        for (line, cause) in [
            ("hub: maybe", "neither true nor false"),
            ("hub: {report_every: 10ms}", "1s or more"),
            ("hub: {report_evry: 1m}", "did you mean `report_every`"),
        ] {
            let error = seconds(line).unwrap_err();
            assert!(error.starts_with("fleet.yaml:2") && error.contains(cause), "{error}");
        }
    }
}
