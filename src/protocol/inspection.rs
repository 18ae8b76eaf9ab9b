//! What a planner has to say beyond its plans, if its sign can be asked what it is, what it shows and what is broken.

use std::time::Instant;

use super::{Hardware, HardwareFault, Step};

/// What the planner makes of a reply.
#[derive(Clone, Debug, PartialEq)]
pub enum Judgement {
    Success,
    /// The step has not reached its aim, and the next plan goes on from what the reply has shown.
    Inconclusive,
    Refusal(String),
}

/// What the sign last said of itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inspection {
    pub face: Face,
    /// When the face was last seen to show what was delivered.
    pub last_seen_right: Option<Instant>,
    pub hardware: Option<Hardware>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Face {
    /// Nothing contradicts what was last delivered.
    #[default]
    AsDelivered,
    /// It no longer shows that, as after a power cut. The next plan restores it.
    Lost,
    Hindered(Hindrance),
}

/// Why a sign that answers does not show what is wanted.
#[derive(Clone, Debug, PartialEq)]
pub enum Hindrance {
    TakenOver {
        by: Taker,
        /// What its face shows.
        text: String,
    },
    /// It has switched its face off because of heat.
    Dark,
    /// It lacks what any message needs.
    Unusable(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taker {
    LocalOperator,
    OtherSystem,
}

/// What the latest replies have revealed, which the line must act on once.
#[derive(Debug, Default, PartialEq)]
pub struct News {
    /// The display is not as it was assumed to be, so all content must be rendered again.
    pub has_new_geometry: bool,
    /// The sign has restarted, and may have lost its clock.
    pub has_restarted: bool,
    pub has_lost_brightness: bool,
    pub warning: Option<String>,
}

/// What the line knows when it asks for an errand.
pub struct Circumstances<'a, Body: ?Sized> {
    /// If not, the sign has never been given content, and is left as it is.
    pub has_content: bool,
    /// The inventory gives it a `brightness`.
    pub is_dimmed: bool,
    /// The wear limit allows a write.
    pub may_wear: bool,
    /// What the sign should show by itself if the agent falls silent. None stands for a blank.
    pub standby: Option<&'a Body>,
    pub now: Instant,
}

/// A step that the planner needs whatever the content is, such as reading the sign's size.
pub enum Errand<Change> {
    /// No content can be planned without it.
    BeforeAlerts(Step<Change>),
    /// It goes before all other content.
    AfterAlerts(Step<Change>),
    /// There is none, and this is when to ask again.
    NoneUntil(Option<Instant>),
}

impl Hindrance {
    pub fn cause(&self) -> String {
        match self {
            Self::TakenOver { by: Taker::LocalOperator, .. } => {
                "a local operator has taken the sign; it returns when its switch is set to central control".to_owned()
            }
            Self::TakenOver { by: Taker::OtherSystem, .. } => {
                "another system or operator has taken the sign; the command `resume` takes it back".to_owned()
            }
            Self::Dark => HardwareFault::CriticalTemperature.cause(),
            Self::Unusable(cause) => (*cause).to_owned(),
        }
    }
}
