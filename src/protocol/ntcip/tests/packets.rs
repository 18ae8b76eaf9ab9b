//! Published packets and codes, and which bytes count as a reply.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rasn_snmp::v1::{GetRequest, Message};

use crate::line::Listener;
use crate::protocol::ParsedReply;
use crate::protocol::ntcip::message::{FOR_EVER, Memory, MessageId, Multi, Row};
use crate::protocol::ntcip::snmp::{Request, Value, conceal_community, read_response};
use crate::protocol::ntcip::{objects, protocol};
use crate::registry::rig::Rig;

const CAPTURED_GET: &str =
    "302D02010004067075626C6963A02002024A0E02010002010030143012060E2B060104018936040203090701000500";
const CAPTURED_REPLY: &str =
    "302E02010004067075626C6963A22102024A0E02010002010030153013060E2B06010401893604020309070100020100";

fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

/// The replies that are accepted among these bytes.
fn accepted(heard: &[u8], request: &[u8]) -> Vec<Vec<u8>> {
    let found = Listener::new(&protocol()).feed(heard, Some(request)).into_iter();
    found.filter(|(parsed, _)| matches!(parsed, ParsedReply::Accepted { .. })).map(|(_, reply)| reply).collect()
}

#[test]
fn the_crcs_and_codes_are_the_published_ones() {
    let example = Multi::new(b"[jp3]TEST [fl]Flashing[/fl]");
    let captured = Multi::new(b"[pt30o0][pb][cf][jp3][jl3][fo220,B62F]TEST");
    assert_eq!([example.crc, captured.crc], [0x95F9, 7439]);
    let id = MessageId::new(Row { memory: Memory::Volatile, number: 5 }, &example);
    assert_eq!(id.activation_code(267), bytes("01 0B FF 04 00 05 95 F9 00 00 00 00"));
    assert_eq!(MessageId::BLANK.activation_code(FOR_EVER), bytes("FF FF FF 07 00 01 00 00 00 00 00 00"));
}

/// The captures have longer request ids, so the lengths before those differ.
#[test]
fn requests_are_the_captured_ones_from_their_ids_on() {
    let get = Request::Get(vec![objects::FAULT_BITS]).encode(b"public", 127);
    assert_eq!(get, [&bytes("30 2C 020100 0406 7075626C6963 A0 1F 02017F"), &bytes(CAPTURED_GET)[19..]].concat());
    let set = Request::Set(vec![(objects::ACTIVATE, Value::Bytes(bytes("01 0B 37 04 00 05 95 F9 67 08 09 0A")))]);
    let captured = "020100 020100 301F301D 060D2B060104018936040203060300 040C010B3704000595F96708090A";
    assert_eq!(set.encode(b"public", 1), bytes(&format!("30 37 020100 0406 7075626C6963 A3 2A 020101 {captured}")));
}

#[test]
fn only_the_response_to_this_very_request_is_a_reply() {
    let (request, reply) = (bytes(CAPTURED_GET), bytes(CAPTURED_REPLY));
    let of_other_request = bytes(&CAPTURED_REPLY.replace("4A0E", "4A0F"));
    let of_other_object = bytes(&CAPTURED_REPLY.replace("09070100", "09070200"));
    let heard = [&request[..], &of_other_request, b"0\xff\xff", &of_other_object, &reply].concat();
    assert_eq!(accepted(&heard, &request), [reply]);
}

#[test]
fn a_number_may_be_of_any_kind_and_a_length_of_any_form() {
    let start = "020100 0406 7075626C6963";
    let rest = "02024A0E 020100 020100 30153013 060E2B06010401893604020309070100";
    for reply in [format!("302E {start} A221 {rest} 410120"), format!("30820030 {start} A2820021 {rest} 420120")] {
        assert_eq!(accepted(&bytes(&reply), &bytes(CAPTURED_GET)).len(), 1);
        assert_eq!(read_response(&bytes(&reply)).unwrap().unwrap().number(&objects::FAULT_BITS), Some(32));
    }
}

#[test]
fn request_ids_stay_between_1_and_127() {
    let mut rig = Rig::new("ntcip", "");
    let id_of = |packet: &[u8]| {
        let message: Message<GetRequest> = rasn::ber::decode(packet).unwrap();
        u8::try_from(message.data.0.request_id).unwrap()
    };
    let ids: Vec<u8> = (0..300).map(|_| id_of(&rig.send(rig.driver.probe(rig.now).unwrap()).frames[0])).collect();
    assert!(ids.windows(2).all(|pair| pair[1] == pair[0] % 127 + 1), "{ids:?}");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(161), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_part_of_a_damaged_packet_shows_the_community(cut in 0..48_usize, before in vec(any::<u8>(), 0..3), spoil: (u8, u8)) {
        let mut packet = [&before, &bytes(CAPTURED_REPLY)[..48 - cut.saturating_sub(24)]].concat();
        if let Some(byte) = packet.get_mut(usize::from(spoil.0 % 64)) {
            *byte = spoil.1;
        }
        conceal_community(&mut packet);
        prop_assert!(!packet.windows(3).any(|window| b"public".windows(3).any(|part| part == window)));
    }

    #[test]
    fn a_reply_is_found_after_any_noise_that_is_no_header(noise in vec(any::<u8>(), 0..200)) {
        let heard = [&noise, &[0xFF; 8][..], &bytes(CAPTURED_REPLY)].concat();
        prop_assert_eq!(accepted(&heard, &bytes(CAPTURED_GET)).len(), 1);
    }
}
