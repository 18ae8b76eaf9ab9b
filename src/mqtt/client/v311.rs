//! rumqttc's MQTT 3.1.1 client.

use rumqttc::{
    AsyncClient, ConnectionError, LastWill, MqttOptions, Packet, Publish, QoS, StateError, SubscribeFilter,
    SubscribeReasonCode, Transport,
};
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
        .set_keep_alive(config.keep_alive)
        .set_max_packet_size(super::MAX_PACKET_V311, super::MAX_PACKET_V311);
    if let Some(topic) = &identity.will_topic {
        options.set_clean_session(false).set_manual_acks(true).set_last_will(LastWill::new(
            topic,
            "offline",
            QoS::AtLeastOnce,
            true,
        ));
    }
    if let Some(username) = &config.username {
        options.set_credentials(username, config.password.as_ref().map_or("", |password| password.expose()));
    }
    let (client, mut connection) = AsyncClient::new(options, super::QUEUE);
    connection.set_network_options(super::network_options());
    let task = tokio::spawn(async move {
        while super::forward(connection.poll().await.map(translate).map_err(explain), &events).await {}
    });
    (Handle::V311(client), task)
}

fn translate(event: rumqttc::Event) -> Option<Event> {
    let packet = match event {
        rumqttc::Event::Outgoing(outgoing) => return super::translate_outgoing(&outgoing),
        rumqttc::Event::Incoming(packet) => packet,
    };
    Some(match packet {
        Packet::ConnAck(answer) => Event::Connected { session_present: answer.session_present, max_packet: None },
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
        _ => Event::Alive,
    })
}

fn explain(error: ConnectionError) -> Failure {
    let message = match &error {
        ConnectionError::ConnectionRefused(code) => return super::refused(code),
        ConnectionError::MqttState(StateError::AwaitPingResp) => super::SILENT.to_owned(),
        ConnectionError::MqttState(state) => state.to_string(),
        other => other.to_string(),
    };
    Failure { message, may_be_version: false }
}

pub fn publish(client: &AsyncClient, publication: Publication) -> bool {
    client.try_publish(publication.topic, QoS::AtLeastOnce, publication.retain, publication.payload).is_ok()
}

pub fn acknowledge(client: &AsyncClient, packet_id: u16) -> bool {
    client.try_ack(&Publish { pkid: packet_id, ..Publish::new("", QoS::AtLeastOnce, []) }).is_ok()
}

pub fn subscribe(client: &AsyncClient, subscriptions: &[Subscription]) -> bool {
    client
        .try_subscribe_many(
            subscriptions.iter().map(|wanted| SubscribeFilter::new(wanted.filter.clone(), QoS::AtLeastOnce)),
        )
        .is_ok()
}
