//! The flags by which `simulate` and `probe` describe a line, checked as an inventory would be.

use std::sync::Arc;

use clap::Args;
use serde_json::{Map, Value, json};

use super::protocol_choice::ProtocolChoice;
use crate::input::parse_integer;
use crate::inventory::{Document, InventorySign};

#[derive(Args)]
#[group(skip)]
pub struct LineOptions {
    /// Addresses, as in 1,2,10-20 or 0x1A
    #[arg(long = "address", visible_alias = "addresses", value_name = "LIST")]
    addresses: Option<String>,
    /// The line's speed [default: the protocol's]
    #[arg(long)]
    baud: Option<u32>,
    /// Data bits, parity and stop bits, as in 8N1 [default: the protocol's]
    #[arg(long)]
    framing: Option<String>,
    /// Any other key of a sign in fleet.yaml, as in model=m3; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

fn addresses(list: &str) -> Result<Vec<u64>, String> {
    let mut all = Vec::new();
    for part in list.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let number = |text| parse_integer(text, 0..=u16::MAX.into()).map_err(|error| format!("--address: {error}"));
        let range = number(first)?..=number(last)?;
        if range.is_empty() {
            return Err(format!("--address: `{part}` ends before it starts"));
        }
        all.extend(range);
    }
    all.sort_unstable();
    all.dedup();
    Ok(all)
}

impl LineOptions {
    /// The keys that were given, beyond protocol, port and address.
    pub fn keys(&self) -> Result<Map<String, Value>, String> {
        let mut keys = Map::new();
        keys.extend(self.baud.map(|baud| ("baud".to_owned(), baud.into())));
        keys.extend(self.framing.as_deref().map(|framing| ("framing".to_owned(), framing.into())));
        for setting in &self.settings {
            let (key, value) = setting.split_once('=').ok_or_else(|| format!("--set: `{setting}` is not KEY=VALUE"))?;
            keys.insert(key.to_owned(), value.into());
        }
        Ok(keys)
    }

    /// `default_addresses` is a list as `--address` takes it.
    pub fn signs(
        &self,
        choice: &ProtocolChoice,
        port: &str,
        default_addresses: Option<String>,
    ) -> Result<Vec<Arc<InventorySign>>, String> {
        let family = &choice.family;
        let mut keys = self.keys()?;
        keys.extend([("protocol".to_owned(), (&*family.protocol.name).into()), ("port".to_owned(), port.into())]);
        let listed = self.addresses.as_deref().or(default_addresses.as_deref());
        let listed: Vec<Option<u64>> =
            listed.map_or(Ok(vec![None]), |list| addresses(list).map(|all| all.into_iter().map(Some).collect()))?;
        let sign = |address: Option<u64>| {
            let mut keys = keys.clone();
            keys.insert("address".to_owned(), address.into());
            (format!("{}-{}", family.protocol.name, address.unwrap_or(1)), Value::from(keys))
        };
        let inventory = json!({"profiles": choice.profiles_section(), "signs": listed.into_iter().map(sign).collect::<Map<_, _>>()});
        let fleet = Document { path: Default::default(), bytes: inventory.to_string().into() }.resolve();
        let mut signs = fleet.map_err(|error| format!("{} (--set gives a sign's keys)", error.cause))?.signs;
        signs.sort_by_key(|sign| sign.config.setup.address);
        Ok(signs)
    }
}
