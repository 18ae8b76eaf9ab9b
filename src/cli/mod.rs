//! Arguments, output and wiring: one module per command.

mod acl;
mod backup;
mod check;
mod direct;
mod discover;
mod fleet_view;
mod hash_password;
mod health;
mod history;
mod hub;
mod init;
mod line_options;
mod logging;
mod notify;
mod output;
mod plan;
mod probe;
mod profile;
mod protocol_choice;
mod retire;
mod rollout;
mod run;
mod schema;
mod send;
mod simulate;
mod status;
mod welcome;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::inventory::{Fleet, Mqtt, Roster};

/// The result of a command. An error is a sentence for the user.
type Outcome = Result<(), String>;

#[derive(Parser)]
#[command(name = "signfleet", version, about = "Puts serial and networked LED signs on MQTT")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run the agent
    Run(run::Options),
    /// Run the hub: one console for every agent on the broker
    Hub(hub::Options),
    /// Validate fleet.yaml and print what it resolves to, without opening a port or socket
    Check(check::Options),
    /// Send a message to a sign or a group, and print the answer
    Send(Box<send::Options>),
    /// Write a starter fleet.yaml
    Init(FleetFile),
    /// Show every agent and sign on the broker, and what is wrong
    Status(status::Options),
    /// Change the inventories of many boxes, in stages that undo themselves
    #[command(subcommand)]
    Rollout(rollout::Command),
    /// Try the receivers that are told of problems
    #[command(subcommand)]
    Notify(notify::Command),
    /// Print least-privilege access rules for Mosquitto
    Acl(acl::Options),
    /// Clear the retained topics of a box that is gone for good
    Retire(retire::Options),
    /// Print what a sign will show when, and what that costs, without hardware
    Plan(plan::Options),
    /// Print what each sign has shown, and with what evidence
    History(history::Options),
    /// Copy the state of an agent or a hub to one file, also while it runs
    Backup(backup::Options),
    /// Put a backup in the place of the state of an agent or a hub that is stopped
    Restore(backup::Options),
    /// Serve virtual signs on a pseudo-terminal or a TCP port
    Simulate(simulate::Options),
    /// List serial ports, or find the signs that answer on a line
    Probe(probe::Options),
    /// List, check and try profiles: YAML files that describe a sign's protocol
    #[command(subcommand)]
    Profile(profile::Command),
    /// List NCOMM modules on the network, or re-address one
    Discover(discover::Options),
    /// Print the JSON Schema of fleet.yaml, of hub.yaml, of a profile or of a payload
    Schema {
        #[arg(default_value = "fleet")]
        subject: schema::Subject,
    },
    /// Ask the agent or the hub on this host whether it is working; the exit status is 0 if so, and 1 if not
    Health(health::Options),
    /// Read a password, and print the `password_hash` for a user of the console
    HashPassword,
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct FleetFile {
    /// The inventory
    #[arg(long = "fleet", value_name = "FILE", env = "SIGNFLEET_FLEET", default_value = "fleet.yaml")]
    path: PathBuf,
}

impl FleetFile {
    fn load(&self) -> Result<Fleet, String> {
        Fleet::load(&self.path).map_err(|error| error.to_string())
    }

    /// For a command that needs only the broker. The file need not have any signs.
    fn roster(&self) -> Roster {
        Roster::load(&self.path)
    }

    fn load_mqtt(&self) -> Result<Mqtt, String> {
        Mqtt::load(&self.path).map_err(|error| error.to_string())
    }
}

#[derive(Args)]
struct StateFolder {
    /// Where the agent keeps its state [default: signfleet in the platform's state folder]
    #[arg(long, value_name = "DIR", env = "SIGNFLEET_STATE_DIR")]
    state_dir: Option<PathBuf>,
}

impl StateFolder {
    fn path(&self) -> Result<PathBuf, String> {
        self.state_dir.clone().map_or_else(|| usual_state_folder("signfleet"), Ok)
    }
}

/// The folder of this name in the platform's state folder.
fn usual_state_folder(name: &str) -> Result<PathBuf, String> {
    let platforms = dirs::state_dir().or_else(dirs::data_local_dir);
    Ok(platforms.ok_or("there is no home folder to keep state in; give --state-dir")?.join(name))
}

/// Every line shares one thread: the work is small, and handing it between threads costs more than doing it.
fn block_on(work: impl Future<Output = Outcome>) -> Outcome {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    crate::transport::wait_for_closes();
    outcome
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    cli.logging.install();
    let outcome = match cli.command {
        Command::Run(options) => block_on(run::run(options, cli.logging.is_json())),
        Command::Hub(options) => block_on(hub::run(options, cli.logging.is_json())),
        Command::Check(options) => check::run(&options),
        Command::Send(options) => block_on(send::run(*options)),
        Command::Init(file) => init::run(&file),
        Command::Status(options) => block_on(status::run(options)),
        Command::Rollout(command) => block_on(rollout::run(command)),
        Command::Notify(command) => block_on(notify::run(command)),
        Command::Acl(options) => acl::run(&options),
        Command::Retire(options) => block_on(retire::run(options)),
        Command::Plan(options) => block_on(plan::run(&options)),
        Command::History(options) => history::run(&options),
        Command::Backup(options) => backup::back_up(&options),
        Command::Restore(options) => backup::restore(&options),
        Command::Simulate(options) => block_on(simulate::run(options)),
        Command::Probe(options) => block_on(probe::run(options)),
        Command::Profile(command) => profile::run(command),
        Command::Discover(options) => block_on(discover::run(options)),
        Command::Schema { subject } => output::print_json(&schema::generate(subject)),
        Command::Health(options) => block_on(health::run(options)),
        Command::HashPassword => hash_password::run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "signfleet", &mut script);
            output::print(String::from_utf8_lossy(&script).trim_end())
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            cli.logging.fatal(&error);
            ExitCode::FAILURE
        }
    }
}
