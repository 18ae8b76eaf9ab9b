//! A cluster of three NATS servers loses the node that the agent is connected to.

use std::process::Command;

use crate::behaviours::{signs, start};
use crate::servers::{Server, nats_node};
use crate::support::{Client, Site, eventually, free_port};

const SIGNS: usize = 4;
/// Each has a name of its own, so that the signs' states show which have arrived.
const REQUESTS_PER_SIGN: usize = 60;

/// Returns whether the broker acknowledged it. Each has a connection of its own, since a failover may end one.
fn publish(port: u16, topic: &str, payload: &str) -> bool {
    let arguments = format!("5 mosquitto_pub -h 127.0.0.1 -p {port} -q 1 -t {topic} -m {payload}");
    let ran = Command::new("timeout").args(arguments.split(' ')).output().unwrap();
    ran.status.success() && ran.stderr.is_empty()
}

fn three_nodes() -> Vec<Server> {
    let ports = [(); 3].map(|()| free_port());
    let routes = ports.map(|port| format!("nats://127.0.0.1:{port}"));
    let cluster = |port| format!("cluster {{ name: shops, listen: '127.0.0.1:{port}', routes: {routes:?} }}");
    let nodes = ports.map(|port| nats_node(&format!("node-{port}"), &cluster(port))).map(Server::listening);
    for node in &nodes {
        eventually("the cluster to take a message", || publish(node.port, "ready", "x").then_some(()));
    }
    nodes.into()
}

#[test]
#[ignore = "needs nats-server and mosquitto_pub"]
fn no_acknowledged_request_is_lost_when_the_agents_node_is_killed_under_load() {
    let mut nodes = three_nodes();
    let urls: Vec<String> = nodes.iter().map(|node| format!("mqtt://127.0.0.1:{}", node.port)).collect();
    let survivor = nodes[2].port;
    let site = Site::on_broker(survivor, &format!("mqtt: {{url: {urls:?}}}\n{}", signs(SIGNS)));
    let client = Client::connect_311(survivor);
    let agent = start(&site, &client);
    agent.logged(&format!("connected to {}", urls[0]));

    let publish_all = move |sign: usize| {
        for number in 0..REQUESTS_PER_SIGN {
            let topic = format!("signfleet/signs/s{sign}/set/m{number}");
            eventually("the broker's PUBACK", || publish(survivor, &topic, "Hello").then_some(()));
        }
    };
    std::thread::scope(|scope| {
        for sign in 1..=SIGNS {
            scope.spawn(move || publish_all(sign));
        }
        client.nth("signs/s1/ack", 4);
        drop(nodes.remove(0));
    });
    agent.logged(&format!("lost {}", urls[0]));

    for sign in 1..=SIGNS {
        for number in 0..REQUESTS_PER_SIGN {
            client.any(&format!("signs/s{sign}/ack"), |ack| ack["name"] == format!("m{number}"));
        }
        let has_all = |state: &serde_json::Value| state["messages"].as_array().map(Vec::len) == Some(REQUESTS_PER_SIGN);
        client.state(&format!("signs/s{sign}"), has_all);
    }
    client.reads("agents/edge/availability", "online");
}
