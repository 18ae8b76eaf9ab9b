//! MQTT 5's packets.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rumqttc::v5::mqttbytes::v5::{
    Connect, ConnectProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Filter, LastWill, Login, Packet,
    PingReq, PubAck, PubAckReason, Publish, PublishProperties, Subscribe, SubscribeReasonCode, Unsubscribe,
};
use rumqttc::v5::mqttbytes::{Error, QoS};

use super::packets::{BrokerLimits, Codec, Event, Failure, Identity, Incoming, Outgoing, Refusal, Subscription, login};
use crate::inventory::Mqtt;

pub const CODEC: Codec = Codec { version: "5", encode, decode };

/// The broker drops what is larger. It is far above what the agent accepts, so that the sender gets an ack.
const MAX_PACKET: u32 = 16 * 1024 * 1024;
/// The most requests that the broker is told to have unacknowledged.
const MAX_UNACKNOWLEDGED: u16 = 256;
const DISCONNECT: u8 = 0xE0;

fn encode(packet: Outgoing, buffer: &mut BytesMut) -> Result<(), String> {
    let filter = |wanted: &Subscription| Filter {
        preserve_retain: wanted.retain_as_published,
        ..Filter::new(&wanted.filter, QoS::AtLeastOnce)
    };
    let written = match packet {
        Outgoing::Connect(config, identity) => connect(config, identity).write(buffer, None),
        Outgoing::Publish(pkid, publication) => {
            let correlated = |data| PublishProperties { correlation_data: Some(data), ..PublishProperties::default() };
            let publish = Publish {
                dup: false,
                qos: QoS::AtLeastOnce,
                retain: publication.retain,
                topic: Bytes::copy_from_slice(publication.topic.as_bytes()),
                pkid,
                payload: publication.payload.clone(),
                properties: publication.correlation.clone().map(correlated),
            };
            publish.write(buffer)
        }
        Outgoing::Acknowledge(pkid) => PubAck::new(pkid, None).write(buffer),
        Outgoing::Subscribe(pkid, wanted) => {
            Subscribe { pkid, ..Subscribe::new_many(wanted.iter().map(filter), None) }.write(buffer)
        }
        Outgoing::Unsubscribe(pkid, filter) => Unsubscribe { pkid, ..Unsubscribe::new(filter, None) }.write(buffer),
        Outgoing::Ping => PingReq::write(buffer),
        Outgoing::Disconnect => Disconnect::new(DisconnectReasonCode::NormalDisconnection).write(buffer),
    };
    written.map(drop).map_err(|error| error.to_string())
}

fn connect(config: &Mqtt, identity: &Identity) -> Packet {
    let will = identity.will_topic.as_ref().map(|topic| LastWill::new(topic, "offline", QoS::AtLeastOnce, true, None));
    let properties = ConnectProperties {
        session_expiry_interval: will.is_some().then(|| config.session_expiry.as_secs().try_into().unwrap_or(u32::MAX)),
        receive_maximum: Some(MAX_UNACKNOWLEDGED),
        max_packet_size: Some(MAX_PACKET),
        ..ConnectProperties::new()
    };
    let connect = Connect {
        keep_alive: config.keep_alive.as_secs().try_into().unwrap_or(u16::MAX),
        client_id: identity.id.clone(),
        clean_start: will.is_none(),
        properties: Some(properties),
    };
    Packet::Connect(connect, will, login(config).map(|(username, password)| Login::new(username, password)))
}

fn decode(buffer: &mut BytesMut) -> Result<Option<Event>, Failure> {
    let length = match buffer[..] {
        [] => return Ok(None),
        // MQTT lets the properties be left out, but rumqttc insists on them.
        [DISCONNECT, 1, code, ..] => {
            return Err(code.try_into().map_or_else(Failure::unreadable, disconnected_by_broker));
        }
        _ => buffer.len(),
    };
    let packet = match Packet::read(buffer, Some(MAX_PACKET)) {
        // It says the same of a whole packet that ends too soon, but takes that one from the buffer.
        Err(Error::InsufficientBytes(_)) if buffer.len() == length => return Ok(None),
        read => read.map_err(Failure::unreadable)?,
    };
    Ok(Some(match packet {
        Packet::ConnAck(answer) if answer.code != ConnectReturnCode::Success => {
            return Err(Failure::refused(&answer.code));
        }
        Packet::ConnAck(answer) => {
            let limits = answer.properties.map(|properties| BrokerLimits {
                session_present: false,
                max_packet: properties.max_packet_size,
                max_in_flight: properties.receive_max,
                keep_alive: properties.server_keep_alive.map(|seconds| Duration::from_secs(seconds.into())),
            });
            Event::Connected(BrokerLimits { session_present: answer.session_present, ..limits.unwrap_or_default() })
        }
        Packet::Publish(publish) => Event::Message(incoming(publish)),
        Packet::PubAck(answer) => {
            let taken = matches!(answer.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers);
            let refusal = (!taken).then(|| Refusal { reason: format!("{:?}", answer.reason), topic: String::new() });
            Event::Acknowledged { packet_id: answer.pkid, refusal }
        }
        Packet::SubAck(answer) => Event::Subscribed(
            answer.return_codes.iter().map(|code| matches!(code, SubscribeReasonCode::Success(_))).collect(),
        ),
        Packet::Disconnect(disconnect) => return Err(disconnected_by_broker(disconnect.reason_code)),
        _ => Event::Other,
    }))
}

fn incoming(publish: Publish) -> Incoming {
    let properties = publish.properties.unwrap_or_default();
    Incoming {
        topic: String::from_utf8_lossy(&publish.topic).into_owned(),
        payload: publish.payload,
        retain: publish.retain,
        duplicate: publish.dup,
        packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
        response_topic: properties.response_topic,
        correlation: properties.correlation_data,
        expiry: properties.message_expiry_interval.map(|seconds| Duration::from_secs(seconds.into())),
    }
}

fn disconnected_by_broker(reason: DisconnectReasonCode) -> Failure {
    match reason {
        DisconnectReasonCode::SessionTakenOver => Failure::broken(
            "another client has connected with the same client id; give each agent its own name with --agent",
        ),
        other => Failure::broken(format_args!("the broker ended the connection ({other:?})")),
    }
}
