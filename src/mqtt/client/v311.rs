//! MQTT 3.1.1's packets.

use bytes::BytesMut;
use rumqttc::{
    Connect, ConnectReturnCode, Error, LastWill, Login, Packet, PubAck, Publish, QoS, Subscribe, SubscribeFilter,
    SubscribeReasonCode, Unsubscribe,
};

use super::packets::{BrokerLimits, Codec, Event, Failure, Incoming, Outgoing, Subscription, login};

pub const CODEC: Codec = Codec { version: "3.1.1", encode, decode };

/// MQTT's own limit. The broker cannot be told of a lower one, and a retained packet over it would end every connection.
const MAX_PACKET: usize = 268_435_455;

fn encode(packet: Outgoing, buffer: &mut BytesMut) -> Result<(), String> {
    let filter = |wanted: &Subscription| SubscribeFilter::new(wanted.filter.clone(), QoS::AtLeastOnce);
    let packet = match packet {
        Outgoing::Connect(config, identity) => Packet::Connect(Connect {
            keep_alive: config.keep_alive.as_secs().try_into().unwrap_or(u16::MAX),
            clean_session: identity.will_topic.is_none(),
            last_will: identity
                .will_topic
                .as_ref()
                .map(|topic| LastWill::new(topic, "offline", QoS::AtLeastOnce, true)),
            login: login(config).map(|(username, password)| Login::new(username, password)),
            ..Connect::new(&identity.id)
        }),
        Outgoing::Publish(pkid, publication) => Packet::Publish(Publish {
            pkid,
            retain: publication.retain,
            ..Publish::from_bytes(&publication.topic, QoS::AtLeastOnce, publication.payload.clone())
        }),
        Outgoing::Acknowledge(pkid) => Packet::PubAck(PubAck::new(pkid)),
        Outgoing::Subscribe(pkid, wanted) => {
            Packet::Subscribe(Subscribe { pkid, ..Subscribe::new_many(wanted.iter().map(filter)) })
        }
        Outgoing::Unsubscribe(pkid, filter) => Packet::Unsubscribe(Unsubscribe { pkid, ..Unsubscribe::new(filter) }),
        Outgoing::Ping => Packet::PingReq,
        Outgoing::Disconnect => Packet::Disconnect,
    };
    packet.write(buffer, MAX_PACKET).map(drop).map_err(|error| error.to_string())
}

fn decode(buffer: &mut BytesMut) -> Result<Option<Event>, Failure> {
    let length = buffer.len();
    let packet = match Packet::read(buffer, MAX_PACKET) {
        Err(Error::InsufficientBytes(_)) if buffer.len() == length => return Ok(None),
        read => read.map_err(Failure::unreadable)?,
    };
    Ok(Some(match packet {
        Packet::ConnAck(answer) if answer.code != ConnectReturnCode::Success => {
            return Err(Failure::refused(&answer.code));
        }
        Packet::ConnAck(answer) => {
            Event::Connected(BrokerLimits { session_present: answer.session_present, ..BrokerLimits::default() })
        }
        Packet::Publish(publish) => Event::Message(Incoming {
            packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
            topic: publish.topic,
            payload: publish.payload,
            retain: publish.retain,
            duplicate: publish.dup,
            ..Incoming::default()
        }),
        Packet::PubAck(answer) => Event::Acknowledged { packet_id: answer.pkid, refusal: None },
        Packet::SubAck(answer) => {
            Event::Subscribed(answer.return_codes.iter().map(|code| *code != SubscribeReasonCode::Failure).collect())
        }
        _ => Event::Other,
    }))
}
