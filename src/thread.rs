//! A thread with an event loop of its own, for work that must not delay the lines.

use tokio::runtime::Handle;

/// It runs for as long as the process does.
pub fn start(name: &str) -> Result<Handle, String> {
    let describe = |error: std::io::Error| format!("cannot start the {name}'s thread: {error}");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(describe)?;
    let handle = runtime.handle().clone();
    let run = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name(name.to_owned()).spawn(run).map_err(describe)?;
    Ok(handle)
}
