//! From the bytes of an answer to what a sign shows.

use proptest::prelude::*;

use super::*;
use crate::content::{Environment, Expression, Name, Values, Variable};
use crate::input::Node;

/// Returns what `expression` shows if `v` has these keys, or why the answer is of no use.
fn shown(content_type: &str, bytes: &[u8], keys: &str, expression: &str) -> Result<String, String> {
    let node = Node::from_yaml(format!("{{url: 'http://a.example', {keys}}}").as_bytes()).unwrap();
    let variable: Variable = node.read().unwrap();
    let body = Body { bytes: bytes.into(), content_type: content_type.to_owned(), has_csv_name: false };
    let sample = body.read(variable.format).and_then(|document| variable.extract_from(&document));
    let mut values = Values::with_fallbacks([(Name::known("v"), "--".to_owned())]);
    values.set("v", sample.map_err(|error| error.message)?.reading);
    let expression = Expression::parse(expression, &values).unwrap();
    Ok(expression.text(&Environment::timeless(&values), &mut Vec::new()).value)
}

fn siri(visits: usize) -> String {
    let visit = |number| {
        format!(
            "<s:Visit id='v{number}'><s:Line>{number}</s:Line><s:To xml:lang='de'>Zoo &amp; <![CDATA[<Park>]]></s:To>\
             <s:Wait unit='min'>0{number}</s:Wait><s:Late>false</s:Late><s:Note>{}</s:Note></s:Visit>",
            "x".repeat(1000)
        )
    };
    let visits: String = (1..=visits).map(visit).collect();
    format!("<?xml version='1.0'?>\n<s:Siri xmlns:s='urn:siri'><s:Stop><s:At>1</s:At>{visits}</s:Stop></s:Siri>")
}

#[test]
fn xml_is_read_by_local_names_however_many_items_it_has() {
    for (visits, path, expression, text) in [
        (20, "Siri.Stop.Visit", "v | length ~ ' ' ~ v[19].To", "20 Zoo & <Park>"),
        (2, "Stop.Visit", "v | selectattr('Wait', '>', 1) | rejectattr('Late') | join(attribute='id')", "v2"),
        (2, "Stop.Visit", "v[0].Wait ~ v[0].Wait.unit ~ (v[1]['Wait'] + 1)", "01min3"),
        (2, "'Stop.Visit[Line=2].Wait'", "v ~ ' ' ~ (v + v)", "02 4"),
        (2, "'Stop.Visit[@id=v2].Wait.@unit'", "v", "min"),
        (1, "'Stop.Visit[id=v1].Line'", "v", "1"),
        (1, "Stop.Visit.0.Line", "v", "1"),
        (1, "Stop.Visit.1.Line", "v", "--"),
        (1, "'Stop.Visit[*]'", "v | map(attribute='Line') | join", "1"),
        (0, "Stop.Visit", "v", "--"),
        (0, "Stop.Visit.0.Line", "v", "--"),
    ] {
        let shown = shown("application/xml", siri(visits).as_bytes(), &format!("path: {path}"), expression);
        assert_eq!(shown.as_deref(), Ok(text), "{path} of {visits}");
    }
}

#[test]
fn the_format_and_the_encoding_are_found() {
    let utf16: Vec<u8> = "\u{feff}<a><b>Köln</b></a>".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cases: &[(&str, &[u8], &str, &str, &str)] = &[
        ("application/geo+json", br#"{"a": [1, nan]}"#, "path: a.0", "v", "1"),
        ("text/html", br#"{"a": 2}"#, "", "v.a", "2"),
        ("text/plain", b"21.46\n", "decimals: 1", "v", "21.5"),
        ("text/plain", b"[late] bus", "", "v", "[late] bus"),
        ("text/plain; charset=ISO-8859-2", b"\xa3\xf3d\xbc", "", "v", "Łódź"),
        ("text/plain; charset=ISO-8859-1", "Köln".as_bytes(), "", "v", "Köln"),
        ("", b"<?xml version='1.0' encoding='ISO-8859-15'?><a>5 \xa4</a>", "", "v", "5 €"),
        ("text/xml", &utf16, "path: b", "v", "Köln"),
        ("", b"", "path: a, format: json", "v", "--"),
        ("text/csv", b"Name;Free spaces\r\nNord;007\r\nS\xfcd;0\r\n", "", "v[0].free_spaces ~ v[1].Name", "007Süd"),
        ("text/csv", b"name,free\nNord,12\n", "path: '[name=Nord].free'", "v + v", "24"),
        ("text/csv", b"name,free\nNord,12\n", "path: '[name=Ost].free'", "v", "--"),
        ("text/csv", b"name,free\n", "", "v", "--"),
        ("application/json", b"a\tb\n1\t2", "format: csv", "v[0].b", "2"),
    ];
    for (content_type, bytes, keys, expression, text) in cases {
        assert_eq!(shown(content_type, bytes, keys, expression).as_deref(), Ok(*text), "{content_type} {keys}");
    }
}

#[test]
fn an_answer_of_no_use_names_its_fault() {
    let attributes: String = (0..2000).map(|number| format!(" a{number}='>'")).collect();
    for (content_type, text, cause) in [
        ("text/html", "<!DOCTYPE html><html>Sign in".to_owned(), "web page"),
        ("application/json", r#"{"a": [1, 2"#.to_owned(), "not valid JSON"),
        ("application/json", String::new(), "not valid JSON"),
        ("application/json", r#"{"error": "quota"}"#.to_owned(), "no value at `a.b`"),
        ("application/json", "[".repeat(100_000), "deeper than 64"),
        ("application/json", format!(r#"{{"a": {{"b": [{}0]}}}}"#, "0,".repeat(600_000)), "over 1 MiB"),
        ("application/xml", "<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>".to_owned(), "DTD"),
        ("application/xml", "<a>&e;</a>".to_owned(), "not valid XML"),
        ("application/xml", "<error><code>1</code></error>".to_owned(), "no value at `a.b`"),
        ("application/xml", "<a>".repeat(50_000) + &"</a>".repeat(50_000), "deeper than 64"),
        ("application/xml", format!("<a{attributes}/>"), "1000 attributes"),
        ("application/x-protobuf", "\n\0\u{1}2".to_owned(), "binary"),
    ] {
        let error = shown(content_type, text.as_bytes(), "path: a.b", "v").unwrap_err();
        assert!(error.contains(cause), "{text:.40}: {error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_value_is_chosen_alike_in_every_format(name in "[a-z][a-z.=\\], ]{0,8}[a-z]", value in "[0-9]{1,5}(\\.[0-9]{1,3})?") {
        let keys = format!("path: \"[name='{name}'].value\"");
        let json = serde_json::json!([{"name": "", "value": 0}, {"name": name, "value": value}]).to_string();
        let csv = format!("name,value\n-,0\n\"{name}\",{value}");
        let xml = format!("<all><row name='-'/><row name='{name}'><value>{value}</value></row></all>");
        prop_assert_eq!(shown("application/json", json.as_bytes(), &keys, "v"), Ok(value.clone()));
        prop_assert_eq!(shown("text/csv", csv.as_bytes(), &keys, "v"), Ok(value.clone()));
        prop_assert_eq!(shown("text/xml", xml.as_bytes(), &keys.replacen('[', "row[", 1), "v"), Ok(value));
    }
}
