//! A webhook's receiver, which keeps what it gets and answers as it is told to.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;

use crate::support::{Log, listener};

/// In place of a status.
pub const NEVER: u16 = 0;

#[derive(Clone, Debug)]
pub struct Call {
    pub line: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Call {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// Its problems, with `+` before one that is firing and `-` before one that is resolved.
    pub fn news(&self) -> String {
        let (body, mut all) = (self.json(), Vec::new());
        for (mark, list) in [("+", "firing"), ("-", "resolved")] {
            for problem in body[list].as_array().unwrap() {
                let place = problem["sign"].as_str().or(problem["agent"].as_str()).unwrap_or("hub");
                all.push(format!("{mark}{} {place}", problem["kind"].as_str().unwrap()));
            }
        }
        all.join(", ")
    }
}

pub struct Hook {
    /// Its path is `/hush`, which nothing may repeat.
    pub url: String,
    calls: Log<Call>,
    status: Arc<AtomicU16>,
}

fn read_call(stream: &TcpStream) -> Option<Call> {
    let mut reader = BufReader::new(stream);
    let mut head = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let line = head.next()?;
    let header = |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: BTreeMap<String, String> = head.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;
    Some(Call { line, headers, body: String::from_utf8(body).unwrap() })
}

impl Hook {
    pub fn answering(status: u16) -> Self {
        let (listener, port) = listener();
        let hook =
            Self { url: format!("http://127.0.0.1:{port}/hush"), calls: Log::new(), status: Arc::new(status.into()) };
        let (calls, status) = (hook.calls.clone(), hook.status.clone());
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for mut stream in listener.incoming().map_while(Result::ok) {
                let Some(call) = read_call(&stream) else { continue };
                match status.load(Ordering::Relaxed) {
                    NEVER => unanswered.push(stream),
                    status => {
                        let head = format!("HTTP/1.1 {status} X\r\nLocation: /hush\r\nConnection: close");
                        _ = write!(stream, "{head}\r\n\r\nyou asked for /hush");
                    }
                }
                calls.push(call);
            }
        });
        hook
    }

    pub fn answer(&self, status: u16) {
        self.status.store(status, Ordering::Relaxed);
    }

    /// Waits for the call with this index.
    #[track_caller]
    pub fn call(&self, index: usize) -> Call {
        self.calls.wait(&format!("call {index}"), |calls| calls.get(index).cloned())
    }

    pub fn count(&self) -> usize {
        self.calls.all().len()
    }
}
