//! What the fuzzer asserts of NTCIP: the agent's side, the simulator, and the picture that is made from a sign's replies.

use std::time::{Duration, Instant};

use crate::content::{Content, Context, Payload};
use crate::protocol::ntcip::plain_text;
use crate::protocol::{AnyBody, Circumstances, Driver, Errand, Item, Judgement, Plan, Wanted};
use crate::registry::{self, VOCABULARY};
use crate::simulator::{Picture, Reaction, replay};

/// No dialogue has as many steps, even with a sign that answers for one object at a time.
const MOST_STEPS: usize = 600;

/// The bytes are read as somebody's MULTI, and as packets for a simulated sign. Each group of four then spoils one byte
/// of one reply, in a dialogue that must still come to an end.
pub fn road_sign(data: &[u8]) {
    let text = plain_text(data);
    assert!(
        text.chars().count() <= 1024 && !text.contains(|character: char| character.is_control() && character != '\n')
    );

    let family = registry::find("ntcip").expect("it is built in");
    let (setup, mut now) = (super::setup(family), Instant::now());
    let mut sign = (family.simulate)(&setup);
    replay(&mut *sign, data, now);
    sign.end_datagram();
    Picture::of(&sign.view(now));

    let mut driver = (family.protocol.build)(&setup).expect("the default settings are valid");
    let mut eavesdropper = family.eavesdrop.expect("it can be read back")(&setup);
    let variables = Default::default();
    let payload = Payload::read(br#"{"markup": "[red]Road closed[/] until [time]"}"#).1;
    let message = payload.and_then(|payload| payload.into_message(&Context::of_request(&VOCABULARY, &variables)));
    let content = message.ok().flatten().expect("it is a valid message").content;
    for number in 0..MOST_STEPS {
        let circumstances = Circumstances { has_content: true, is_dimmed: false, may_wear: true, standby: None, now };
        let step = match driver.errand(&circumstances) {
            Errand::BeforeAlerts(step) | Errand::AfterAlerts(step) => step,
            Errand::NoneUntil(_) => match wanted(&*driver, &content, now).map(|wanted| driver.plan(&wanted)) {
                Some(Plan::Send(step)) => step,
                _ => break,
            },
        };
        let (request, mut reactions) = (&step.frames[0].bytes, Vec::new());
        for byte in request {
            sign.receive(*byte, now, &mut reactions);
        }
        let Some(Reaction::Reply { bytes: mut reply, .. }) = reactions.pop() else {
            panic!("the sign has not answered")
        };
        for [_, high, low, byte] in data.as_chunks().0.iter().filter(|spoil| usize::from(spoil[0] % 32) == number) {
            let position = usize::from(u16::from_be_bytes([*high, *low])) % reply.len();
            reply[position] = *byte;
        }
        assert!(!family.protocol.concealed(&reply)[..16].windows(6).any(|window| window == b"public"));
        eavesdropper.overhear(request);
        eavesdropper.overhear(&reply);
        driver.doubt(&step.change);
        if let Judgement::Refusal(_) = driver.apply(step.change, &reply, now) {
            break;
        }
        driver.inspection();
        now += Duration::from_millis(1);
        assert!(number + 1 < MOST_STEPS, "the dialogue does not end");
    }
    Picture::of(&eavesdropper.view());
    Picture::of(&eavesdropper.twin().view(now));
}

/// None if the sign has said that it cannot hold the content.
fn wanted(driver: &(dyn Driver + 'static), content: &Content, now: Instant) -> Option<Wanted<AnyBody>> {
    let body = driver.render(content, false).ok()?.body;
    let item = Item { key: "k".into(), body, dwell: Duration::from_secs(8), exact_dwell: false, fresh: true };
    Some(Wanted { items: vec![item], current: 0, urgent: false, waiting: Vec::new(), program: None, now, local: None })
}
