//! Connects a planner directly to its simulator, for each protocol's own tests. Any frame that the simulator finds
//! wrong fails the test.

use std::time::{Duration, Instant};

use chrono::NaiveDateTime;

use super::{Family, VOCABULARY, find};
use crate::content::{Context, Message, Name, Payload, Values};
use crate::input::{Fields, Invalid, Node};
use crate::protocol::{
    Address, AfterRefusal, AnyBody, AnyChange, Circumstances, Driver, Errand, Expect, Frame, Item, Judgement,
    ParsedReply, Plan, Rendered, Setup, Step, Wanted,
};
use crate::simulator::{Bus, View};

pub struct Rig {
    family: &'static Family,
    pub setup: Setup,
    pub driver: Box<dyn Driver>,
    pub bus: Bus,
    pub now: Instant,
    /// What `{{value}}` expands to in markup.
    pub value: String,
}

/// What a call put on the wire, and what came of it.
#[derive(Debug, Default)]
pub struct Sent {
    pub frames: Vec<Vec<u8>>,
    pub writes: u32,
    pub confirmed: bool,
    pub refusal: Option<String>,
    pub manual: bool,
    pub warnings: Vec<String>,
    pub shows: Vec<usize>,
    pub wake: Option<Instant>,
}

impl Sent {
    /// Every frame in one string, a character a byte.
    pub fn wire(&self) -> String {
        self.frames.iter().flatten().map(|byte| char::from(*byte)).collect()
    }
}

impl Rig {
    /// `keys` is YAML such as `address: 2, rotation: sign`, with the protocol's own settings.
    pub fn new(protocol: &str, keys: &str) -> Self {
        let family = find(protocol).unwrap();
        let protocol = &family.protocol;
        let mut keys = Node::from_yaml(format!("{{{keys}}}").as_bytes()).unwrap();
        let address = Address(keys.take("address").map_or(u16::from(protocol.addressed), |node| node.read().unwrap()));
        let replies = keys.take("replies").map_or(protocol.replies.by_default(), |node| node.read().unwrap());
        let rotation = keys.take("rotation").map(|node| node.read().unwrap());
        let setup = Setup {
            profile: family.profile.clone(),
            address,
            replies: replies && address != Address::BROADCAST,
            rotation: rotation.unwrap_or(protocol.rotations[0]),
            max_writes_per_day: Some(100),
            settings: Fields::read(&keys, &protocol.settings).unwrap(),
        };
        let bus =
            Bus::new([(family.simulate)(&setup)], protocol.serial.map_or(Duration::ZERO, |serial| serial.byte_time()));
        let mut rig = Self {
            family,
            driver: (protocol.build)(&setup).unwrap(),
            setup,
            bus,
            now: Instant::now(),
            value: String::new(),
        };
        rig.run_errands();
        rig
    }

    /// Lets a planner that asks its sign about itself do so.
    pub fn run_errands(&mut self) {
        loop {
            let circumstances =
                Circumstances { has_content: false, is_dimmed: false, may_wear: true, standby: None, now: self.now };
            match self.driver.errand(&circumstances) {
                Errand::BeforeAlerts(step) | Errand::AfterAlerts(step) => _ = self.send(step),
                Errand::NoneUntil(_) => return,
            }
        }
    }

    fn with_context<T>(read: impl FnOnce(&Context) -> T) -> T {
        read(&Context::of_request(&VOCABULARY, &[(Name::known("value"), String::new())].into()))
    }

    fn values(&self) -> Values {
        Values::from([(Name::known("value"), self.value.clone())])
    }

    fn message(payload: &str) -> Result<Message, Invalid> {
        Ok(Self::with_context(|context| Payload::read(payload.as_bytes()).1?.into_message(context))?
            .unwrap_or_default())
    }

    pub fn render(&self, payload: &str, urgent: bool) -> Result<Rendered<AnyBody>, Invalid> {
        self.driver.render(&Self::message(payload)?.content.with_values(&self.values()), urgent)
    }

    /// Items keyed `0`, `1` and so on, one for each payload.
    pub fn items(&self, payloads: &[&str], urgent: bool) -> Vec<Item<AnyBody>> {
        let item = |(index, payload): (usize, &&str)| {
            let (rendered, dwell) = (self.render(payload, urgent).unwrap(), Self::message(payload).unwrap().dwell);
            Item {
                key: format!("{}{index}", if urgent { "alert" } else { "" }).into(),
                dwell: dwell.unwrap_or(rendered.pass.max(Duration::from_secs(8))),
                body: rendered.body,
                exact_dwell: dwell.is_some(),
                fresh: false,
            }
        };
        payloads.iter().enumerate().map(item).collect()
    }

    pub fn wanted(&self, payloads: &[&str], current: usize, urgent: bool) -> Wanted<AnyBody> {
        let items = self.items(payloads, urgent);
        Wanted { items, current, urgent, waiting: Vec::new(), program: None, now: self.now, local: None }
    }

    pub fn show(&mut self, payload: &str) -> Sent {
        let warnings = self.render(payload, false).unwrap().warnings;
        Sent { warnings, ..self.rotate(&[payload], 0) }
    }

