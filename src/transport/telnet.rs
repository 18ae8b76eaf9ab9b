//! The client's side of Telnet and of RFC 2217's serial port option, without I/O.

use crate::protocol::{Parity, SerialSettings};

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SB: u8 = 250;
const SE: u8 = 240;

const BINARY: u8 = 0;
const SUPPRESS_GO_AHEAD: u8 = 3;
const COM_PORT: u8 = 44;
const OPTIONS: [u8; 3] = [BINARY, SUPPRESS_GO_AHEAD, COM_PORT];

const SET_CONTROL: u8 = 5;
const NO_FLOW_CONTROL: u8 = 1;
/// The server answers command N as N + 100.
const ANSWER: u8 = 100;
/// The server asks the client to stop sending, and to go on.
const SUSPEND: u8 = 8 + ANSWER;
const RESUME: u8 = 9 + ANSWER;
const MAX_SUBNEGOTIATION: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Negotiation {
    /// The server has sent no Telnet command.
    Unanswered,
    /// The server speaks Telnet, but has not agreed to the serial port option so far.
    PlainTelnet,
    Declined,
    Configuring,
    /// The server has set something else.
    Differs(&'static str),
    Ready,
}

#[derive(Clone, Copy)]
enum Parsing {
    Data,
    Command,
    Option(u8),
    Sub,
    SubCommand,
}

struct Setting {
    name: &'static str,
    command: u8,
    value: Vec<u8>,
}

pub struct Telnet {
    parsing: Parsing,
    sub: Vec<u8>,
    negotiation: Negotiation,
    unconfirmed: Vec<Setting>,
    /// The verbs that have been sent for each option. None is sent twice, so a negotiation cannot loop.
    sent_verbs: Vec<(u8, u8)>,
    refuses_binary: bool,
    is_suspended: bool,
}

pub fn escape(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| std::iter::repeat_n(*byte, 1 + usize::from(*byte == IAC))).collect()
}

impl Telnet {
    /// Returns the bytes that open the negotiation.
    pub fn start(settings: SerialSettings) -> (Self, Vec<u8>) {
        let parity = match settings.framing.parity {
            Parity::None => 1,
            Parity::Odd => 2,
            Parity::Even => 3,
        };
        let unconfirmed = vec![
            Setting { name: "baud rate", command: 1, value: settings.baud.to_be_bytes().into() },
            Setting { name: "data bits", command: 2, value: vec![settings.framing.data_bits] },
            Setting { name: "parity", command: 3, value: vec![parity] },
            Setting { name: "stop bits", command: 4, value: vec![settings.framing.stop_bits] },
        ];
        let sent_verbs =
            vec![(WILL, BINARY), (DO, BINARY), (WILL, SUPPRESS_GO_AHEAD), (DO, SUPPRESS_GO_AHEAD), (WILL, COM_PORT)];
        let greeting = sent_verbs.iter().flat_map(|(verb, option)| [IAC, *verb, *option]).collect();
        (
            Self {
                parsing: Parsing::Data,
                sub: Vec::new(),
                negotiation: Negotiation::Unanswered,
                unconfirmed,
                refuses_binary: false,
                is_suspended: false,
                sent_verbs,
            },
            greeting,
        )
    }

    pub fn negotiation(&self) -> Negotiation {
        self.negotiation
    }

    /// Whether the server has refused binary mode in either direction. It may then alter the signs' bytes.
    pub fn refuses_binary(&self) -> bool {
        self.refuses_binary
    }

    /// While this holds, the server must be sent nothing, not even a Telnet command.
    pub fn is_suspended(&self) -> bool {
        self.is_suspended
    }

    /// Returns the serial data, and what to send back.
    pub fn receive(&mut self, bytes: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let (mut data, mut answers) = (Vec::new(), Vec::new());
        for byte in bytes.iter().copied() {
            self.parsing = match (self.parsing, byte) {
                (Parsing::Data, IAC) => Parsing::Command,
                (Parsing::Data, _) | (Parsing::Command, IAC) => {
                    data.push(byte);
                    Parsing::Data
                }
                (Parsing::Command, WILL..=DONT) => Parsing::Option(byte),
                (Parsing::Command, SB) => Parsing::Sub,
                (Parsing::Command, _) => Parsing::Data,
                (Parsing::Option(verb), _) => {
                    self.option(verb, byte, &mut answers);
                    Parsing::Data
                }
                (Parsing::Sub, IAC) => Parsing::SubCommand,
                (Parsing::Sub, _) | (Parsing::SubCommand, IAC) if self.sub.len() < MAX_SUBNEGOTIATION => {
                    self.sub.push(byte);
                    Parsing::Sub
                }
                // An overlong subnegotiation is ended here. Otherwise it could swallow the sign's replies for ever.
                (Parsing::Sub | Parsing::SubCommand, _) => {
                    self.subnegotiation();
                    Parsing::Data
                }
            };
        }
        (data, answers)
    }

