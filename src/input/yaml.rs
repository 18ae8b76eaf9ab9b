//! YAML to a [`Node`], in the encodings that editors save.

use super::{Invalid, Node, Reason, yaml_tree};

impl Node {
    pub fn from_yaml(bytes: &[u8]) -> Result<Self, Invalid> {
        Self::from_yaml_with_size(bytes).map(|(root, _)| root)
    }

    /// Also returns an estimate of the memory that the tree takes, in bytes.
    pub fn from_yaml_with_size(bytes: &[u8]) -> Result<(Self, usize), Invalid> {
        let source = decode(bytes)?;
        let source = source.trim_start_matches('\u{feff}');
        yaml_tree::build(source).map_err(|error| explain(error, source))
    }
}

fn decode(bytes: &[u8]) -> Result<String, Invalid> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        let text = String::from_utf16(&units).ok().filter(|text| odd.is_empty() && !text.contains('\0'));
        text.ok_or_else(|| Reason::InvalidEncoding.because("the file is neither UTF-8 nor UTF-16; save it as UTF-8"))
    };
    match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let (good, bad) = bytes.split_at(error.valid_up_to());
            let line = good.iter().filter(|byte| **byte == b'\n').count() + 1;
            let cause = format!("byte 0x{:02X} is not UTF-8, so the file is in a legacy code page", bad[0]);
            Reason::InvalidEncoding.because(cause + "; save it as UTF-8").at(line.try_into().ok())
        }),
    }
}

/// Names the cause where it is a character that an editor does not show.
fn explain(error: Invalid, source: &str) -> Invalid {
    let Some(line) = error.line.filter(|_| error.reason == Reason::InvalidYaml) else { return error };
    let line_text = |number: u32| number.checked_sub(1).and_then(|index| source.lines().nth(index as usize));
    let (text, previous) = (line_text(line).unwrap_or_default(), line_text(line.saturating_sub(1)).unwrap_or_default());
    let has_no_break_space =
        |text: &str| text.contains(":\u{a0}") || text.trim_start_matches(' ').starts_with('\u{a0}');
    let cause = if text.chars().take_while(|c| c.is_whitespace()).any(|c| c == '\t') {
        "this line is indented with a tab, which YAML forbids; use spaces"
    } else if has_no_break_space(text) || has_no_break_space(previous) {
        "this line or the one before has a no-break space, as text copied from a web page may; use a plain space"
    } else {
        return error;
    };
    Reason::InvalidYaml.because(cause).at(Some(line))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// YAML with anchors, aliases and merges. The anchors `a` and `b` are defined before it.
    fn value() -> impl Strategy<Value = String> {
        let scalars = ["w", "two words", "''", "'null'", "\"a\\nb\"", "~", "!!str null", "*a", "*b"];
        proptest::sample::select(scalars.map(str::to_owned).to_vec()).prop_recursive(4, 32, 4, |inner| {
            let merges = vec!["", "<<: *a, ", "<<: [*b, *a], ", "<<: {k: m, <<: *b}, "];
            let entries = proptest::collection::btree_map("[j-m]", inner.clone(), 0..4);
            prop_oneof![
                proptest::collection::vec(inner, 0..4).prop_map(|items| format!("[{}]", items.join(" , "))),
                (proptest::sample::select(merges), entries).prop_map(|(merge, entries)| {
                    let entries: Vec<_> = entries.iter().map(|(key, value)| format!("{key}: {value}")).collect();
                    format!("{{{merge}{} }}", entries.join(" , "))
                }),
            ]
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_tree_is_what_serde_reads(value in value()) {
            let source = format!("a: &a {{j: p, k: [q]}}\nb: &b {{k: r, l: {{m: s}}}}\nc: {value}\n");
            let expected: serde_json::Value = serde_saphyr::from_str(&source).unwrap();
            prop_assert_eq!(serde_json::to_value(Node::from_yaml(source.as_bytes()).unwrap()).unwrap(), expected);
        }

        #[test]
        fn any_text_gives_a_tree_or_an_error(source in r"([-a:&*!<>\[\]{},?|'#~ \n\t]|<<: |&a |\*a |---\n){0,40}") {
            if let Ok(root) = Node::from_yaml(source.as_bytes()) {
                let json = serde_json::to_string(&root).unwrap();
                prop_assert_eq!(Node::from_yaml(json.as_bytes()).unwrap(), root);
            }
        }
    }

    /// The order is part of an inventory's hash.
    #[test]
    fn merged_keys_follow_a_mappings_own_and_the_first_wins() {
        let root = Node::from_yaml(b"a: 1\n<<: [{c: 2, <<: {e: 3}, d: 4}, {f: 5, c: 6, b: 7}]\nb: 8").unwrap();
        assert_eq!(serde_json::to_string(&root).unwrap(), r#"{"a":"1","b":"8","c":"2","d":"4","e":"3","f":"5"}"#);
    }

    #[test]
    fn aliases_take_no_memory_and_are_refused_once_they_expand_too_far() {
        let nested = |levels: usize, width: usize| {
            let mut source = "a0: &a0 [x]\n".to_owned();
            for level in 1..=levels {
                source += &format!("a{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); width].join(", "));
            }
            Node::from_yaml_with_size(source.as_bytes()).map(|(_, size)| size)
        };
        assert!(nested(6, 9).unwrap() < 10_000);
        assert!(nested(9, 9).unwrap_err().message.contains("aliases expand"));
        assert!(nested(100, 1).unwrap_err().message.contains("nests deeper"));
        assert!(Node::from_yaml(b"&a [*a]").unwrap_err().message.contains("its own anchor"));
    }

    #[test]
    fn scalars_keep_their_spelling_through_anchors_and_merges() {
        for spelling in ["1.50", "no", "01", "0x1A", "08:00", "1e999", "1_000", "+5", ".inf", "True"] {
            let source = format!("é: &base {{k: {spelling}}}\nb: *base\nc:\n  <<: *base\nd: &one {spelling}\ne: *one");
            let root = Node::from_yaml(source.as_bytes()).unwrap();
            for key in ["é", "b", "c"] {
                assert_eq!(root.get(key).unwrap().get("k").unwrap().text(), Some(spelling), "{key}");
            }
            assert_eq!(root.get("e").unwrap().text(), Some(spelling));
        }
    }

    #[test]
    fn syntax_errors_name_the_line_and_cause() {
        let cases: [(&[u8], _, _); 4] = [
            ("a:\u{a0}1\nb: 2\n".as_bytes(), 2, "no-break space"),
            (b"a: 1\nb: 2\na: 3\n", 3, "duplicate"),
            (b"a:\n\tb: 1\n", 2, "tab"),
            (b"a: 1\nb: caf\xe9\n", 2, "code page"),
        ];
        for (source, line, cause) in cases {
            let error = Node::from_yaml(source).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
            assert_eq!(error.line, Some(line), "{error}");
        }
    }
}
