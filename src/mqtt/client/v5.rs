//! rumqttc's MQTT 5 client.

use std::time::Duration;

use rumqttc::Transport;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{
    DisconnectReasonCode, Filter, LastWill, Packet, PubAckReason, Publish, PublishProperties, SubscribeReasonCode,
};
use rumqttc::v5::{AsyncClient, ConnectionError, MqttOptions, StateError};
use tokio::sync::mpsc::Sender;
use tokio::task::JoinHandle;

use super::{Event, Failure, Handle, Identity, Incoming, Publication, Subscription};
use crate::inventory::Mqtt;

pub fn start(
    config: &Mqtt,
    identity: &Identity,
    transport: Transport,
    events: Sender<Result<Event, Failure>>,
) -> (Handle, JoinHandle<()>) {
    let endpoint = config.endpoint();
    let mut options = MqttOptions::new(&identity.id, endpoint.host, endpoint.port);
    options
        .set_transport(transport)
        .set_network_options(super::network_options())
        .set_connection_timeout(super::CONNECT_TIMEOUT.as_secs())
        .set_keep_alive(config.keep_alive)
        .set_manual_acks(identity.will_topic.is_some())
        .set_max_packet_size(Some(super::MAX_PACKET_V5))
        .set_receive_maximum(Some(super::MAX_UNACKNOWLEDGED))
        // Without a limit, rumqttc makes room for 65,535 publishes.
        .set_outgoing_inflight_upper_limit(super::MAX_IN_FLIGHT as u16 * 2);
    if let Some(username) = &config.username {
        options.set_credentials(username, config.password.as_ref().map_or("", |password| password.expose()));
    }
    if let Some(topic) = &identity.will_topic {
        options
            .set_clean_start(false)
            .set_session_expiry_interval(Some(config.session_expiry.as_secs().try_into().unwrap_or(u32::MAX)))
            .set_last_will(LastWill::new(topic, "offline", QoS::AtLeastOnce, true, None));
    }
    let (client, mut connection) = AsyncClient::new(options, super::QUEUE);
    let task = tokio::spawn(async move {
        while super::forward(connection.poll().await.map(translate).map_err(explain), &events).await {}
    });
    (Handle::V5(client), task)
}

fn translate(event: rumqttc::v5::Event) -> Option<Event> {
    Some(match event {
        rumqttc::v5::Event::Outgoing(outgoing) => return super::translate_outgoing(&outgoing),
        rumqttc::v5::Event::Incoming(packet) => match packet {
            Packet::ConnAck(answer) => Event::Connected {
                session_present: answer.session_present,
                max_packet: answer.properties.and_then(|properties| properties.max_packet_size),
            },
            Packet::Publish(publish) => {
                let properties = publish.properties.unwrap_or_default();
                Event::Message(Incoming {
                    topic: String::from_utf8_lossy(&publish.topic).into_owned(),
                    payload: publish.payload,
                    retain: publish.retain,
                    duplicate: publish.dup,
                    packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
                    response_topic: properties.response_topic,
                    correlation: properties.correlation_data,
                    expiry: properties.message_expiry_interval.map(|seconds| Duration::from_secs(seconds.into())),
                })
            }
            Packet::PubAck(answer) => {
                let taken = matches!(answer.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers);
                Event::Acknowledged {
                    packet_id: answer.pkid,
                    refusal: (!taken).then(|| format!("{:?}", answer.reason)),
                }
            }
            Packet::SubAck(answer) => Event::Subscribed(
                answer.return_codes.iter().map(|code| matches!(code, SubscribeReasonCode::Success(_))).collect(),
            ),
            _ => Event::Alive,
        },
    })
}

fn explain(error: ConnectionError) -> Failure {
    let message = match &error {
        ConnectionError::ConnectionRefused(code) => return super::refused(code),
        ConnectionError::MqttState(StateError::ServerDisconnect {
            reason_code: DisconnectReasonCode::SessionTakenOver,
            ..
        }) => {
            "another client has connected with the same client id; give each agent its own name with --agent".to_owned()
        }
        ConnectionError::MqttState(StateError::AwaitPingResp) => super::SILENT.to_owned(),
        ConnectionError::MqttState(state) => state.to_string(),
        ConnectionError::Io(error) => error.to_string(),
        other => other.to_string(),
    };
    Failure { message, may_be_version: matches!(error, ConnectionError::MqttState(_)) }
}

pub fn publish(client: &AsyncClient, Publication { topic, payload, retain, correlation }: Publication) -> bool {
    let properties = PublishProperties { correlation_data: correlation, ..PublishProperties::default() };
    client.try_publish_with_properties(topic, QoS::AtLeastOnce, retain, payload, properties).is_ok()
}

pub fn acknowledge(client: &AsyncClient, packet_id: u16) -> bool {
    client.try_ack(&Publish { qos: QoS::AtLeastOnce, pkid: packet_id, ..Publish::default() }).is_ok()
}

pub fn subscribe(client: &AsyncClient, subscriptions: &[Subscription]) -> bool {
    let filter = |wanted: &Subscription| Filter {
        preserve_retain: wanted.retain_as_published,
        ..Filter::new(&wanted.filter, QoS::AtLeastOnce)
    };
    client.try_subscribe_many(subscriptions.iter().map(filter)).is_ok()
}
