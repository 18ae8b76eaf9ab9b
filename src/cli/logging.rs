//! Logs on standard error, as text or JSON.

pub mod background;

use std::io::{IsTerminal, Write};

use clap::{Args, ValueEnum};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, fmt};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args, Clone, Copy)]
#[group(skip)]
#[command(next_help_heading = "Logging")]
pub struct Options {
    /// How logs are written on standard error
    #[arg(long, global = true, value_name = "FORMAT", env = "SIGNFLEET_LOG_FORMAT", default_value = "text")]
    log_format: Format,
    /// error, warn, info or debug; debug adds every ack and frame
    #[arg(long, global = true, value_name = "LEVEL", env = "SIGNFLEET_LOG_LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

impl Options {
    pub fn is_json(self) -> bool {
        self.log_format == Format::Json
    }

    /// Libraries' logs stay off at every level, since they may print credentials.
    pub fn install(self) {
        let layer =
            fmt::layer().with_writer(|| background::Stream::Error).with_target(false).log_internal_errors(false);
        let layer = match self.log_format {
            Format::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        let own = Targets::new().with_target(env!("CARGO_CRATE_NAME"), self.log_level);
        _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer).with(own));
    }

    pub fn fatal(self, error: &str) {
        if self.is_json() {
            tracing::error!("{error}");
        } else {
            _ = writeln!(std::io::stderr(), "error: {}", super::output::printable(error));
        }
    }
}