    pub fn alert(&mut self, payload: &str) -> Sent {
        self.settle(self.wanted(&[payload], 0, true))
    }

    pub fn rotate(&mut self, payloads: &[&str], current: usize) -> Sent {
        self.settle(self.wanted(payloads, current, false))
    }

    /// Sends steps until the planner is content or the sign refuses.
    pub fn settle(&mut self, mut wanted: Wanted<AnyBody>) -> Sent {
        let mut sent = Sent::default();
        for _ in 0..200 {
            wanted.now = self.now;
            match self.driver.plan(&wanted) {
                Plan::Send(step) => self.perform(step, &mut sent),
                Plan::Settled { shows, wake } => return Sent { shows, wake, ..sent },
                Plan::Hindered(hindrance) => sent.refusal = Some(hindrance.cause()),
            }
            if sent.refusal.is_some() {
                return sent;
            }
        }
        panic!("the planner never settles");
    }

    pub fn command(&mut self, json: &str) -> Result<Sent, Invalid> {
        let mut arguments = Node::from_json(json)?;
        let name = arguments.take("command").unwrap();
        let command = self.family.protocol.commands.iter().find(|command| Some(command.name) == name.text()).unwrap();
        let mut order = Self::with_context(|context| command.read(arguments, context))?;
        order.content = order.content.with_values(&self.values());
        Ok(self.send(self.driver.command(&order, self.now)?))
    }

    pub fn set_clock(&mut self, local: &str) -> Sent {
        self.send(self.driver.clock(local.parse::<NaiveDateTime>().unwrap().and_utc().into(), self.now).unwrap())
    }

    pub fn send(&mut self, step: Step<AnyChange>) -> Sent {
        let mut sent = Sent::default();
        self.perform(step, &mut sent);
        sent
    }

    /// A new planner with only what the old one had stored.
    pub fn restart(&mut self) {
        let memory = self.driver.remember().parse().unwrap();
        self.driver = (self.family.protocol.build)(&self.setup).unwrap();
        self.driver.recall(memory);
    }

    pub fn view(&mut self) -> View {
        self.bus.device(0).view(self.now)
    }

    pub fn text(&mut self) -> String {
        self.view().text()
    }

    /// Bytes straight to the simulator. Returns its reply, and leaves any violations on the bus.
    pub fn feed(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.bus.write(bytes, self.now);
        let mut heard = Vec::new();
        while let Some(deadline) = self.bus.next_deadline() {
            self.now = self.now.max(deadline);
            heard.extend(self.bus.advance(self.now));
        }
        heard
    }

    fn perform(&mut self, step: Step<AnyChange>, sent: &mut Sent) {
        self.driver.doubt(&step.change);
        sent.writes += step.writes;
        sent.manual |= step.manual;
        sent.warnings.extend(step.warnings);
        let mut reply = Vec::new();
        for frame in &step.frames {
            reply = self.exchange(frame, sent);
            if sent.refusal.is_some() {
                let recourse = self.driver.refused(step.change, &reply);
                sent.refusal.take_if(|_| recourse == AfterRefusal::Replan);
                return;
            }
        }
        sent.confirmed &= step.reply_confirms;
        if let Judgement::Refusal(cause) = self.driver.apply(step.change, &reply, self.now) {
            sent.refusal = Some(cause);
        }
        self.now += step.busy;
    }

    fn exchange(&mut self, frame: &Frame, sent: &mut Sent) -> Vec<u8> {
        sent.frames.push(frame.bytes.clone());
        let mut heard = Vec::new();
        match &frame.pacing {
            None => heard = self.feed(&frame.bytes),
            Some(pacing) => {
                for byte in &frame.bytes {
                    let next = self.now + pacing.delay;
                    heard.extend(self.feed(&[*byte]));
                    self.now = self.now.max(next);
                }
            }
        }
        assert_eq!(self.bus.take_violations(), [], "after {}", frame.bytes.escape_ascii());
        self.now += frame.rest;
        sent.confirmed = false;
        match frame.expect {
            Expect::Nothing => return Vec::new(),
            Expect::Ignore(window) => {
                self.now += window;
                return Vec::new();
            }
            Expect::Reply | Expect::MaybeReply | Expect::Objection(_) => {}
        }
        let mut start = 0;
        for end in 1..=heard.len() {
            let parsed = (self.family.protocol.parse_reply)(&heard[start..end], Some(&frame.bytes));
            match parsed.map(|parsed| frame.verify(parsed, &heard[start..end])) {
                Some(ParsedReply::Accepted { length, warning }) => {
                    sent.confirmed = true;
                    sent.warnings.extend(warning);
                    return heard[end - length..end].to_vec();
                }
                Some(ParsedReply::Refused { length, cause }) => {
                    sent.refusal = Some(cause);
                    return heard[end - length..end].to_vec();
                }
                Some(ParsedReply::Key(_) | ParsedReply::Noise) => start = end,
                None => {}
            }
        }
        assert_ne!(frame.expect, Expect::Reply, "no reply to {}", frame.bytes.escape_ascii());
        Vec::new()
    }
}
