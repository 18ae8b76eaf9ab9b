//! Keeps the process within a limit on its address space, such as `ulimit -v` sets.
//!
//! glibc's allocator reserves 64 MiB of address space for each thread, which uses such a limit up while the memory is
//! still free. Only `unsafe` code or the environment can turn that off, so the program starts itself again with the
//! variable set.

use std::os::unix::process::CommandExt;
use std::process::Command;

const ARENAS: &str = "MALLOC_ARENA_MAX";

fn is_limited() -> bool {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let mut values = limits.lines().filter_map(|line| line.strip_prefix("Max address space"));
    values.any(|soft_and_hard| !soft_and_hard.trim_start().starts_with("unlimited"))
}

/// Returns only if there is no such limit, or if the program cannot be started again.
pub fn fit_within_limit() {
    if cfg!(target_env = "gnu")
        && std::env::var_os(ARENAS).is_none()
        && is_limited()
        && let Ok(program) = std::env::current_exe()
    {
        let mut arguments = std::env::args_os();
        _ = Command::new(program).arg0(arguments.next().unwrap_or_default()).args(arguments).env(ARENAS, "1").exec();
    }
}
