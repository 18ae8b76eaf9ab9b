//! Nothing that other callers do keeps an alert out of the hub.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::Http;
use super::estate::Hub;
use crate::support::eventually;

/// Sends requests whose callers stay, one for each name, and returns once the hub has taken them all.
fn post_and_stay(hub: &Hub, http: &Http, path: &str, count: usize) -> Vec<TcpStream> {
    let post = |index| {
        let mut stream = http.open("POST", &format!("/api/{path}-{index}"), 2);
        stream.write_all(b"Hi").unwrap();
        let name = format!("{}-{index}", path.rsplit('/').next().unwrap());
        hub.campaign(&name, json!({"waiting": 1}));
        stream
    };
    (0..count).map(post).collect()
}

#[test]
fn messages_for_a_frozen_box_use_up_only_their_own_users_places_and_only_while_their_callers_stay() {
    let hub = Hub::start();
    let (_north, south) = (hub.open_shop("north"), hub.open_shop("south"));
    south.freeze();
    let callers = post_and_stay(&hub, &hub.http, "signs/south-door/set/stuck", 64);
    hub.http.post("signs/north-door/set", "Hello").is_refusal(429, "64 requests of yours");
    assert_eq!(hub.http.with_token("clerk").post("signs/north-door/set/ours", "Ours").status, 200);
    assert_eq!(hub.http.post("signs/north-door/alert", "EVACUATE").json()["acks"][0]["status"], "confirmed");
    drop(callers);
    eventually("a free place", || (hub.http.post("signs/north-door/set", "Hello").status == 200).then_some(()));
    hub.campaign("stuck-0", json!({"waiting": 1}));
}

#[test]
fn an_alert_takes_the_place_of_its_users_oldest_alert_which_stands() {
    let hub = Hub::start();
    let (_north, south) = (hub.open_shop("north"), hub.open_shop("south"));
    south.freeze();
    let mut callers = post_and_stay(&hub, &hub.http, "signs/south-door/alert/stuck", 64);
    assert_eq!(hub.http.post("signs/north-door/alert", "EVACUATE").json()["acks"][0]["status"], "confirmed");
    let mut answer = String::new();
    callers[0].read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 504") && answer.contains("the request stands"), "{answer}");
}

#[test]
fn at_the_limit_an_idle_connection_makes_room_and_one_that_waits_for_acks_stays() {
    let hub = Hub::start();
    let (_north, south) = (hub.open_shop("north"), hub.open_shop("south"));
    south.freeze();
    let waiting = post_and_stay(&hub, &hub.http, "signs/south-door/set/stuck", 1);
    // Signing in waits 10 s for each of these bodies, and answers 408 if the connection is still there.
    let mut idle: Vec<_> = (0..255).map(|_| hub.http.open("POST", "/api/login", 5)).collect();
    assert_eq!(hub.http.post("signs/north-door/alert", "EVACUATE").json()["acks"][0]["status"], "confirmed");
    assert_eq!(idle[0].read(&mut [0]).unwrap_or(0), 0);
    waiting[0].set_nonblocking(true).unwrap();
    assert_eq!(waiting[0].peek(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn a_client_that_stops_reading_is_closed() {
    let hub = Hub::start();
    let mut stream = TcpStream::connect(("127.0.0.1", hub.site.http_port)).unwrap();
    let request = "GET /main.js HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n";
    stream.write_all(request.repeat(1000).as_bytes()).unwrap();
    stream.set_nonblocking(true).unwrap();
    eventually("the server to hang up", || {
        stream
            .write_all(request.repeat(100).as_bytes())
            .err()
            .filter(|error| error.kind() != std::io::ErrorKind::WouldBlock)
    });
}
