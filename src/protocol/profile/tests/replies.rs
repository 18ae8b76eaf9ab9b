use super::{content, encoder, show, verdicts};
use crate::protocol::profile::bundled::BUNDLED;
use crate::protocol::profile::bytes::parse_bytes;
use crate::protocol::profile::{EncodedFrame, SpareEffort};
use crate::protocol::{Expect, ParsedReply};

fn request(yaml: &str) -> EncodedFrame {
    show(&encoder(yaml, 1), &content("text: HELLO")).unwrap().0.remove(0).remove(0)
}

fn bundled(name: &str) -> EncodedFrame {
    request(BUNDLED.iter().find(|(own, _)| *own == name).unwrap().1)
}

fn hear(request: &EncodedFrame, bytes: &str) -> Vec<String> {
    let words = |verdict| match verdict {
        ParsedReply::Accepted { length, .. } => format!("accepted {length}"),
        ParsedReply::Refused { cause, .. } => cause,
        other => panic!("{other:?}"),
    };
    verdicts(request, &parse_bytes(bytes).unwrap()).into_iter().map(words).collect()
}

#[test]
fn a_reply_is_found_after_noise_and_after_the_start_of_itself() {
    let modbus = bundled("modbus");
    for noise in ["", "FF 00", "01", "01 10 01 01 00", "01 90"] {
        assert_eq!(hear(&modbus, &format!("{noise} 01 10 01 01 00 03 D0 34")), ["accepted 8"], "{noise}");
    }
    assert_eq!(hear(&modbus, "55 01 90 02 CD C1"), ["Modbus exception (code 02)"]);
}

#[test]
fn a_reply_with_any_byte_changed_is_no_reply() {
    for (name, good) in [("modbus", "01 10 01 01 00 03 D0 34"), ("cpower", "A5 E8 32 01 7B 00 00 00 96 01 AE")] {
        let (request, good) = (bundled(name), parse_bytes(good).unwrap());
        assert_eq!(verdicts(&request, &good).len(), 1);
        for index in 0..good.len() {
            let mut bad = good.clone();
            bad[index] ^= 0x02;
            assert_eq!(verdicts(&request, &bad), [], "{name} {index}");
        }
    }
}

#[test]
fn an_escaped_checksum_is_read_through_its_escape() {
    assert_eq!(hear(&bundled("cpower"), "A5 E8 32 01 7B 00 0F AA 05 01 AE"), ["accepted 11"]);
}

#[test]
fn an_error_code_that_looks_like_success_is_not_one() {
    let request =
        request("replies: {success: ACK, refusal: [NAK, {name: code, any: 1}, CR]}\noperations: {show: text}");
    assert_eq!(hear(&request, "NAK ACK CR"), ["it reports an error (code 06)"]);
    assert_eq!(hear(&request, "NAK 01 02 ACK"), ["accepted 1"]);
}

#[test]
fn wildcards_lengths_and_hex_of_either_case_are_understood() {
    let request = request(
        "
replies:
  successes:
    - [STX, {length: data}, {name: data, any: {from: 1, to: 9}}, {checksum: sum8, of: data, as: hex}]
    - [ACK, {bits: 0xxxxxx1}]
operations: {show: text}",
    );
    assert_eq!(hear(&request, r#"STX 02 A0 0B "ab""#), ["accepted 6"]);
    assert_eq!(hear(&request, r#"STX 03 A0 0B "AB""#), [""; 0]);
    assert_eq!(hear(&request, "ACK 81 ACK 40 ACK 41"), ["accepted 2"]);
}

#[test]
fn what_a_frame_waits_for_follows_from_its_replies() {
    let expect = |replies: &str| request(&format!("replies: {replies}\noperations: {{show: text}}")).frame.expect;
    assert_eq!(expect("{}"), Expect::Nothing);
    assert_eq!(expect("{success: ACK}"), Expect::Reply);
    assert_eq!(expect("{refusal: NAK, timeout: 50ms}"), Expect::Objection(std::time::Duration::from_millis(50)));
    let echoing = request("replies: {success: {echo: frame}}\noperations: {show: [STX, text]}");
    assert!(echoing.frame.replies.unwrap().repeats_request());
    assert!(!bundled("modbus").frame.replies.unwrap().repeats_request());
}

#[test]
fn many_open_wildcards_cannot_stall_the_line() {
    let request = request("replies: {success: [{any: {to: 200}, repeat: 40}, ACK]}\noperations: {show: text}");
    assert_eq!(verdicts(&request, &[0x55; 60]), []);
}

#[test]
fn noise_cannot_take_more_than_the_spare_effort_however_many_wildcards_a_reply_has() {
    let wildcards = ["{any: {from: 0, to: 16}}"; 60].join(", ");
    let yaml = format!("replies: {{success: [STX, {wildcards}, ACK, ETX]}}\noperations: {{show: [text, CR]}}");
    let (replies, mut spare) = (request(&yaml).frame.replies.unwrap(), SpareEffort::default());
    let noise = b"\x02noise\x03".repeat(30);
    assert_eq!((replies.parse_sparingly(&noise[..13], &mut spare), &spare), (None, &SpareEffort::default()));
    for end in 1..=noise.len() {
        assert_eq!(replies.parse_sparingly(&noise[..end], &mut spare), None);
    }
    assert_eq!(spare, SpareEffort(0));
}

#[test]
fn an_ordinary_reply_is_found_after_any_length_of_noise() {
    let request = bundled("modbus");
    let mut listener = crate::line::Listener::new(&crate::registry::find("modbus").unwrap().protocol);
    listener.await_reply_to(Some(&request.frame));
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(100_000).collect();
    listener.feed(&noise, None);
    let found = listener.feed(&parse_bytes("01 10 01 01 00 03 D0 34").unwrap(), None);
    assert!(matches!(found.last(), Some((ParsedReply::Accepted { length: 8, .. }, _))), "{found:?}");
}
