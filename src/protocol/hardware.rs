//! What a sign says of its own health, in terms that belong to no protocol.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hardware {
    /// The gravest comes first.
    #[serde(default)]
    pub faults: BTreeSet<HardwareFault>,
    /// It is left out if the sign has no thermometer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperatures: Option<Temperatures>,
    /// In percent, as the sign reports it, whoever has set it. It is left out if the sign does not report it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brightness: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HardwareFault {
    CriticalTemperature,
    Controller,
    Power,
    Door,
    Temperature,
    Climate,
    Humidity,
    Pixel,
    Lamp,
    Drum,
    Photocell,
    AttachedDevice,
    Communications,
    Message,
    /// Also what a reader makes of a fault from a later release.
    #[serde(other)]
    Other,
}

/// Each place is left out if the sign has no thermometer there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Temperatures {
    /// Where the controller is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cabinet: Option<Temperature>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ambient: Option<Temperature>,
    /// Where the face is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub housing: Option<Temperature>,
}

/// The lowest and the highest reading of one place's thermometers, in degrees Celsius.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Temperature {
    pub min: i16,
    pub max: i16,
}

impl Hardware {
    /// Whether the sign has switched its face off.
    pub fn is_dark(&self) -> bool {
        self.faults.contains(&HardwareFault::CriticalTemperature)
    }
}

impl Temperatures {
    pub const PLACES: [&str; 3] = ["cabinet", "ambient", "housing"];

    pub fn by_place(&self) -> impl Iterator<Item = (&'static str, Temperature)> {
        let all = Self::PLACES.into_iter().zip([self.cabinet, self.ambient, self.housing]);
        all.filter_map(|(place, temperature)| Some((place, temperature?)))
    }
}

impl HardwareFault {
    /// As it is written in JSON.
    pub fn label(self) -> &'static str {
        self.label_and_meaning().0
    }

    /// A sentence for a problem.
    pub fn cause(self) -> String {
        let (label, meaning) = self.label_and_meaning();
        format!("the sign reports the fault `{label}`: {meaning}")
    }

    fn label_and_meaning(self) -> (&'static str, &'static str) {
        match self {
            Self::CriticalTemperature => ("critical_temperature", "its face is dark until it has cooled down"),
            Self::Controller => ("controller", "its controller has an error"),
            Self::Power => ("power", "a power supply has failed"),
            Self::Door => ("door", "a door is open"),
            Self::Temperature => ("temperature", "it is too hot or too cold"),
            Self::Climate => ("climate", "a fan or a heater has failed"),
            Self::Humidity => ("humidity", "it is damp inside"),
            Self::Pixel => ("pixel", "some pixels have failed"),
            Self::Lamp => ("lamp", "a lamp has failed"),
            Self::Drum => ("drum", "a drum does not turn"),
            Self::Photocell => ("photocell", "a light sensor has failed"),
            Self::AttachedDevice => ("attached_device", "a device that is connected to it has failed"),
            Self::Communications => ("communications", "it has errors on one of its connections"),
            Self::Message => ("message", "it could not show the last message that it was asked to"),
            Self::Other => ("other", "its maker's own tools may say more"),
        }
    }
}
