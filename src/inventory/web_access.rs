//! How web and mail servers are reached: through which proxy, and trusting which authorities.

use std::path::{Path, PathBuf};

use super::{Mqtt, Proxy};
use crate::input::word;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WebAccess {
    pub proxy: ProxyChoice,
    /// Authorities that are trusted as well as the system's.
    pub ca_files: Vec<PathBuf>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ProxyChoice {
    /// Whatever `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY` say.
    #[default]
    FromEnvironment,
    /// The one in `mqtt.proxy`, except for the hosts in `NO_PROXY`.
    OfBroker(Proxy),
    Own(Proxy),
    Direct,
}

impl WebAccess {
    /// A site that needs a proxy or a private authority for its broker usually needs them for the web too.
    pub fn of(mqtt: &Mqtt) -> Self {
        let proxy = mqtt.proxy.clone().map_or(ProxyChoice::FromEnvironment, ProxyChoice::OfBroker);
        Self { proxy, ca_files: mqtt.tls.ca_file.iter().cloned().collect() }
    }

    /// With the `proxy` and `ca_file` keys of one server. The proxy may be `off`, and the path starts at `folder`.
    pub fn with(mut self, proxy: Option<&str>, ca_file: Option<&Path>, folder: &Path) -> Result<Self, &'static str> {
        match proxy {
            Some(proxy) if matches!(&*word(proxy), "off" | "false") => self.proxy = ProxyChoice::Direct,
            Some(proxy) => self.proxy = ProxyChoice::Own(proxy.parse()?),
            None => {}
        }
        self.ca_files.extend(ca_file.map(|file| folder.join(file)));
        Ok(self)
    }
}
