//! The tutorial's sign, written from the page of its manual and not from its profile.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::support::{Log, listener};

const ADDRESS: &[u8] = b"05";

pub struct Board {
    pub port: String,
    /// Each command that it has accepted, followed by its data.
    pub accepted: Log<Vec<u8>>,
}

impl Board {
    /// It has the address 5, refuses the text `REFUSE`, and sends noise before each reply.
    pub fn start() -> Self {
        let (listener, port) = listener();
        let accepted = Log::new();
        let log = accepted.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().map_while(Result::ok) {
                // An error is the other end hanging up.
                _ = serve(stream, &log);
            }
        });
        Self { port: format!("tcp://127.0.0.1:{port}"), accepted }
    }

    #[track_caller]
    pub fn receives(&self, command_and_data: &[u8]) {
        let what = command_and_data.escape_ascii().to_string();
        self.accepted.wait(&what, |all| all.iter().any(|frame| frame == command_and_data).then_some(()));
    }

    pub fn texts(&self) -> usize {
        self.accepted.all().iter().filter(|frame| frame[0] == b'T').count()
    }
}

fn serve(mut stream: TcpStream, accepted: &Log<Vec<u8>>) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BufReader::new(stream.try_clone()?);
    loop {
        input.skip_until(0x02)?;
        let mut header = [0; 4];
        input.read_exact(&mut header)?;
        let mut rest = vec![0; usize::from(header[3]) + 3];
        input.read_exact(&mut rest)?;
        let (data, trailer) = rest.split_at(header[3].into());
        let sum = header.iter().chain(data).fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
        if &header[..2] != ADDRESS || trailer != format!("{sum:02X}\x03").as_bytes() {
            continue;
        }
        let is_refused = data.ends_with(b"REFUSE");
        if !is_refused {
            accepted.push([&header[2..3], data].concat());
        }
        for piece in
            [&b"\xFF"[..], if is_refused { b"\x15" } else { b"\x06" }, ADDRESS, if is_refused { b"4" } else { b"" }]
        {
            stream.write_all(piece)?;
        }
    }
}
