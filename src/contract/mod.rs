//! The MQTT contract: every topic, who may read and write it, and every payload that a box or the hub publishes.
//!
//! The agent, the hub, the command line, the access rules and the schemas all use these types, and the page's types
//! are generated from them. docs/mqtt.md and docs/hub-topics.md say the same for other programs.
//!
//! Every report is read leniently, since it may come from an earlier or a later release: a member that is missing
//! gets its default, and one that is not known is ignored.

mod access;
mod ack;
mod agent_state;
mod event;
mod fleet_ack;
mod holding;
mod hub_id;
mod hub_link;
mod received;
mod shorten;
mod sign_state;
mod source;
mod stamp;
mod terms;
mod topic;
mod well_formed;

pub use access::{Access, AccessCheck, Party};
pub use ack::{Ack, AckReason, Delivery, ReplyTo, Status};
pub use agent_state::{AgentState, Attempt, InventorySource, LineStatus, MOST_PROBLEMS_LISTED, RolloutState, Verdict};
pub use event::{Event, EventKind};
pub use fleet_ack::{FleetAck, FleetReason, FleetStatus, TrialStage};
pub use holding::{Holding, HoldingStatus, Rejection};
pub use hub_id::{HubId, Revision};
pub use hub_link::{
    Answer, BoxCounters, Catalog, Change, Corrections, GroupRequest, PlaysComplete, Question, SignFacts, StoredNotice,
    Subject, Traffic,
};
pub use received::{BoxReport, MAX_SIGNS_PER_BOX, Received, parse_report, shortened};
pub use shorten::shorten;
pub use sign_state::{
    DataProblem, DataProblemKind, HardwareState, MOST_DATA_PROBLEMS, Outranker, Problem, Raised, ReportedProblem,
    Showing, State, StoredMessage,
};
pub use source::Source;
pub use stamp::Stamp;
pub use terms::{SceneLabel, Terms};
pub use topic::{
    ANY, AgentLeaf, BaseTopic, FromHub, RequestKind, RequestTopic, SignLeaf, Target, ToHub, Topic, availability,
    home_assistant,
};
