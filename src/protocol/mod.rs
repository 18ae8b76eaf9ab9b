//! A protocol is a table of facts (`Protocol`) and a planner, which compares what a sign holds with what it should
//! show and returns the frames to send. Each protocol lives in its own folder, and no code outside that folder
//! matches on its name.

mod address;
pub mod alpha;
pub mod am03127;
pub mod charset;
mod command;
mod driver;
mod frame;
pub mod gptronics;
mod hardware;
mod inspection;
mod layout;
mod letter;
pub mod medialed;
pub mod ncomm;
pub mod ncomm_legacy;
pub mod ntcip;
mod pack;
pub mod pe9441;
mod planner;
pub mod profile;
mod reply;
mod screens;
mod serial;
mod slots;
mod wanted;
mod warnings;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

pub use address::{Address, Addresses};
pub use command::{Command, ParsedCommand};
pub use driver::{AnyBody, AnyChange, Driver};
pub use frame::{Expect, Frame, Pacing, ReadBack, Step};
pub use hardware::{Hardware, HardwareFault, Temperature, Temperatures};
pub use inspection::{Circumstances, Errand, Face, Hindrance, Inspection, Judgement, News, Taker};
pub use planner::{AfterRefusal, Plan, Planner, Rendered, Scope};
pub use reply::ParsedReply;
pub use serial::{Framing, Parity, SerialSettings};
pub use wanted::{Item, ItemKey, Program, Slot, Wanted};
pub use warnings::Warnings;

use crate::content::Kind;
use crate::input::{Field, Fields, Invalid};

/// For a sign whose display a probe does not disturb.
const USUAL_PROBE_INTERVAL: Duration = Duration::from_secs(60);

pub struct Protocol {
    /// As `protocol:` spells it. Case, hyphens and spaces do not matter.
    pub name: Arc<str>,
    pub aliases: &'static [&'static str],
    /// Whether signs have an address, and so can share a line.
    pub addressed: bool,
    /// None for a device that is itself on the network, which takes `tcp://`, and with `packets` also `udp://`.
    pub serial: Option<SerialSettings>,
    pub packets: Option<Packets>,
    pub replies: Replies,
    /// Whether a reply says which sign it is from.
    pub replies_bear_address: bool,
    pub reply_timeout: Duration,
    /// How often to resend the content. A sign that cannot reply may have lost it in a power cut.
    pub refresh_interval: Option<Duration>,
    /// How long a sign that answers may stay silent before it is probed.
    pub probe_interval: Duration,
    /// The values that `rotation` may have. The first is the default.
    pub rotations: &'static [Rotation],
    pub clock: Option<Clock>,
    /// Whether its signs report key presses.
    pub keypad: bool,
    /// Whether its signs say what they are, what they show and what is broken, so that its planner has an [`Inspection`].
    pub is_inspected: bool,
    /// The keys that its signs have in fleet.yaml, beyond those of every sign.
    pub settings: Vec<Field>,
    /// Its commands, beyond those of every sign.
    pub commands: &'static [Command],
    /// Its own style names, each with the code that it stands for as the docs print it.
    pub names: fn(Kind) -> Vec<(String, String)>,
    pub parse_reply: ReplyParser,
    pub build: fn(&Setup) -> Result<Box<dyn Driver>, Invalid>,
}

/// For a protocol whose frames and replies are packets. A reply names its request, so a late one is never mistaken.
#[derive(Clone, Copy)]
pub struct Packets {
    /// In bytes.
    pub longest: usize,
    /// Overwrites the secret in a packet, and all of any bytes that are no packet.
    pub conceal: fn(&mut [u8]),
}

/// Called after each byte from the line, with all that has come since it last returned something
/// (the last 256 bytes at most, plus the length of a [`ReadBack`] or of a packet)
/// and the frame whose reply is due. Seeing one byte at a time, it
/// cannot depend on how reads were split. An adapter's echo has been removed already.
pub type ReplyParser = fn(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply>;

/// Compares the name, and the facts that an edit to a profile can change under that name. The rest is the same for
/// all profiles, and no profile of an inventory has the name of a built-in protocol.
impl PartialEq for Protocol {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
            && self.addressed == other.addressed
            && self.serial == other.serial
            && self.replies == other.replies
            && self.replies_bear_address == other.replies_bear_address
            && self.reply_timeout == other.reply_timeout
            && self.refresh_interval == other.refresh_interval
            && self.clock == other.clock
            && self.settings == other.settings
    }
}

impl Eq for Protocol {}

impl Protocol {
    /// A whole frame or reply, as a log, a report or the console may show it.
    pub fn concealed<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        let mut shown = Cow::Borrowed(bytes);
        if let Some(packets) = self.packets {
            (packets.conceal)(shown.to_mut());
        }
        shown
    }
}

impl std::fmt::Debug for Protocol {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replies {
    Never,
    /// Only where the inventory says `replies: true`.
    OptIn,
    /// Unless the inventory says `replies: false`.
    Usually,
    /// Its dialogue cannot go on without them.
    Always,
}

impl Replies {
    /// For a sign that has no `replies` key.
    pub fn by_default(self) -> bool {
        matches!(self, Self::Usually | Self::Always)
    }
}

/// Who moves a sign from one message to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Rotation {
    Agent,
    /// The sign holds the playlist, and goes on without the agent.
    Sign,
    /// The messages become one text.
    Joined,
    /// The sign goes through the messages that are due where it can honour them, and otherwise the agent does.
    Auto,
}

impl Rotation {
    pub fn label(self) -> &'static str {
        match self {
            Self::Agent => "agent",
            Self::Sign => "sign",
            Self::Joined => "joined",
            Self::Auto => "auto",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    /// One frame sets every sign on the line.
    pub whole_line: bool,
    /// A sign's port may be asleep and miss that frame, so each sign is woken and sent its own.
    pub needs_waking: bool,
    /// The finest unit that the clock frame has, in seconds. The line times the frame to arrive on a multiple of it.
    pub resolution: u32,
    /// The sign does not advance its date by itself, so its clock is also set at each local midnight.
    pub needs_date_at_midnight: bool,
}

/// What a planner, and a simulator, know about their sign.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// Broadcast where the protocol has no addresses.
    pub address: Address,
    /// Whether this sign answers, given its protocol, address and cable.
    pub replies: bool,
    pub rotation: Rotation,
    pub max_writes_per_day: Option<u32>,
    pub settings: Fields,
    /// The file that describes the protocol, unless it is built in.
    pub profile: Option<Arc<profile::Profile>>,
}

impl Setup {
    /// The reply that the line waits for after an ordinary frame to this sign.
    pub fn expect(&self) -> Expect {
        if self.replies { Expect::Reply } else { Expect::Nothing }
    }
}
