//! `signfleet hash-password`: makes a user's `password_hash`. The password is never an argument, since other
//! users of the host can read those.

use std::io::{BufRead, IsTerminal, Read};

use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};

use super::{Outcome, output};
use crate::inventory::HashedPassword;

const MAX_PASSWORD: usize = 1024;

fn read_line() -> Result<String, String> {
    let mut line = String::new();
    let mut input = std::io::stdin().lock().take(MAX_PASSWORD as u64 + 3);
    input.read_line(&mut line).map_err(|error| format!("cannot read the password: {error}"))?;
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

/// Reads a line from the terminal without showing it.
fn prompt(question: &str) -> Result<String, String> {
    let (terminal, describe) = (std::io::stdin(), |error| format!("cannot hide what is typed: {error}"));
    let usual = tcgetattr(&terminal).map_err(describe)?;
    let mut hidden = usual.clone();
    hidden.local_flags.remove(LocalFlags::ECHO);
    hidden.local_flags.insert(LocalFlags::ECHONL);
    tcsetattr(&terminal, SetArg::TCSANOW, &hidden).map_err(describe)?;
    eprint!("{question}");
    let line = read_line();
    tcsetattr(&terminal, SetArg::TCSANOW, &usual).map_err(describe)?;
    line
}

pub fn run() -> Outcome {
    let is_typed = std::io::stdin().is_terminal();
    let password = if is_typed { prompt("Password: ")? } else { read_line()? };
    if password.is_empty() {
        return Err("the password is empty; type one, or give it on standard input".to_owned());
    }
    if password.len() > MAX_PASSWORD {
        return Err(format!("the password is over {MAX_PASSWORD} bytes; choose a shorter one"));
    }
    if is_typed && prompt("Again: ")? != password {
        return Err("the two passwords differ".to_owned());
    }
    output::print(HashedPassword::of(&password)?.expose())
}
