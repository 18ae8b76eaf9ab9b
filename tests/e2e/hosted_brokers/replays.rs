//! Old requests that come back in disguise.

use std::time::Duration;

use super::{COMMAND, Hosted, VERSIONS, all_acks, shows, signs};
use crate::support::{Broker, Client, Limiter, Limits, Make, Site, eventually, free_port};

const LASTING_ALERT: &str = r#"{"text": "Fire", "ttl": "never"}"#;

#[test]
#[ignore = "needs mosquitto"]
fn a_command_runs_once_however_it_is_redelivered_and_again_when_it_is_sent_again() {
    for (redeliver_without_dup, redeliver_with_new_id) in [(true, false), (false, true), (true, true)] {
        let hosted =
            Hosted::new(Limits { redeliver_without_dup, redeliver_with_new_id, ..Limits::default() }, "", &signs(1));
        let agent = hosted.start();
        let deliveries = || hosted.limiter.shared().delivered.iter().filter(|topic| topic.ends_with("command")).count();
        hosted.limiter.shared().limits.lose_pubacks = true;
        assert_eq!(hosted.client.verdict("s1", "command", COMMAND), "confirmed");
        assert_eq!(all_acks(&hosted.client, "s1").len(), 1);
        hosted.reconnect();
        assert_eq!((all_acks(&hosted.client, "s1").len(), deliveries()), (1, 2));

        drop(agent);
        hosted.client.reads("agents/edge/availability", "offline");
        hosted.limiter.shared().limits.lose_pubacks = false;
        let agent = hosted.start();
        assert_eq!((all_acks(&hosted.client, "s1").len(), deliveries()), (1, 3));

        assert_eq!(hosted.client.verdict("s1", "command", COMMAND), "confirmed");
        agent.stop();
        hosted.client.publish("signs/s1/command", COMMAND);
        let _agent = hosted.start();
        eventually("the command that was sent meanwhile", || (all_acks(&hosted.client, "s1").len() == 3).then_some(()));
    }
}

/// Leaves a message and an alert retained, though the one has been replaced and the other dismissed.
fn retain_and_overrule(publisher: &Client, observer: &Client) {
    for (index, (leaf, payload)) in [("set", "Old"), ("alert", LASTING_ALERT)].into_iter().enumerate() {
        publisher.retain(&format!("signs/s1/{leaf}"), payload);
        observer.nth("signs/s1/ack", index);
    }
    for (index, (leaf, payload)) in [("alert", ""), ("set", "New")].into_iter().enumerate() {
        publisher.publish(&format!("signs/s1/{leaf}"), payload);
        observer.nth("signs/s1/ack", 2 + index);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn retained_messages_that_come_late_do_not_come_back_to_life() {
    for version in VERSIONS {
        let hosted = Hosted::new(Limits::default(), &format!("version: {version}"), &signs(1));
        let agent = hosted.start();
        retain_and_overrule(&hosted.client, &hosted.client);
        hosted.limiter.shared().limits.retained_delay = Duration::from_millis(1500);
        hosted.reconnect();
        agent.stop();
        let _agent = hosted.start();
        // This comes as late as the replays, and after them.
        hosted.client.retain("signs/s1/set/last", "{");
        hosted.client.any("signs/s1/ack", |ack| ack["name"] == "last");
        assert_eq!(all_acks(&hosted.client, "s1").len(), 5, "MQTT {version}");
        shows(&hosted.client, "s1", "New");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_bridge_that_reconnects_brings_nothing_back_to_life() {
    for version in VERSIONS {
        let central = Broker::start(Make::Mosquitto);
        let link = Limiter::to(central.port, Limits::default());
        let bridge =
            format!("connection up\naddress 127.0.0.1:{}\nrestart_timeout 1\ntopic signfleet/# in 1", link.port);
        let local = Broker::mosquitto(free_port(), &format!("allow_anonymous true\n{bridge}\ncleansession true"));
        let to_local = Limiter::to(local.port, Limits::default());
        let mqtt = format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', version: {version}, bridged: true}}", to_local.port);
        let site = Site::on_broker(local.port, &format!("{mqtt}\n{}", signs(1)));
        let ((_agent, observer), publisher) = (site.start(), Client::connect(central.port));
        let deliveries = |leaf: &str| to_local.shared().delivered.iter().filter(|topic| topic.ends_with(leaf)).count();
        retain_and_overrule(&publisher, &observer);
        publisher.retain("signs/s1/command", COMMAND);
        observer.nth("signs/s1/ack", 4);
        // Over MQTT 3.1.1 the agent has to look up what is retained.
        let before = if version == "5" { 1 } else { 2 };
        eventually("the lookup", || (deliveries("command") == before).then_some(()));

        link.cut();
        eventually("the bridge's repeats", || (deliveries("command") > before).then_some(()));
        publisher.retain("signs/s1/set/last", "{");
        observer.any("signs/s1/ack", |ack| ack["name"] == "last");
        assert_eq!(all_acks(&observer, "s1").len(), 6, "MQTT {version}");
        shows(&observer, "s1", "New");
    }
}
