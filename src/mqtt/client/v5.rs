//! MQTT 5's packets.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rumqttc::v5::mqttbytes::v5::{
    ConnAck, Connect, ConnectProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Filter, LastWill, Login,
    Packet, PingReq, PubAck, PubAckReason, Publish, PublishProperties, SubAck, Subscribe, SubscribeReasonCode,
    Unsubscribe,
};
use rumqttc::v5::mqttbytes::{Error, QoS};

use super::packets::{
    BrokerLimits, Codec, Failure, FailureKind, Identity, Incoming, Outgoing, Publication, Received, Refusal,
    RefusalKind, Subscription, Will, describe, login,
};
use crate::inventory::Mqtt;

pub const CODEC: Codec = Codec { version: "5", encode, decode };

/// The broker drops what is larger. It is far above what the agent accepts, so that the sender gets an ack.
const MAX_PACKET: u32 = 16 * 1024 * 1024;
const DISCONNECT: u8 = 0xE0;

fn qos(at_least_once: bool) -> QoS {
    if at_least_once { QoS::AtLeastOnce } else { QoS::AtMostOnce }
}

fn seconds(duration: Duration) -> u32 {
    duration.as_secs().try_into().unwrap_or(u32::MAX)
}

fn encode(packet: Outgoing, buffer: &mut BytesMut) -> Result<(), String> {
    let filter = |wanted: &Subscription| Filter {
        preserve_retain: wanted.retain_as_published,
        ..Filter::new(&wanted.filter, qos(wanted.at_least_once))
    };
    let written = match packet {
        Outgoing::Connect(config, identity) => connect(config, identity).write(buffer, None),
        Outgoing::Publish { packet_id, retain, publication } => publish(packet_id, retain, publication).write(buffer),
        Outgoing::PubAck(pkid) => PubAck::new(pkid, None).write(buffer),
        Outgoing::Subscribe(pkid, wanted) => {
            Subscribe { pkid, ..Subscribe::new_many(wanted.iter().map(filter), None) }.write(buffer)
        }
        Outgoing::Unsubscribe(pkid, filters) => {
            Unsubscribe { pkid, filters: filters.to_vec(), properties: None }.write(buffer)
        }
        Outgoing::Ping => PingReq::write(buffer),
        Outgoing::Disconnect => Disconnect::new(DisconnectReasonCode::NormalDisconnection).write(buffer),
    };
    written.map(drop).map_err(|error| error.to_string())
}

fn connect(config: &Mqtt, identity: &Identity) -> Packet {
    let will = |will: &Will| LastWill::new(&will.topic, "offline", qos(will.at_least_once), will.retain, None);
    let properties = ConnectProperties {
        session_expiry_interval: identity.persistent.then(|| seconds(config.session_expiry)),
        receive_maximum: Some(identity.receive_maximum),
        max_packet_size: Some(MAX_PACKET),
        ..ConnectProperties::new()
    };
    let connect = Connect {
        keep_alive: config.keep_alive.as_secs().try_into().unwrap_or(u16::MAX),
        client_id: identity.client_id.clone(),
        clean_start: !identity.persistent,
        properties: Some(properties),
    };
    let login = login(config).map(|(username, password)| Login::new(username, password));
    Packet::Connect(connect, identity.will.as_ref().map(will), login)
}

fn publish(packet_id: Option<u16>, retain: bool, publication: &Publication) -> Publish {
    let properties = PublishProperties {
        response_topic: publication.response_topic.clone(),
        correlation_data: publication.correlation.clone(),
        message_expiry_interval: publication.expiry.map(seconds),
        ..PublishProperties::default()
    };
    Publish {
        dup: false,
        qos: qos(packet_id.is_some()),
        retain,
        topic: Bytes::copy_from_slice(publication.topic.as_bytes()),
        pkid: packet_id.unwrap_or(0),
        payload: publication.payload.clone(),
        properties: Some(properties),
    }
}

