//! Tells someone when a sign dies: by webhook, Slack, Teams, ntfy or mail. The hub and a box without one both use it.
//!
//! | Decision | Made in | Does I/O |
//! |---|---|---|
//! | What is wrong, and which problem hides which | survey.rs | |
//! | When a problem, its end or a reminder is told, and what goes out together | tracker.rs | |
//! | What an admin has silenced | silences.rs | |
//! | When a notification is tried again, or given up | queue.rs | |
//! | What a receiver gets | notification.rs, wording.rs, formats.rs, signature.rs | |
//! | How it gets there | send.rs, mail.rs | yes |
//! | When to look at the fleet, and what is saved before what is sent | service.rs | yes |

mod formats;
mod heartbeat;
mod mail;
mod notification;
mod notifier;
mod queue;
mod send;
mod service;
mod signature;
mod silences;
mod survey;
#[cfg(test)]
mod tests;
mod tracker;
mod wording;

pub use notification::Notification;
pub use notifier::{Failure, Host, Notifier};
pub use send::{Origin, send};
pub use silences::{Silence, SilenceTarget, Silenced};
pub use survey::Survey;