    fn option(&mut self, verb: u8, option: u8, answers: &mut Vec<u8>) {
        let answer = match (verb, OPTIONS.contains(&option)) {
            (DO, true) => Some(WILL),
            (DO, false) => Some(WONT),
            (WILL, true) => Some(DO),
            (WILL, false) => Some(DONT),
            _ => None,
        };
        if let Some(answer) = answer.filter(|answer| !self.sent_verbs.contains(&(*answer, option))) {
            self.sent_verbs.push((answer, option));
            answers.extend([IAC, answer, option]);
        }
        if self.negotiation == Negotiation::Unanswered {
            self.negotiation = Negotiation::PlainTelnet;
        }
        match (verb, option, self.negotiation) {
            (DONT | WONT, BINARY, _) => self.refuses_binary = true,
            (DO, COM_PORT, Negotiation::PlainTelnet) => {
                self.negotiation = Negotiation::Configuring;
                let settings = self.unconfirmed.iter().map(|setting| (setting.command, &setting.value[..]));
                for (command, value) in [(SET_CONTROL, &[NO_FLOW_CONTROL][..])].into_iter().chain(settings) {
                    answers.extend([&[IAC, SB, COM_PORT, command], &escape(value)[..], &[IAC, SE]].concat());
                }
            }
            (DONT, COM_PORT, Negotiation::PlainTelnet) => self.negotiation = Negotiation::Declined,
            _ => {}
        }
    }

    fn subnegotiation(&mut self) {
        let sub = std::mem::take(&mut self.sub);
        if let [COM_PORT, command @ (SUSPEND | RESUME), ..] = sub[..] {
            self.is_suspended = command == SUSPEND;
        }
        let ([COM_PORT, answer, value @ ..], Negotiation::Configuring) = (&sub[..], self.negotiation) else { return };
        let Some(index) = self.unconfirmed.iter().position(|setting| setting.command + ANSWER == *answer) else {
            return;
        };
        let setting = self.unconfirmed.remove(index);
        if setting.value != value {
            self.negotiation = Negotiation::Differs(setting.name);
        } else if self.unconfirmed.is_empty() {
            self.negotiation = Negotiation::Ready;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(command: u8, value: &[u8]) -> Vec<u8> {
        [&[IAC, SB, COM_PORT, command + ANSWER], value, &[IAC, SE]].concat()
    }

    #[test]
    fn settings_are_sent_once_the_server_agrees_and_checked_against_its_answers() {
        let (mut telnet, _) = Telnet::start(SerialSettings::USUAL);
        let (_, sent) = telnet.receive(&[IAC, DO, COM_PORT, IAC, WILL, 1, IAC, WILL, 1]);
        assert_eq!(
            hex::encode(sent),
            "fffa2c0501fff0fffa2c0100002580fff0fffa2c0208fff0fffa2c0301fff0fffa2c0401fff0fffe01"
        );
        telnet.receive(&[answer(1, &[0, 0, 0x25, 0x80]), answer(2, &[8]), answer(3, &[1])].concat());
        assert_eq!(telnet.negotiation(), Negotiation::Configuring);
        telnet.receive(&answer(4, &[2]));
        assert_eq!(telnet.negotiation(), Negotiation::Differs("stop bits"));
    }

    #[test]
    fn data_survives_doubling_however_the_bytes_are_split() {
        let mut random = fastrand::Rng::with_seed(2217);
        for _ in 0..200 {
            let data: Vec<u8> = (0..64).map(|_| random.u8(248..)).collect();
            let wire = [escape(&data[..32]), answer(7, &[IAC, IAC]), vec![IAC, 241], escape(&data[32..])].concat();
            let (mut telnet, _) = Telnet::start(SerialSettings::USUAL);
            let received: Vec<u8> = wire.chunks(random.usize(1..9)).flat_map(|chunk| telnet.receive(chunk).0).collect();
            assert_eq!(received, data);
        }
    }
}