fn decode(buffer: &mut BytesMut) -> Result<Option<Received>, Failure> {
    let length = match buffer[..] {
        [] => return Ok(None),
        // MQTT lets the properties be left out, but rumqttc insists on them.
        [DISCONNECT, 1, code, ..] => {
            return Err(code.try_into().map_or_else(Failure::unreadable, |code| disconnected(code, None)));
        }
        _ => buffer.len(),
    };
    let packet = match Packet::read(buffer, Some(MAX_PACKET)) {
        // rumqttc gives this error for a whole packet that ends too soon as well, but takes that one from the buffer.
        Err(Error::InsufficientBytes(_)) if buffer.len() == length => return Ok(None),
        read => read.map_err(Failure::unreadable)?,
    };
    Ok(Some(match packet {
        Packet::ConnAck(answer) => connected(answer)?,
        Packet::Publish(publish) => Received::Publish(incoming(publish)),
        Packet::PubAck(answer) => Received::PubAck(answer.pkid, publish_refusal(answer)),
        Packet::SubAck(answer) => Received::SubAck(answer.pkid, subscribe_refusals(answer)),
        Packet::UnsubAck(answer) => Received::UnsubAck(answer.pkid),
        Packet::PingResp(_) => Received::PingResponse,
        Packet::Disconnect(packet) => {
            let reason_string = packet.properties.and_then(|properties| properties.reason_string);
            return Err(disconnected(packet.reason_code, reason_string));
        }
        _ => Received::Other,
    }))
}

fn connected(answer: ConnAck) -> Result<Received, Failure> {
    let kind = match answer.code {
        ConnectReturnCode::Success => {
            let limits = answer.properties.map_or_else(BrokerLimits::default, |properties| BrokerLimits {
                max_packet: properties.max_packet_size.map(|bytes| bytes as usize),
                max_in_flight: properties.receive_max,
                keep_alive: properties.server_keep_alive.map(|seconds| Duration::from_secs(seconds.into())),
                session_expiry: properties.session_expiry_interval.map(|seconds| Duration::from_secs(seconds.into())),
                only_qos_0: properties.max_qos == Some(0),
                no_retain: properties.retain_available == Some(0),
                no_wildcards: properties.wildcard_subscription_available == Some(0),
            });
            return Ok(Received::ConnAck { session_present: answer.session_present, limits });
        }
        ConnectReturnCode::RefusedProtocolVersion
        | ConnectReturnCode::UnsupportedProtocolVersion
        | ConnectReturnCode::MalformedPacket
        | ConnectReturnCode::ProtocolError => FailureKind::MayBeVersion,
        ConnectReturnCode::QoSNotSupported => FailureKind::QosUnsupported,
        ConnectReturnCode::RetainNotSupported => FailureKind::RetainUnsupported,
        _ => FailureKind::Other,
    };
    Err(Failure::refused(&answer.code, answer.properties.and_then(|properties| properties.reason_string), kind))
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

fn publish_refusal(answer: PubAck) -> Option<Refusal> {
    let kind = match answer.reason {
        PubAckReason::Success | PubAckReason::NoMatchingSubscribers => return None,
        PubAckReason::QuotaExceeded => RefusalKind::QuotaExceeded,
        PubAckReason::NotAuthorized => RefusalKind::NotAuthorized,
        PubAckReason::UnspecifiedError | PubAckReason::ImplementationSpecificError => RefusalKind::Unspecified,
        _ => RefusalKind::Denied,
    };
    let reason_string = answer.properties.and_then(|properties| properties.reason_string);
    Some(Refusal { kind, reason: describe(&answer.reason, reason_string) })
}

fn subscribe_refusals(answer: SubAck) -> Vec<Option<Refusal>> {
    let reason_string = answer.properties.and_then(|properties| properties.reason_string);
    let refusal = |code: &SubscribeReasonCode| {
        let kind = match code {
            SubscribeReasonCode::Success(_) => return None,
            SubscribeReasonCode::QuotaExceeded => RefusalKind::QuotaExceeded,
            SubscribeReasonCode::Failure
            | SubscribeReasonCode::Unspecified
            | SubscribeReasonCode::ImplementationSpecific => RefusalKind::Unspecified,
            _ => RefusalKind::Denied,
        };
        Some(Refusal { kind, reason: describe(code, reason_string.clone()) })
    };
    answer.return_codes.iter().map(refusal).collect()
}

fn disconnected(code: DisconnectReasonCode, reason_string: Option<String>) -> Failure {
    let message = format!("the broker ended the connection ({})", describe(&code, reason_string));
    match code {
        DisconnectReasonCode::SessionTakenOver => Failure::broken(
            "another client has connected with the same client id; give each agent its own name with --agent",
        ),
        DisconnectReasonCode::MessageRateTooHigh | DisconnectReasonCode::QuotaExceeded => {
            Failure { message, kind: FailureKind::TooFast }
        }
        _ => Failure::broken(message),
    }
}
