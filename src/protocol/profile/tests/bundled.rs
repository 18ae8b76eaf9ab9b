//! The bundled profiles' examples hold the published frames, so running them is their test.

use super::{content, encoder, load, show, wire};
use crate::content::{Context, Values};
use crate::protocol::profile::bundled::BUNDLED;
use crate::protocol::profile::load::keys::{self, Takes};
use crate::protocol::profile::{Decoder, schema};
use crate::registry::VOCABULARY;

#[test]
fn every_bundled_profile_gives_the_bytes_of_its_examples() {
    let values = Values::new();
    let mut published = 0;
    for (name, yaml) in BUNDLED {
        let profile = load(yaml);
        profile.check_style_names(&VOCABULARY).unwrap();
        assert!(profile.examples.len() >= 2 && !profile.evidence.is_empty(), "{name}");
        for example in &profile.examples {
            let outcome = example.run(&profile, &Context::of_request(&VOCABULARY, &values));
            outcome.unwrap_or_else(|error| panic!("{name}, {}: {error}", example.name));
            published += usize::from(example.name.starts_with("published"));
        }
    }
    assert_eq!(published, 19);
}

#[test]
fn every_file_in_the_folder_is_bundled_and_fits_the_schema() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/profiles")).unwrap();
    assert_eq!(folder.count(), BUNDLED.len());
    let validator = jsonschema::validator_for(&schema()).unwrap();
    for (name, yaml) in BUNDLED {
        let instance: serde_json::Value = serde_saphyr::from_str(yaml).unwrap();
        let errors: Vec<String> = validator.iter_errors(&instance).map(|error| error.to_string()).collect();
        assert!(errors.is_empty(), "{name}: {errors:?}");
    }
    for wrong in [r#"{}"#, r#"{"operations": {"show": [{"numbr": "address"}]}}"#, r#"{"operations": {"shw": "text"}}"#]
    {
        assert!(!validator.is_valid(&serde_json::from_str(wrong).unwrap()), "{wrong}");
    }
}

#[test]
fn a_wrong_example_names_the_first_byte_that_differs_and_its_part() {
    let profile = load(
        "operations:\n  show:\n    - STX\n    - text\n    - {checksum: xor}\nexamples:\n  - {text: Hi, bytes: 02 48 69 21}",
    );
    let error = profile.examples[0].run(&profile, &Context::of_request(&VOCABULARY, &Values::new())).unwrap_err();
    let expected = [
        "byte 4 (offset 3) differs: the example has 21, and the profile gives 23, from `checksum` on line 5",
        "example  02 48 69 21",
        "profile  02 48 69 23",
        "                  ^^",
    ];
    assert_eq!(error.message, expected.join("\n"));
}

#[test]
fn a_virtual_sign_reads_its_own_text_after_a_torn_frame_and_not_a_neighbours() {
    for (name, yaml) in BUNDLED {
        let frames = |address, text: &str| wire(&show(&encoder(yaml, address), &content(text)).unwrap().0[0]);
        let mut bytes = frames(1, "text: Lost");
        bytes.truncate(bytes.iter().position(|byte| *byte == b'L').unwrap() + 1);
        bytes.extend(frames(1, "text: Gate 5"));
        if load(yaml).addresses.is_some() {
            bytes.extend(frames(2, "text: Other"));
        }
        let mut decoder = Decoder::new(encoder(yaml, 1));
        let updates = bytes.iter().flat_map(|byte| decoder.feed(*byte)).flat_map(|frame| frame.updates);
        let last = updates.filter(|update| update.row.unwrap_or(0) == 0).last().unwrap();
        assert_eq!(last.characters.iter().map(|(c, _)| c).collect::<String>().trim(), "Gate 5", "{name}");
    }
}

#[test]
fn the_reference_page_names_every_key_value_and_crc() {
    fn collect(takes: Takes, words: &mut Vec<&'static str>) {
        match takes {
            Takes::Section(tables) => {
                for key in tables.iter().copied().flatten() {
                    words.push(key.name);
                    collect(key.value, words);
                }
            }
            Takes::OneOf(names) => words.extend(names),
            Takes::MapOf(inner) | Takes::ListOf(inner) => collect(*inner, words),
            Takes::Either(first, second) => {
                collect(*first, words);
                collect(*second, words);
            }
            Takes::Scalar | Takes::Flag | Takes::Bytes | Takes::Parts => {}
        }
    }
    let mut words: Vec<&str> = crate::protocol::profile::checksum::NAMED_CRCS.iter().map(|(name, _)| *name).collect();
    collect(Takes::Section(&[keys::PROFILE, keys::ANY_PART]), &mut words);
    for (key, further) in keys::PART_KINDS {
        words.push(key.name);
        collect(key.value, &mut words);
        collect(Takes::Section(further), &mut words);
    }
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/profile-format.md")).unwrap();
    words.retain(|word| !page.contains(&format!("`{word}`")) && !page.contains(&format!("`{{{word}: ")));
    assert_eq!(words, [""; 0]);
}

#[test]
fn a_jetfile_data_field_ends_at_the_1024_bytes_of_the_manual() {
    let (_, yaml) = BUNDLED.iter().find(|(name, _)| *name == "jetfile").unwrap();
    let show_text = |length| show(&encoder(yaml, 1), &content(&format!("text: {}", "x".repeat(length))));
    let longest = wire(&show_text(1023).unwrap().0[0]);
    let data_field = longest.strip_prefix(b"\x01Z01\x02A\x0FETAA").unwrap().strip_suffix(b"\x03").unwrap();
    assert_eq!(data_field.len(), 1024);
    assert_eq!(show_text(1024).err().unwrap().reason, crate::input::Reason::TooLong);
}
