use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{Log, listener};

/// A head and a body.
type Answer = (String, Vec<u8>);

/// A web server on loopback, with an answer for each path. It answers 304 if it is sent the ETag of that answer.
pub struct WebSite {
    pub url: String,
    answers: Arc<Mutex<HashMap<String, Answer>>>,
    /// When each request came, and its head in lower case.
    pub requests: Log<(Instant, String)>,
}

impl WebSite {
    pub fn start() -> Self {
        let (listener, port) = listener();
        let site = Self { url: format!("http://127.0.0.1:{port}"), answers: Arc::default(), requests: Log::new() };
        let (answers, requests) = (site.answers.clone(), site.requests.clone());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
                let request = lines.collect::<Vec<_>>().join("\n").to_lowercase();
                let path = request.split([' ', '?']).nth(1).unwrap_or_default();
                let missing = ("404 Not Found".to_owned(), Vec::new());
                let (mut head, mut body) = answers.lock().unwrap().get(path).cloned().unwrap_or(missing);
                if head.split_once("ETag: ").is_some_and(|(_, tag)| request.contains(&format!("if-none-match: {tag}")))
                {
                    (head, body) = ("304 Not Modified".to_owned(), Vec::new());
                }
                requests.push((Instant::now(), request));
                let head = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len());
                // The agent hangs up on an answer that is too long.
                let _ = stream.write_all(&[head.as_bytes(), &body].concat());
            }
        });
        site
    }

    /// `head` is the status, and then any headers on lines of their own, of which an ETag is the last.
    pub fn serve(&self, path: &str, head: &str, body: impl AsRef<[u8]>) {
        self.answers.lock().unwrap().insert(path.to_owned(), (head.replace('\n', "\r\n"), body.as_ref().to_vec()));
    }

    /// Waits for this many requests that have `text` in their head, and returns when they came.
    pub fn asked(&self, text: &str, times: usize) -> Vec<Instant> {
        self.requests.wait(&format!("{times} requests with {text}"), |requests| {
            let found: Vec<_> = requests.iter().filter(|(_, head)| head.contains(text)).map(|(at, _)| *at).collect();
            (found.len() >= times).then_some(found)
        })
    }
}
