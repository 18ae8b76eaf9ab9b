//! Signs that share their messages, and each show their own vars.

use super::*;
use crate::content::Reading;

const SHOPS: &str = r#"timezone: UTC
clock_sync: off
variables: {queue: {topic: "tills/{{till}}"}, temp: {topic: temp}}
defaults:
  protocol: medialed
  port: tcp://localhost:1
  agent: box
  vars: {brand: Acme}
  fallback: "{{brand}} {{street}}"
  alerts: [{text: "Queue at {{till}}", if: queue > limit}]
signs:
  s1: {address: 1, vars: {street: "[red]{{till}}", till: 007, limit: 5, floor: 2, open: false, temp: own}}
  s2: {address: 2, vars: {street: Via Roma, till: 8, limit: 10, brand: Other, open: TRUE}}
"#;

fn shops() -> Bench {
    let fleet = Fleet::from_yaml(SHOPS).unwrap();
    let configs = fleet.signs.iter().map(|sign| sign.config.clone());
    let run = DryRun::new(&fleet.signs, configs, fleet.fallback_values(), Now::from_rfc3339(START));
    let mut bench = Bench { fleet, run, log: Vec::new(), requests: 0 };
    bench.wait(3.0);
    bench
}

impl Bench {
    /// Gives both signs one parsed request, as a group's topic does.
    fn publish_to_both(&mut self, payload: &str) -> [String; 2] {
        let request = Arc::new(self.request("set", payload));
        for sign in ["s1", "s2"] {
            self.run.line.handle_request(sign, &request, self.run.now);
        }
        self.texts()
    }

    fn texts(&mut self) -> [String; 2] {
        self.wait(3.0);
        [self.text(0), self.text(1)]
    }

    fn set_topic(&mut self, topic: &str, value: &str) {
        let mut values = self.fleet.fallback_values();
        let (name, _) = self.fleet.variables.iter().find(|(_, variable)| variable.source() == topic).unwrap();
        values.set(name, Some(Reading::from_text(value)));
        self.run.line.handle_values(values, self.run.now);
    }
}

#[test]
fn one_message_shows_each_signs_own_vars_also_after_a_restart() {
    let mut bench = shops();
    assert_eq!(bench.texts(), ["Acme [red]{{till}}", "Other Via Roma"]);
    let markup = r#"{"markup": "{{till}} {{ sign.id | upper }} {{sign.agent}} {{temp}}"}"#;
    assert_eq!(bench.publish_to_both(markup), ["007 S1 box --", "8 S2 box --"]);
    bench.restart(1.0);
    bench.set_topic("temp", "21");
    assert_eq!(bench.texts(), ["007 S1 box 21", "8 S2 box 21"]);
}

#[test]
fn a_var_is_text_unless_it_is_used_as_a_number_or_a_test() {
    let mut bench = shops();
    for (expression, texts) in [
        ("till ~ '/' ~ (till | length) ~ till[:1]", ["007/30", "8/18"]),
        ("till + '!'", ["007!", "8!"]),
        ("till + limit - 1", ["11", "17"]),
        ("-till * 2 + (limit | abs)", ["-9", "-6"]),
        ("'y' if till == 7 and till == '007' and till != '7' else 'n'", ["y", "n"]),
        ("'y' if till in [8, 9] and till in ['8'] and till not in '79' else 'n'", ["n", "y"]),
        ("'y' if till < limit else 'n'", ["n", "y"]),
        ("'y' if open or not limit else 'n'", ["n", "y"]),
        ("floor | default('none')", ["2", "none"]),
    ] {
        assert_eq!(bench.publish_to_both(&format!(r#"{{"markup": "{{{{ {expression} }}}}"}}"#)), texts, "{expression}");
    }
    assert_eq!(bench.publish_to_both(r#"{"text": "Open", "if": "open"}"#), ["Acme [red]{{till}}", "Open"]);
}

#[test]
fn a_sign_that_lacks_a_var_rejects_the_message() {
    let mut bench = shops();
    assert_eq!(bench.publish_to_both(r#"{"markup": "Floor {{floor}}"}"#), ["Floor 2", "Other Via Roma"]);
    let ack = bench.acks().find(|ack| ack["sign"] == "s2").unwrap();
    assert_eq!((ack["status"].as_str(), ack["reason"].as_str()), (Some("rejected"), Some("unknown_name")));
}

#[test]
fn each_sign_follows_its_own_topic() {
    let mut bench = shops();
    bench.publish_to_both(r#"{"markup": "Next {{queue}}"}"#);
    bench.set_topic("tills/8", "7");
    assert_eq!(bench.texts(), ["Next --", "Next 7"]);
    bench.set_topic("tills/007", "7");
    assert_eq!(bench.texts(), ["Queue at 007", "Next --"]);
}

#[test]
fn an_edited_var_changes_a_message_that_was_published_before() {
    let mut bench = shops();
    bench.publish_to_both(r#"{"markup": "{{till}} {{street}}"}"#);
    let edited = Fleet::from_yaml(&SHOPS.replace("Via Roma", "Via Po")).unwrap();
    bench.run.line.reconfigure_sign(edited.signs[1].config.clone(), bench.run.now);
    assert_eq!(bench.texts(), ["007 [red]{{till}}", "8 Via Po"]);
}
