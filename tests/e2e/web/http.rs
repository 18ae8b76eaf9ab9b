//! HTTP over a bare socket, since the tests must choose every header, Host included.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::support::{DEADLINE, Site, eventually};

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    head_as_sent: String,
    pub body: Vec<u8>,
}

impl Response {
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let mut headers = self.head_as_sent.lines().filter_map(|line| line.split_once(": "));
        headers
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .unwrap_or_else(|| panic!("no {name} in {}", self.head))
            .1
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error}: {}", self.text()))
    }

    #[track_caller]
    pub fn is_refusal(&self, status: u16, cause: &str) {
        let named = self.json()["error"].as_str().is_some_and(|error| error.contains(cause));
        assert!(self.status == status && named, "expected {status} naming {cause:?}: {} {}", self.status, self.text());
    }
}

#[derive(Clone)]
pub struct Http {
    port: u16,
    headers: Vec<(&'static str, String)>,
}

impl Http {
    pub fn of(site: &Site) -> Self {
        Self::on(site.http_port)
    }

    pub fn on(port: u16) -> Self {
        eventually("the console to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        Self { port, headers: vec![("Host", format!("127.0.0.1:{port}"))] }
    }

    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let others = self.headers.iter().filter(|(other, _)| *other != name).cloned();
        Self { port: self.port, headers: others.chain([(name, value.to_owned())]).collect() }
    }

    pub fn with_token(&self, token: &str) -> Self {
        self.with("Authorization", &format!("Bearer {token}"))
    }

    /// Sends the head of a request whose body has this length.
    pub fn open(&self, method: &str, path: &str, length: usize) -> TcpStream {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let head =
            format!("{method} {path} HTTP/1.1\r\n{headers}Content-Length: {length}\r\nConnection: close\r\n\r\n");
        stream.write_all(head.as_bytes()).unwrap();
        stream
    }

    pub fn ask(&self, method: &str, path: &str, body: &str) -> Response {
        let mut stream = self.open(method, path, body.len());
        // A server that refuses a body unread may reset the connection after its answer.
        _ = stream.write_all(body.as_bytes());
        let mut bytes = Vec::new();
        _ = stream.read_to_end(&mut bytes);
        let end = bytes.windows(4).position(|window| window == b"\r\n\r\n").expect("an HTTP response");
        let head_as_sent = String::from_utf8_lossy(&bytes[..end]).into_owned();
        let head = head_as_sent.to_lowercase();
        Response { status: head[9..12].parse().unwrap(), head, head_as_sent, body: bytes[end + 4..].to_vec() }
    }

    pub fn get(&self, path: &str) -> Response {
        self.ask("GET", path, "")
    }

    /// `path` is below `/api/`.
    pub fn post(&self, path: &str, body: &str) -> Response {
        self.ask("POST", &format!("/api/{path}"), body)
    }

    #[track_caller]
    pub fn until(&self, path: &str, passes: impl Fn(&Value) -> bool) -> Value {
        eventually(&format!("a match at {path}"), || Some(self.get(path).json()).filter(&passes))
    }

    /// Waits until `/metrics` has this line.
    #[track_caller]
    pub fn metric(&self, line: &str) -> String {
        eventually(line, || Some(self.get("/metrics").text()).filter(|body| body.lines().any(|own| own == line)))
    }
}
