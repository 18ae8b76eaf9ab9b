use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;
use crate::content::{Context, Piece, Values};
use crate::registry::VOCABULARY;

const OFFER: &str = "
message: {markup: '[green]{{item}}[/green] {{{price}}}', priority: 7}
fields: {price: {choices: ['1.00', 2.50]}, item: {max_length: 24}}
banned: [free, Café noir]
ends: '24:00'";

fn form(yaml: &str) -> Result<Form, Invalid> {
    Form::resolve(Name::known("offer"), &Node::from_yaml(yaml.as_bytes())?, &Zone::named("Europe/Rome").unwrap())
}

fn fill(yaml: &str, fields: &str) -> Result<String, Invalid> {
    form(yaml).unwrap().fill(&Payload::read(fields.as_bytes()).1?, "2027-01-04T12:00:00Z".parse().unwrap())
}

#[test]
fn a_form_lists_its_fields_in_order_and_gives_an_ordinary_payload() {
    assert_eq!(json!(form(OFFER).unwrap())["fields"][0]["choices"], json!(["1.00", "2.50"]));
    let payload: Value =
        serde_json::from_str(&fill(OFFER, r#"{"item": " Freesia\n", "price": 2.50}"#).unwrap()).unwrap();
    let markup = "[green]Freesia[/green] {[bold][/bold]2.50}";
    assert_eq!(payload, json!({"markup": markup, "priority": 7, "expires_at": "2027-01-04T23:00:00.000Z"}));
    let shouted = "{message: '{{ a | upper }}{{b}}', fields: {a: , b: {optional: true}}}";
    assert_eq!(fill(shouted, r#"{"a": "{{b}} [x]"}"#).unwrap(), r#"{"text":"{{B}} [X]"}"#);
}

#[test]
fn a_bad_field_is_named() {
    for (fields, cause) in [
        (json!({"price": "1.00"}), "`item`: it is empty"),
        (json!({"price": "1.00", "item": "x".repeat(25)}), "`item`: it has 25"),
        (json!({"price": "3.00", "item": "x"}), "`price`: `3.00` is not one of 1.00, 2.50"),
        (json!({"price": "1.00", "item": {"markup": "x"}}), "`item`"),
        (json!({"price": "1.00", "item": "x", "priority": 200}), "no field `priority`"),
        (json!("Soup"), "JSON object"),
    ] {
        let error = fill(OFFER, &fields.to_string()).unwrap_err();
        assert!(error.message.contains(cause), "{fields}: {error}");
    }
    for item in ["FREE soup", "frée!", "fre\u{301}e", "ｆｒｅｅ", "fr\u{200b}ee", "fr\u{1}ee", "free™", "CAFE  NOIR"]
    {
        let error = fill(OFFER, &json!({"price": "1.00", "item": item}).to_string()).unwrap_err();
        assert!(error.message.starts_with("`item`") && error.message.contains("banned"), "{item}: {error}");
    }
}

#[test]
fn a_mistake_in_a_form_is_named() {
    for (yaml, cause) in [
        ("{message: '{{itme}}', fields: {item: }}", "did you mean `item`"),
        ("{message: {markup: '{{itme}}'}, fields: {item: }}", "does not use the field `item`"),
        ("{message: {markup: '[{{ink}}]x'}, fields: {ink: }}", "part of a tag"),
        (r#"{message: {markup: '{{ "x }} {{a}}'}, fields: {a: }}"#, "part of an expression"),
        (r#"{message: {markup: '{{ { }} {{a}}'}, fields: {a: }}"#, "part of an expression"),
        (r#"{message: {markup: '{{ "{{" ! }} {{a}}'}, fields: {a: }}"#, "part of an expression"),
        ("{message: {markup: '{{{{a}}'}, fields: {a: }}", "part of an expression"),
        ("{message: {text: x, color: '{{ink}}'}, fields: {ink: }}", "only in `text`"),
        ("{message: {markup: '{{ a ~ sign.id }}'}, fields: {a: }}", "only fields"),
        ("{message: {markup: '[gren]{{a}}'}, fields: {a: }}", "did you mean `green`"),
        ("{message: {text: x, color: blurple}}", "blurple"),
        ("{message: {text: x, ttl: 1h}, ends: '18:00'}", "not both"),
        ("{message: x, ends: '25:00'}", "time of day"),
        ("{message: x, banned: ['!']}", "no letter"),
        ("{message: '{{a}}', fields: {a: {choices: []}}}", "can take no value"),
        ("{title: x}", "`message` is missing"),
    ] {
        let error = form(yaml).unwrap_err();
        assert!(error.message.contains(cause), "{yaml}: {error}");
    }
    form("{message: {markup: '{{a}} {{temp}} {{ row.a }}', if: open}, fields: {a: }}").unwrap();
    form(r#"{message: {markup: '{{ temp ~ "}}" }} {{a}} {{'}, fields: {a: }}"#).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(29), failure_persistence: None, ..Default::default() })]

    #[test]
    fn whatever_the_fields_hold_is_shown_as_it_was_typed(
        [a, b] in prop::array::uniform2(r#"(\[|\]|\{|\}|\{\{v\}\}|\[red\]|\[/\]|\{%|%\}|["\\'#x]){1,8}"#),
    ) {
        let yaml = "{message: {markup: '[[{{{a}}{{b}}}} [red]{{a}}'}, fields: {a: , b: }}";
        let payload = fill(yaml, &json!({"a": a, "b": b}).to_string()).unwrap();
        let values = Values::from([(Name::known("v"), "secret".to_owned())]);
        let message = Payload::read(payload.as_bytes()).1.unwrap().into_message(&Context::of_request(&VOCABULARY, &values));
        let content = message.unwrap().unwrap().content;
        prop_assert_eq!(content.summary(), format!("[{{{a}{b}}}}} {a}"));
        prop_assert!(content.warnings.is_empty());
        prop_assert!(content.runs.iter().all(|run| matches!(run.piece, Piece::Text(_)) && !run.pen.bold));
    }
}
