use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Log, eventually};

/// The binary, untouched by the developer's own settings.
pub fn signfleet() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_signfleet"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SIGNFLEET_") || name == "NOTIFY_SOCKET") {
        command.env_remove(name);
    }
    command
}

#[derive(Debug)]
pub struct Ran {
    pub ok: bool,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let mut process = Process::start(command);
        let ok = process.exit().success();
        Self { ok, out: process.out.all().join("\n"), err: process.err.all().join("\n") }
    }

    #[track_caller]
    pub fn stdout(self) -> String {
        assert!(self.ok, "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.stdout()).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) -> Self {
        assert!(!self.ok && self.err.contains(cause), "expected a failure naming {cause:?}: {self:?}");
        self
    }
}

/// Killed when dropped. If the test is failing, its log is printed.
pub struct Process {
    child: Child,
    readers: Vec<std::thread::JoinHandle<()>>,
    pub out: Log<String>,
    pub err: Log<String>,
}

fn follow(stream: impl Read + Send + 'static, log: &Log<String>) -> std::thread::JoinHandle<()> {
    let log = log.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            log.push(String::from_utf8_lossy(&line).into());
        }
    })
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = spawned
            .unwrap_or_else(|error| panic!("cannot start {:?}, which this test needs: {error}", command.get_program()));
        let (out, err) = (Log::new(), Log::new());
        let readers = vec![follow(child.stdout.take().unwrap(), &out), follow(child.stderr.take().unwrap(), &err)];
        Self { child, readers, out, err }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    #[track_caller]
    pub fn logged(&self, text: &str) -> String {
        self.err
            .wait(&format!("a log line with {text:?}"), |lines| lines.iter().find(|line| line.contains(text)).cloned())
    }

    #[track_caller]
    pub fn printed(&self, text: &str) -> String {
        self.out.wait(&format!("output with {text:?}"), |lines| lines.iter().find(|line| line.contains(text)).cloned())
    }

    pub fn exit(&mut self) -> ExitStatus {
        let status = eventually("the process to end", || self.child.try_wait().unwrap());
        for reader in self.readers.drain(..) {
            reader.join().unwrap();
        }
        status
    }

    /// By SIGTERM, which must end it cleanly.
    #[track_caller]
    pub fn stop(mut self) {
        self.signal(Signal::SIGTERM);
        assert!(self.exit().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.err.all();
            eprintln!("--- log of process {}\n{}", self.pid(), log[log.len().saturating_sub(30)..].join("\n"));
        }
    }
}
