//! `signfleet init`.

use std::io::{ErrorKind, Write};

use super::{FleetFile, Outcome, output};

const STARTER: &str = include_str!("../../fleet.yaml");

pub fn run(file: &FleetFile) -> Outcome {
    let path = file.path.display();
    // The starter's first line points editors to a schema, which a checkout has and this folder may not.
    let starter = STARTER.replace("schema/fleet.schema.json", "fleet.schema.json");
    std::fs::File::create_new(&file.path).and_then(|mut new| new.write_all(starter.as_bytes())).map_err(|error| {
        match error.kind() {
            ErrorKind::AlreadyExists => {
                format!("{path} exists already, and is left as it is; name another file with --fleet")
            }
            _ => format!("cannot write {path}: {error}"),
        }
    })?;
    let flag = if file.path.as_os_str() == "fleet.yaml" { String::new() } else { format!(" --fleet {path}") };
    output::print(format!(
        "Wrote {path}, with a virtual sign of each built-in protocol.\n\
         Start it:         signfleet run{flag}\n\
         For your editor:  signfleet schema > {}",
        file.path.with_file_name("fleet.schema.json").display()
    ))
}
