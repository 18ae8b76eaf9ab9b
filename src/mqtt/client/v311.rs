//! MQTT 3.1.1's packets.

use bytes::BytesMut;
use rumqttc::{
    Connect, ConnectReturnCode, Error, LastWill, Login, Packet, PubAck, Publish, QoS, Subscribe, SubscribeFilter,
    SubscribeReasonCode, Unsubscribe,
};

use super::packets::{
    BrokerLimits, Codec, Failure, FailureKind, Incoming, Outgoing, Received, Refusal, RefusalKind, Subscription, Will,
    login,
};

pub const CODEC: Codec = Codec { version: "3.1.1", encode, decode };

/// MQTT's own limit. The broker cannot be told of a lower one, and a retained packet over it would end every connection.
pub const MAX_PACKET: usize = 268_435_455;

fn qos(at_least_once: bool) -> QoS {
    if at_least_once { QoS::AtLeastOnce } else { QoS::AtMostOnce }
}

fn encode(packet: Outgoing, buffer: &mut BytesMut) -> Result<(), String> {
    let filter = |wanted: &Subscription| SubscribeFilter::new(wanted.filter.clone(), qos(wanted.at_least_once));
    let will = |will: &Will| LastWill::new(&will.topic, "offline", qos(will.at_least_once), will.retain);
    let packet = match packet {
        Outgoing::Connect(config, identity) => Packet::Connect(Connect {
            keep_alive: config.keep_alive.as_secs().try_into().unwrap_or(u16::MAX),
            clean_session: !identity.persistent,
            last_will: identity.will.as_ref().map(will),
            login: login(config).map(|(username, password)| Login::new(username, password)),
            ..Connect::new(&identity.client_id)
        }),
        Outgoing::Publish { packet_id, retain, publication } => Packet::Publish(Publish {
            pkid: packet_id.unwrap_or(0),
            retain,
            ..Publish::from_bytes(&publication.topic, qos(packet_id.is_some()), publication.payload.clone())
        }),
        Outgoing::PubAck(pkid) => Packet::PubAck(PubAck::new(pkid)),
        Outgoing::Subscribe(pkid, wanted) => {
            Packet::Subscribe(Subscribe { pkid, ..Subscribe::new_many(wanted.iter().map(filter)) })
        }
        Outgoing::Unsubscribe(pkid, filters) => Packet::Unsubscribe(Unsubscribe { pkid, topics: filters.to_vec() }),
        Outgoing::Ping => Packet::PingReq,
        Outgoing::Disconnect => Packet::Disconnect,
    };
    packet.write(buffer, MAX_PACKET).map(drop).map_err(|error| error.to_string())
}

fn decode(buffer: &mut BytesMut) -> Result<Option<Received>, Failure> {
    let length = buffer.len();
    let packet = match Packet::read(buffer, MAX_PACKET) {
        Err(Error::InsufficientBytes(_)) if buffer.len() == length => return Ok(None),
        read => read.map_err(Failure::unreadable)?,
    };
    Ok(Some(match packet {
        Packet::ConnAck(answer) => match answer.code {
            ConnectReturnCode::Success => {
                Received::ConnAck { session_present: answer.session_present, limits: BrokerLimits::default() }
            }
            code => return Err(Failure::refused(&code, None, FailureKind::Other)),
        },
        Packet::Publish(publish) => Received::Publish(Incoming {
            packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
            topic: publish.topic,
            payload: publish.payload,
            retain: publish.retain,
            duplicate: publish.dup,
            ..Incoming::default()
        }),
        Packet::PubAck(answer) => Received::PubAck(answer.pkid, None),
        Packet::SubAck(answer) => Received::SubAck(answer.pkid, answer.return_codes.iter().map(refusal).collect()),
        Packet::UnsubAck(answer) => Received::UnsubAck(answer.pkid),
        Packet::PingResp => Received::PingResponse,
        _ => Received::Other,
    }))
}

fn refusal(code: &SubscribeReasonCode) -> Option<Refusal> {
    (*code == SubscribeReasonCode::Failure)
        .then(|| Refusal { kind: RefusalKind::Unspecified, reason: "MQTT 3.1.1 gives no reason".to_owned() })
}
