use serde_json::Value;

use super::{Process, signfleet};

/// `signfleet simulate`, as the hardware on the other end of a port.
pub struct Simulator {
    pub process: Process,
    pub port: String,
    cues: usize,
}

fn events<'a>(lines: &'a [String], name: &'a str) -> impl DoubleEndedIterator<Item = Value> + 'a {
    lines.iter().map(|line| serde_json::from_str::<Value>(line).unwrap()).filter(move |event| event["event"] == name)
}

fn wire(lines: &[String]) -> String {
    events(lines, "received")
        .flat_map(|event| hex::decode(event["hex"].as_str().unwrap()).unwrap())
        .map(char::from)
        .collect()
}

impl Simulator {
    /// `arguments` as on the command line, such as `medialed --address 1,2`.
    pub fn start(arguments: &str) -> Self {
        let process = Process::start(signfleet().arg("simulate").args(arguments.split_whitespace()).arg("--json"));
        let port = process.out.wait("the simulator", |lines| events(lines, "listening").next())["port"]
            .as_str()
            .unwrap()
            .to_owned();
        Self { process, port, cues: 0 }
    }

    pub fn events(&self, name: &str) -> Vec<Value> {
        events(&self.process.out.all(), name).collect()
    }

    /// Stages a fault, and waits until it holds.
    pub fn cue(&mut self, line: &str) {
        self.process.type_line(line);
        self.cues += 1;
        self.process.out.wait(line, |lines| events(lines, "staged").nth(self.cues - 1));
    }

    /// Waits until the sign shows exactly this, and returns its count of wearing writes.
    #[track_caller]
    pub fn shows(&self, address: u8, text: &str) -> u64 {
        let latest = |lines: &[String]| {
            events(lines, "shows").rfind(|event| event["address"] == address).filter(|event| event["text"] == text)
        };
        self.process.out.wait(&format!("sign {address} to show {text:?}"), latest)["memory_writes"].as_u64().unwrap()
    }

    /// All that it has received, a character a byte.
    pub fn wire(&self) -> String {
        wire(&self.process.out.all())
    }

    #[track_caller]
    pub fn receives(&self, bytes: &str, times: usize) {
        self.process.out.wait(&format!("{bytes:?} {times} times"), |lines| {
            (wire(lines).matches(bytes).count() >= times).then_some(())
        });
    }

    /// Timing is left to the tests on virtual time, since a loaded host distorts it.
    #[track_caller]
    pub fn assert_well_formed(&self) {
        let violations = self.events("violation");
        assert!(
            violations.iter().all(|event| !event["cause"].as_str().unwrap().starts_with("malformed")),
            "{violations:?}"
        );
    }
}
