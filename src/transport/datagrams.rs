//! A line over UDP, on which each frame is a datagram.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::{UdpSocket, lookup_host};
use tokio::time::timeout;

use crate::inventory::Endpoint;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(4);
const LONGEST_DATAGRAM: usize = 65_535;

/// The socket is connected, so it hears only its sign, and the system refuses to let it broadcast.
pub struct Datagrams(UdpSocket);

impl Datagrams {
    pub async fn open(endpoint: &Endpoint) -> Result<Self, String> {
        let connect = async {
            let found = timeout(LOOKUP_TIMEOUT, lookup_host((endpoint.host.as_str(), endpoint.port))).await??;
            // Nothing tells which address works, and few signs have IPv6.
            let peer = found.min_by_key(SocketAddr::is_ipv6).ok_or(ErrorKind::NotFound)?;
            let own: SocketAddr =
                if peer.is_ipv4() { (Ipv4Addr::UNSPECIFIED, 0).into() } else { (Ipv6Addr::UNSPECIFIED, 0).into() };
            let socket = UdpSocket::bind(own).await?;
            socket.connect(peer).await.map(|()| Self(socket))
        };
        connect.await.map_err(|error| format!("{error}; check the box's network, and `port`"))
    }

    /// A datagram that cannot be sent is lost, as any may be, and its sign then does not answer.
    pub(super) fn send(&self, frame: &[u8]) {
        let socket = SockRef::from(&self.0);
        // The report that an earlier datagram found nobody listening would fail this one.
        _ = socket.take_error();
        _ = socket.send(frame);
    }

    /// Safe to cancel.
    pub(super) async fn receive(&self) -> Result<Vec<u8>, String> {
        loop {
            self.0.readable().await.map_err(|error| error.to_string())?;
            // The buffer is not kept while waiting, since an agent may have a thousand of these.
            let mut buffer = [0; LONGEST_DATAGRAM];
            if let Ok(length) = self.0.try_recv(&mut buffer) {
                return Ok(buffer[..length].to_vec());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_sign_that_was_not_listening_gets_the_next_frame_and_strangers_are_not_heard() {
        let sign = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let (address, stranger) = (sign.local_addr().unwrap(), UdpSocket::bind("127.0.0.1:0").await.unwrap());
        let line = Datagrams::open(&Endpoint { host: "127.0.0.1".to_owned(), port: address.port() }).await.unwrap();
        let own = (Ipv4Addr::LOCALHOST, line.0.local_addr().unwrap().port());
        // While the sign's socket is connected to another, the system reports its port as closed.
        sign.connect(stranger.local_addr().unwrap()).await.unwrap();
        line.send(b"lost");
        sign.connect(own).await.unwrap();
        line.send(b"frame");
        let mut buffer = [0; 16];
        let length = sign.recv(&mut buffer).await.unwrap();
        assert_eq!(&buffer[..length], b"frame");
        stranger.send_to(b"forged", own).await.unwrap();
        for reply in ["one", "two"] {
            sign.send(reply.as_bytes()).await.unwrap();
        }
        assert_eq!([line.receive().await.unwrap(), line.receive().await.unwrap()], [b"one", b"two"]);
    }
}
