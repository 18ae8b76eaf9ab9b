//! The datagram with which INTER-NCOMM-19F modules are found and given their network settings.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::input::{Invalid, Reason};

pub const PORT: u16 = 9806;
pub const LENGTH: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Every module answers with its settings.
    Enumerate,
    /// From a module that has joined the network.
    Announce,
    /// The module takes every setting in the datagram, with no authentication.
    Apply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

/// Kept as the module sent it, so that applying other settings leaves it exactly as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hostname([u8; 8]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram {
    pub transaction: u32,
    pub request: Request,
    pub version: u8,
    pub mac: Mac,
    pub netmask: Ipv4Addr,
    pub gateway: Ipv4Addr,
    pub ip: Ipv4Addr,
    pub hostname: Hostname,
}

impl Datagram {
    /// All zeros, as the manual suggests.
    pub const ENUMERATE: Self = Self {
        transaction: 0,
        request: Request::Enumerate,
        version: 0,
        mac: Mac([0; 6]),
        netmask: Ipv4Addr::UNSPECIFIED,
        gateway: Ipv4Addr::UNSPECIFIED,
        ip: Ipv4Addr::UNSPECIFIED,
        hostname: Hostname([0; 8]),
    };

    pub fn encode(&self) -> [u8; LENGTH] {
        let mut bytes = [0; LENGTH];
        bytes[..4].copy_from_slice(&self.transaction.to_be_bytes());
        bytes[4..6].copy_from_slice(&[self.request as u8, self.version]);
        bytes[6..12].copy_from_slice(&self.mac.0);
        bytes[16..28].copy_from_slice([self.netmask, self.gateway, self.ip].map(|ip| ip.octets()).as_flattened());
        bytes[28..36].copy_from_slice(&self.hostname.0);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Invalid> {
        fn field<const N: usize>(bytes: &[u8; LENGTH], at: usize) -> [u8; N] {
            std::array::from_fn(|index| bytes[at + index])
        }
        let bytes: &[u8; LENGTH] = bytes.try_into().map_err(|_| {
            Reason::InvalidValue.because(format!("a discovery datagram has {LENGTH} bytes, not {}", bytes.len()))
        })?;
        let request = match bytes[4] {
            0 => Request::Enumerate,
            1 => Request::Announce,
            2 => Request::Apply,
            other => return Err(Reason::InvalidValue.because(format!("a discovery request is 0 to 2, not {other}"))),
        };
        Ok(Self {
            transaction: u32::from_be_bytes(field(bytes, 0)),
            request,
            version: bytes[5],
            mac: Mac(field(bytes, 6)),
            netmask: field::<4>(bytes, 16).into(),
            gateway: field::<4>(bytes, 20).into(),
            ip: field::<4>(bytes, 24).into(),
            hostname: Hostname(field(bytes, 28)),
        })
    }
}

impl FromStr for Mac {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let pairs: Vec<&str> = text.trim().split([':', '-']).collect();
        let mut mac = [0; 6];
        if pairs.iter().all(|pair| pair.len() == 2) && hex::decode_to_slice(pairs.concat(), &mut mac).is_ok() {
            return Ok(Self(mac));
        }
        Err(Reason::InvalidValue.because(format!("`{text:.64}` is not a MAC address; write it like 02:00:00:ab:cd:ef")))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl FromStr for Hostname {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if !(1..=8).contains(&text.len()) || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
            let cause = format!("`{text:.64}` is not a module's host name; use 1 to 8 of A-Z a-z 0-9 -");
            return Err(Reason::InvalidValue.because(cause));
        }
        let mut name = [0; 8];
        name[..text.len()].copy_from_slice(text.as_bytes());
        Ok(Self(name))
    }
}

/// Anyone on the network can send a name, so what is not printable is escaped.
impl fmt::Display for Hostname {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let name = self.0.split(|byte| *byte == 0).next().unwrap_or_default();
        formatter.pad(&name.trim_ascii_end().escape_ascii().to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulator::ncomm::Module;

    fn module() -> Module {
        Module::new([2, 0, 0, 0xAB, 0xCD, 0xEF], Ipv4Addr::new(127, 0, 0, 9), "door")
    }

    fn enumerate(module: &mut Module) -> Datagram {
        Datagram::decode(&module.receive(&Datagram::ENUMERATE.encode()).unwrap()).unwrap()
    }

    #[test]
    fn the_fields_lie_where_the_manual_puts_them() {
        assert_eq!(Datagram::ENUMERATE.encode(), [0; 128]);
        let found = enumerate(&mut module());
        let apply =
            Datagram { transaction: 0x0102_0304, request: Request::Apply, gateway: Ipv4Addr::LOCALHOST, ..found };
        let fields = "01020304 02 01 020000abcdef 00000000 ffffff00 7f000001 7f000009 646f6f7200000000";
        assert_eq!(hex::encode(apply.encode()), fields.replace(' ', "") + &"00".repeat(92));
        assert_eq!(Datagram::decode(&apply.encode()), Ok(apply));
        assert_eq!(Datagram::decode(&module().announcement()), Ok(Datagram { request: Request::Announce, ..found }));
    }

    #[test]
    fn a_module_applies_only_what_names_it() {
        let mut module = module();
        let before = enumerate(&mut module);
        let after = Datagram { ip: Ipv4Addr::new(127, 0, 0, 10), hostname: "till-002".parse().unwrap(), ..before };
        for (mac, expected) in [(Mac([0; 6]), before), (Mac([0xFF; 6]), before), (before.mac, after)] {
            assert_eq!(module.receive(&Datagram { request: Request::Apply, mac, ..after }.encode()), None);
            assert_eq!(enumerate(&mut module), expected);
        }
    }

    #[test]
    fn malformed_datagrams_and_names_are_refused() {
        for bytes in [&[][..], &[0; 127], &[0; 129], &[3; 128]] {
            assert!(Datagram::decode(bytes).is_err() && module().receive(bytes).is_none());
        }
        assert_eq!("02-00-00-AB-cd-EF".parse::<Mac>().unwrap().to_string(), "02:00:00:ab:cd:ef");
        for text in ["", "02:00:00:ab:cd", "02:00:00:ab:cd:ef:01", "2:000:00:ab:cd:ef", "é:00:00:ab:cd:ef"] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
        assert!(["", "ninechars", "a b"].iter().all(|text| text.parse::<Hostname>().is_err()));
        assert_eq!(Hostname(*b"a\x1b[2J\0zz").to_string(), "a\\x1b[2J");
    }
}
