//! `signfleet profile`: lists and prints the bundled profiles, checks a profile's examples, and tries one on a sign.

mod try_on_sign;

use std::sync::Arc;

use clap::Subcommand;

use super::protocol_choice::ProtocolChoice;
use super::{Outcome, block_on, output};
use crate::content::{Context, Values};
use crate::input::{choose, suggest};
use crate::protocol::profile::Profile;
use crate::protocol::profile::bundled::BUNDLED;
use crate::registry::{self, VOCABULARY};

#[derive(Subcommand)]
pub enum Command {
    /// List the bundled profiles
    List,
    /// Print a bundled profile's YAML, to copy
    Show { name: String },
    /// Load a profile and run its examples
    Check {
        /// The profile's file, or the name of a bundled profile
        file: String,
    },
    /// Send one message with a profile, and print each frame and reply part by part
    Try(try_on_sign::Options),
}

pub fn run(command: Command) -> Outcome {
    match command {
        Command::List => list(),
        Command::Show { name } => show(&name),
        Command::Check { file } => check(&file),
        Command::Try(options) => block_on(try_on_sign::run(options)),
    }
}

fn find(text: &str) -> Result<(ProtocolChoice, Arc<Profile>), String> {
    let choice = ProtocolChoice::find(text)?;
    match choice.family.profile.clone() {
        Some(profile) => Ok((choice, profile)),
        None => Err(format!("{text} is a built-in protocol, not a profile; `signfleet profile list` names those")),
    }
}

fn list() -> Outcome {
    let mut rows = Vec::new();
    for family in registry::bundled() {
        let Some(profile) = &family.profile else { continue };
        let name = family.protocol.name.to_string();
        rows.push([name, profile.serial.to_string(), profile.description.clone(), profile.evidence.clone()]);
    }
    output::print(output::table(["NAME", "LINE", "SIGNS", "RESTS ON"], rows))?;
    output::print("\nNone has been tried on hardware. To print one: signfleet profile show NAME")
}

fn show(name: &str) -> Outcome {
    let unknown = |_| format!("there is no bundled profile {}", suggest(name, BUNDLED.map(|(name, _)| name)));
    output::print(choose(name, &BUNDLED).map_err(unknown)?.trim_end())
}

fn check(file: &str) -> Outcome {
    let (_, profile) = find(file)?;
    let variables = Values::new();
    let context = Context::of_request(&VOCABULARY, &variables);
    let mut failed = 0;
    for example in &profile.examples {
        let Err(error) = example.run(&profile, &context) else {
            output::print(format!("ok      {}", example.name))?;
            continue;
        };
        failed += 1;
        let line = example.line.map(|line| format!(" (line {line})")).unwrap_or_default();
        output::print(format!("FAILED  {}{line}", example.name))?;
        for line in error.message.lines() {
            output::print(format!("        {}", output::printable(line)))?;
        }
    }
    let operations: Vec<&str> = profile.operations().map(|operation| operation.label()).collect();
    let loaded = format!("{file} is valid, with {}", operations.join(", "));
    match profile.examples.len() {
        0 => output::print(format!("{loaded}. It has no examples, so its bytes are untested; add the manual's frames")),
        total if failed == 0 => output::print(format!("{loaded}. {} passed", output::count(total, "example"))),
        total => Err(format!("{file}: {failed} of {} failed", output::count(total, "example"))),
    }
}
