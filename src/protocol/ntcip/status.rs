//! What each probe reads: the message on the face and why it is there, and the state of the hardware.

use super::message::MessageId;
use super::objects;
use super::snmp::{Answers, Oid};
use crate::protocol::{Hardware, HardwareFault, Temperature, Temperatures};

/// In the order of the sign's bits, from the lowest.
const FAULTS: [HardwareFault; 15] = [
    HardwareFault::Other,
    HardwareFault::Communications,
    HardwareFault::Power,
    HardwareFault::AttachedDevice,
    HardwareFault::Lamp,
    HardwareFault::Pixel,
    HardwareFault::Photocell,
    HardwareFault::Message,
    HardwareFault::Controller,
    HardwareFault::Temperature,
    HardwareFault::Climate,
    HardwareFault::CriticalTemperature,
    HardwareFault::Drum,
    HardwareFault::Door,
    HardwareFault::Humidity,
];

/// The most important comes first.
pub fn objects() -> impl Iterator<Item = Oid> {
    let single = [
        objects::MESSAGE_ON_FACE,
        objects::FAULT_BITS,
        objects::CONTROL_MODE,
        objects::MESSAGE_SOURCE,
        objects::BRIGHTNESS_MODE,
        objects::PRESENT_LEVEL,
        objects::MANUAL_LEVEL,
    ];
    let temperatures = [objects::HOUSING_TEMPERATURE, objects::CABINET_TEMPERATURE, objects::AMBIENT_TEMPERATURE];
    single.into_iter().chain(temperatures.into_iter().flatten())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FaceReading {
    pub message: MessageId,
    pub source: Source,
    pub is_local_mode: bool,
    pub is_dark: bool,
}

/// Why the message is on the face.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    /// A central system, somebody at the sign, or the sign's own schedule has asked for it.
    Request,
    /// A power cut or a reset.
    Restart,
    /// The comm-loss timer or a message's duration has run out.
    Timeout,
    Unknown,
}

impl Source {
    pub fn of(answers: &Answers) -> Self {
        match answers.number::<u8>(&objects::MESSAGE_SOURCE) {
            Some(2..=9) => Self::Request,
            Some(10 | 11 | 13) => Self::Restart,
            Some(12 | 14) => Self::Timeout,
            _ => Self::Unknown,
        }
    }
}

impl FaceReading {
    /// None if the sign has not said what it shows.
    pub fn of(answers: &Answers, is_dark: bool) -> Option<Self> {
        Some(Self {
            message: MessageId(answers.bytes(&objects::MESSAGE_ON_FACE)?.try_into().ok()?),
            source: Source::of(answers),
            is_local_mode: answers.number(&objects::CONTROL_MODE) == Some(objects::LOCAL_MODE),
            is_dark,
        })
    }
}

/// `levels` is how many levels of brightness the sign has, if it says.
pub fn hardware(answers: &Answers, levels: Option<u8>) -> Hardware {
    let bits: u32 = answers.number(&objects::FAULT_BITS).unwrap_or(0);
    let fault = |bit: u32| FAULTS.get(bit as usize).copied().unwrap_or(HardwareFault::Other);
    let temperature = |objects: [Oid; 2]| {
        let [min, max] = objects.map(|object| answers.number::<i8>(&object).map(i16::from));
        Some(Temperature { min: min.or(max)?, max: max.or(min)? })
    };
    let temperatures = Temperatures {
        cabinet: temperature(objects::CABINET_TEMPERATURE),
        ambient: temperature(objects::AMBIENT_TEMPERATURE),
        housing: temperature(objects::HOUSING_TEMPERATURE),
    };
    let percent = |(level, levels): (u8, u8)| (100.0 * f32::from(level.min(levels)) / f32::from(levels)).round() as u8;
    Hardware {
        faults: (0..u32::BITS).filter(|bit| bits >> bit & 1 == 1).map(fault).collect(),
        temperatures: Some(temperatures).filter(|temperatures| *temperatures != Temperatures::default()),
        brightness: answers.number(&objects::PRESENT_LEVEL).zip(levels).map(percent),
    }
}
