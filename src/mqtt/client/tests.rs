//! The client against a peer that sends and expects exact bytes.

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

use super::packets::FailureKind;
use super::*;
use crate::inventory::Fleet;

const ACCEPTED: &[u8] = b"\x20\x03\x00\x00\x00";
const PING: &[u8] = b"\xC0\x00";

async fn answered(
    codec: &'static Codec,
    keep_alive: Duration,
    answer: &[u8],
) -> (Result<Client, Failure>, DuplexStream) {
    let (near, mut broker) = duplex(256);
    broker.write_all(answer).await.unwrap();
    let config = Mqtt { keep_alive, ..Fleet::from_yaml("signs: {}").unwrap().mqtt };
    let identity = Identity { client_id: "a".into(), persistent: false, receive_maximum: 1, will: None };
    let client = Client::handshake(Socket::new(Box::new(near)), codec, &config, &identity).await;
    let mut connect = [0; 256];
    assert!(broker.read(&mut connect).await.unwrap() > 0 && connect[0] == 0x10);
    (client, broker)
}

async fn connected(answer: &[u8]) -> (Client, DuplexStream) {
    let (client, broker) = answered(&v5::CODEC, Duration::from_secs(600), answer).await;
    (client.unwrap(), broker)
}

async fn expect(broker: &mut DuplexStream, bytes: &[u8]) {
    let mut got = vec![0; bytes.len()];
    broker.read_exact(&mut got).await.unwrap();
    assert_eq!(got, bytes);
}

async fn failure_of(client: &mut Client) -> String {
    loop {
        if let Err(failure) = client.next().await {
            return failure.message;
        }
    }
}

fn publication(payload: impl Into<bytes::Bytes>) -> Publication {
    Publication::new("t".into(), payload.into())
}

#[tokio::test]
async fn the_brokers_receive_maximum_is_kept_and_a_refusal_frees_its_place() {
    let (mut client, mut broker) = connected(b"\x20\x06\x01\x00\x03\x21\x00\x02").await;
    assert!(client.session_present);
    client.publish(publication("a"));
    client.publish(publication("b"));
    assert!(!client.may_publish());
    broker.write_all(b"\x40\x03\x00\x02\x87").await.unwrap();
    let Ok(Event::Published(refused, Some(refusal))) = client.next().await else {
        panic!("the second publish is not refused")
    };
    assert_eq!((&*refusal.reason, refused), ("NotAuthorized", publication("b")));
    assert!(client.may_publish());
    assert_eq!(client.take_unacknowledged(), [publication("a")]);
    client.during(expect(&mut broker, b"\x32\x07\x00\x01t\x00\x01\x00a\x32\x07\x00\x01t\x00\x02\x00b")).await;
}

#[tokio::test]
async fn a_refusal_of_something_that_is_not_in_flight_is_not_passed_on() {
    let (mut client, mut broker) = connected(ACCEPTED).await;
    broker.write_all(b"\x40\x03\x00\x09\x87").await.unwrap();
    assert!(matches!(client.next().await, Ok(Event::Progress)));
}

#[tokio::test]
async fn a_broker_without_qos_1_or_retain_is_asked_for_neither() {
    let (mut client, mut broker) = connected(b"\x20\x07\x00\x00\x04\x24\x00\x25\x00").await;
    client.publish(publication("a").retained());
    assert!(matches!(client.next().await, Ok(Event::Published(_, None))));
    expect(&mut broker, b"\x30\x05\x00\x01t\x00a").await;
}

#[tokio::test]
async fn packets_are_read_in_pieces_and_while_a_write_is_stuck() {
    let (mut client, mut broker) = connected(ACCEPTED).await;
    client.publish(publication(vec![0; 10_000]));
    let packet = [b"\x30\xA4\x9C\x01\x00\x01t\x00", &[b'x'; 20_000][..]].concat();
    let (event, written) = tokio::join!(client.next(), broker.write_all(&packet));
    written.unwrap();
    assert!(matches!(event.unwrap(), Event::Message(message) if message.payload == [b'x'; 20_000][..]));
    assert!(!client.socket.unsent.is_empty());
}

#[tokio::test]
async fn a_broker_is_left_only_once_it_has_ignored_a_ping() {
    let (client, mut broker) = answered(&v5::CODEC, Duration::from_millis(20), ACCEPTED).await;
    let mut client = client.unwrap();
    let answer = async {
        expect(&mut broker, PING).await;
        broker.write_all(b"\xD0\x00").await.unwrap();
    };
    assert_eq!(tokio::join!(failure_of(&mut client), answer).0, "the broker has gone silent");
    expect(&mut broker, PING).await;
}

#[tokio::test]
async fn pings_go_out_though_messages_never_stop_coming() {
    let (client, _broker) = answered(&v5::CODEC, Duration::from_millis(20), ACCEPTED).await;
    let (mut client, (near, mut broker)) = (client.unwrap(), duplex(256));
    client.codec = &Codec { decode: |bytes| Ok((!bytes.split().is_empty()).then_some(Received::Other)), ..v5::CODEC };
    client.socket = Socket::new(Box::new(tokio::io::join(tokio::io::repeat(0), near)));
    let receive = async {
        loop {
            client.next().await.unwrap();
        }
    };
    tokio::select! {
        () = receive => {}
        () = expect(&mut broker, PING) => {}
    }
}

#[tokio::test]
async fn pings_and_acknowledgements_go_out_while_the_caller_waits_for_something_else() {
    // The broker asks for a keep-alive of a second.
    let (mut client, mut broker) = connected(b"\x20\x06\x00\x00\x03\x13\x00\x01").await;
    client.acknowledge(7);
    client.during(expect(&mut broker, b"\x40\x02\x00\x07\xC0\x00")).await;
}

#[tokio::test]
async fn the_reason_for_a_disconnection_is_named_with_or_without_properties() {
    for disconnect in [&b"\xE0\x01\x8E"[..], b"\xE0\x02\x8E\x00"] {
        let (mut client, mut broker) = connected(ACCEPTED).await;
        broker.write_all(disconnect).await.unwrap();
        drop(broker);
        client.acknowledge(1);
        assert!(client.next().await.unwrap_err().message.contains("the same client id"));
    }
}

#[tokio::test]
async fn refusals_say_whether_another_version_might_do() {
    let cases: [(&Codec, &[u8], bool, &str); 5] = [
        (&v5::CODEC, b"\x20\x0A\x00\x8A\x07\x1F\x00\x04Pay\n", false, "(Banned: Pay )"),
        (&v5::CODEC, b"\x20\x02\x00\x01", true, "cannot be read"),
        (&v5::CODEC, b"\x20\x03\x00\x84\x00", true, "UnsupportedProtocolVersion"),
        (&v5::CODEC, b"\x20\x03\x00\x86\x00", false, "check `mqtt.username`"),
        (&v311::CODEC, b"\x20\x02\x00\x05", false, "check `mqtt.username`"),
    ];
    for (codec, answer, may_be_version, words) in cases {
        let failure = answered(codec, Duration::from_secs(600), answer).await.0.err().unwrap();
        assert!(
            (failure.kind == FailureKind::MayBeVersion) == may_be_version && failure.message.contains(words),
            "{failure:?}"
        );
    }
}
