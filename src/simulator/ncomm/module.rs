//! The module's side of UDP discovery.

use std::net::Ipv4Addr;

const ENUMERATE: u8 = 0;
const ANNOUNCE: u8 = 1;
const APPLY: u8 = 2;
/// The manual gives no value.
const VERSION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Module {
    mac: [u8; 6],
    /// Netmask, gateway, address and host name, as they lie in a datagram.
    settings: [u8; 20],
}

impl Module {
    /// On a /24 with no gateway. The module keeps the first 8 bytes of `hostname`.
    pub fn new(mac: [u8; 6], ip: Ipv4Addr, hostname: &str) -> Self {
        let mut bytes = [255, 255, 255, 0, 0, 0, 0, 0].into_iter().chain(ip.octets()).chain(hostname.bytes());
        Self { mac, settings: std::array::from_fn(|_| bytes.next().unwrap_or(0)) }
    }

    pub fn ip(&self) -> Ipv4Addr {
        Ipv4Addr::new(self.settings[8], self.settings[9], self.settings[10], self.settings[11])
    }

    /// The reply to the sender. The manual has one for enumeration only.
    pub fn receive(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let datagram: &[u8; 128] = datagram.try_into().ok()?;
        if datagram[4] == APPLY && datagram[6..12] == self.mac {
            self.settings.copy_from_slice(&datagram[16..36]);
        }
        (datagram[4] == ENUMERATE).then(|| self.datagram(&datagram[..4], ENUMERATE))
    }

    /// What it sends on joining a network.
    pub fn announcement(&self) -> Vec<u8> {
        self.datagram(&[0; 4], ANNOUNCE)
    }

    fn datagram(&self, transaction: &[u8], request: u8) -> Vec<u8> {
        [transaction, &[request, VERSION], &self.mac, &[0; 4], &self.settings, &[0; 92]].concat()
    }
}
