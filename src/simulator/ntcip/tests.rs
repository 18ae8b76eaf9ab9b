//! The simulator against published packets. The end-to-end tests also drive it with Net-SNMP's tools.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::multi;
use super::packet::{self, Assembler, Packet, Value};
use super::table::{Table, message_crc};
use crate::registry::rig::Rig;

#[test]
fn a_captured_request_gets_the_captured_reply() {
    let bytes = |digits: &str| hex::decode(digits.replace(' ', "")).unwrap();
    let request = "302D02010004067075626C6963A02002024A0E02010002010030143012060E2B060104018936040203090701000500";
    let reply = "302E02010004067075626C6963A22102024A0E02010002010030153013060E2B06010401893604020309070100020100";
    assert_eq!(Rig::new("ntcip", "").feed(&bytes(request)), bytes(reply));
    assert_eq!(Rig::new("ntcip", "community: other").feed(&bytes(request)), [0_u8; 0]);
}

#[test]
fn the_crcs_are_the_published_ones() {
    assert_eq!(message_crc(b"[jp3]TEST [fl]Flashing[/fl]", 0, 0), [0x95, 0xF9]);
    assert_eq!(message_crc(b"[pt30o0][pb][cf][jp3][jl3][fo220,B62F]TEST", 0, 0), [0x1D, 0x0F]);
}

#[test]
fn an_error_has_its_code_and_its_position() {
    let table = Table::of_new_sign(2, 4);
    for (text, expected) in [
        ("A[[B]][NL][cf1]CD", None),
        ("AB[xy]", Some((3, 2))),
        ("AB]", Some((3, 2))),
        ("[cf12]", Some((4, 0))),
        ("ABCDE", Some((5, 4))),
        ("A[nl]B[nl]C", Some((5, 10))),
        ("[fo2]", Some((6, 0))),
        ("Aé", Some((7, 1))),
        (&"A[np]".repeat(6), Some((12, 26))),
    ] {
        assert_eq!(multi::first_error(text.as_bytes(), &table), expected, "{text}");
    }
}

fn packet() -> impl Strategy<Value = Packet> {
    let value =
        prop_oneof![any::<i64>().prop_map(Value::integer), vec(any::<u8>(), 0..300).prop_map(|it| Value::text(&it))];
    let name = vec(any::<u32>(), 0..12).prop_map(|arcs| [vec![1, 3], arcs].concat());
    (vec(any::<u8>(), 0..9), any::<i64>(), vec((name, value), 0..5)).prop_map(|(community, id, bindings)| Packet {
        community,
        kind: packet::SET,
        id,
        error: 0,
        error_index: 0,
        bindings,
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1203), failure_persistence: None, ..Config::default() })]

    #[test]
    fn packets_are_found_whole_in_a_stream_and_another_decoder_reads_them(packets in vec(packet(), 1..4)) {
        let mut assembler = Assembler::default();
        let found: Vec<_> = packets.iter().flat_map(Packet::encode).filter_map(|byte| assembler.push(byte)).collect();
        prop_assert_eq!(found, packets.iter().cloned().map(Ok).collect::<Vec<_>>());
        let theirs: rasn_snmp::v1::Message<rasn_snmp::v1::Pdus> = rasn::ber::decode(&packets[0].encode()).unwrap();
        prop_assert_eq!(rasn::ber::encode(&theirs).unwrap(), packets[0].encode());
    }

    #[test]
    fn no_bytes_upset_either_side_of_a_dialogue(bytes in vec(any::<u8>(), 0..40)) {
        crate::fuzzing::road_sign(&bytes);
    }
}
