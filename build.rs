//! Has the linker of a release build follow `layout.ld`, where it can.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

fn main() {
    println!("cargo::rerun-if-changed=layout.ld");
    let is = |name: &str, value: &str| env::var(name).is_ok_and(|own| own == value);
    let script = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("layout.ld");
    // GNU ld would take an empty script in place of its own.
    let has_script = script.metadata().is_ok_and(|file| file.len() > 0);
    if !has_script || !is("PROFILE", "release") || !is("CARGO_CFG_TARGET_OS", "linux") {
        return;
    }
    let argument = format!("-T{}", script.display());
    if links_with(&argument) == Some(true) {
        println!("cargo::rustc-link-arg-bins={argument}");
    } else {
        println!(
            "cargo::warning=this linker cannot follow layout.ld, so the agent will keep more of its code in memory"
        );
    }
}

/// LLD and GNU ld take the script. mold and gold do not.
fn links_with(argument: &str) -> Option<bool> {
    let source = PathBuf::from(env::var_os("OUT_DIR")?).join("trial.rs");
    std::fs::write(&source, "fn main() {}").ok()?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let status = Command::new(env::var_os("RUSTC")?)
        .arg(&source)
        .args(["--out-dir", &env::var("OUT_DIR").ok()?, "--target", &env::var("TARGET").ok()?])
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .arg(format!("-Clink-arg={argument}"))
        .stderr(Stdio::null())
        .status();
    Some(status.ok()?.success())
}
