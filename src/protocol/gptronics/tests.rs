use std::time::Duration;

use serde_json::json;

use super::tables;
use crate::content::{Align, Image, Kind, Rgb};
use crate::input::Reason;
use crate::protocol::{Plan, Scope};
use crate::registry::rig::Rig;
use crate::simulator::{Cell, Violation};
use crate::time::DAY;

const LONG: &str = "Fresh bread every morning from six";

fn m3() -> Rig {
    Rig::new("gptronics", "model: m3, address: 2")
}

fn markup(markup: &str) -> String {
    json!({ "markup": markup }).to_string()
}

fn picture(width: u32, height: u32, lit: impl Fn(u32, u32) -> bool) -> String {
    json!({"image": Image::encoded(width, height, |x, y| [if lit(x, y) { 255 } else { 0 }; 4])}).to_string()
}

fn feed_slowly(rig: &mut Rig, bytes: &[u8]) {
    for byte in bytes {
        rig.feed(&[*byte]);
        rig.now += Duration::from_millis(50);
    }
}

#[test]
fn short_text_is_one_fixed_frame_in_any_font_and_alignment() {
    let mut rig = m3();
    assert_eq!(rig.show("Hello").frames, [b"\x02\x96\x01Hello           \x08"]);
    let alignments = [("right", Align::Right), ("left", Align::Left), ("center", Align::Center)];
    for (first, (name, align)) in [0, 4, 8].into_iter().zip(alignments) {
        for font in 0..4 {
            let sent = rig.show(&json!({"text": "Hi", "align": name, "font": format!("l{}", font + 1)}).to_string());
            let text = if align == Align::Right { format!("{:>16}", "Hi") } else { format!("{:16}", "Hi") };
            assert_eq!(sent.frames, [[b"\x02\x96\x01", text.as_bytes(), &[first + font]].concat()]);
            assert_eq!((rig.text(), rig.view().slides[0].align, sent.warnings), ("Hi".into(), align, vec![]));
        }
    }
    assert_eq!(rig.bus.device(0).writes(), 0);
}

#[test]
fn the_manuals_pizza_example_follows_inline_fonts() {
    for (setting, frame) in [
        ("extra", &b"\0\x96\x01PIZZA\0 R$ 25.00  \x09"[..]),
        ("counted", b"\0\x96\x01PIZZA\0 R$ 25.00 \x09"),
        ("off", b"\0\x96\x03\xFF\xC5\xC5PIZZA\x01 R$ 25.00\x11"),
    ] {
        let mut rig = Rig::new("gptronics", &format!("model: m3, address: 0, inline_fonts: {setting}"));
        assert_eq!(rig.show(&markup("PIZZA[font:l2] R$ 25.00")).frames, [frame]);
        assert_eq!(rig.text(), "PIZZA R$ 25.00");
    }
}

#[test]
fn the_manuals_page_example_is_paced_and_wears() {
    let mut rig = m3();
    let start = rig.now;
    let sent = rig.show(r#"{"text": "GPTRONICS", "effect": "scroll"}"#);
    assert!(rig.show(r#"{"text": "GPTRONICS", "effect": "scroll_left"}"#).frames.is_empty());
    assert_eq!(sent.frames, [b"\x02\x96\x03\xFF\xC0\xC0GPTRONICS\x11"]);
    assert_eq!((sent.writes, rig.bus.device(0).writes(), rig.view().slides[0].scrolls), (1, 1, true));
    assert_eq!(rig.now - start, Duration::from_millis(16 * 50 + 100));
    rig.feed(&sent.frames[0]);
    assert!(matches!(rig.bus.take_violations()[..], [Violation::Mistimed(_)]));
}

#[test]
fn a_picture_of_the_panels_size_fills_it_pixel_for_pixel() {
    let letter_o = [0x7E_u8, 0x81, 0x81, 0x81, 0x7E, 0xC0, 0x01];
    for (model, width) in [("m2", 64), ("m3", 96), ("m4", 128)] {
        for height in [8, 16] {
            let mut rig = Rig::new("gptronics", &format!("model: {model}"));
            let lit = |x: u32, bit: u32| letter_o[x as usize % 7] & (0x80 >> bit) != 0;
            let sent = rig.show(&picture(width, height, |x, y| lit(x, y * 8 / height)));
            let columns = letter_o.into_iter().cycle().take(width as usize);
            assert_eq!((sent.frames, sent.writes), (vec![[1, 0x96, 2].into_iter().chain(columns).collect()], 0));
            let dots = (0..16 * width).map(|at| Rgb(255 * u8::from(lit(at % width, at / width / 2)), 0, 0)).collect();
            assert_eq!(rig.view().slides[0].rows, [[Cell::Dots { width: width as u16, dots }]]);
        }
    }
}

#[test]
fn every_character_reaches_the_panel_as_itself() {
    let mut rig = m3();
    let all: String = ('!'..'\u{200}').filter(|c| *c != '°' && tables::character(*c).is_some()).collect();
    assert_eq!((all.chars().count(), rig.show(&all).warnings, rig.text()), (93 + 62, vec![], all));
    assert_eq!(rig.show("Çåï°ÓÙ~").frames[0][3..10], *b"\x80\x86\x8B\xA7\xAA\xBF-");
}

#[test]
fn every_name_has_its_code_and_is_decoded() {
    let mut rig = m3();
    for ((name, _), code) in tables::names(Kind::Effect).into_iter().zip((0xC0..=0xFC).chain([0xC0])) {
        let entry = rig.show(&json!({"text": "x", "effect": name, "exit_effect": "hammer"}).to_string());
        assert_eq!(entry.frames[0][3..], [0xFF, code, 0xFC, b'x', 0x11]);
        let exit = rig.show(&json!({"text": "y", "effect": "zoom", "exit_effect": name}).to_string());
        assert_eq!(exit.frames[0][3..], [0xFF, 0xCE, code, b'y', 0x11]);
    }
    for (name, _) in tables::names(Kind::Icon) {
        let tag = format!("[icon:{name}]");
        assert_eq!(rig.show(&markup(&tag)).frames[0][6..8], [0x1F, hex::decode(&name[2..]).unwrap()[0]]);
        assert_eq!(rig.text(), tag);
    }
    for (name, function) in tables::FUNCTIONS {
        let sent = rig.show(&markup(&format!("[{name}]")));
        assert_eq!((sent.frames[0][6], rig.text()), (function.code, format!("[{name}]")));
        assert_eq!(sent.warnings.is_empty(), name.ends_with("temperature") && !name.starts_with("time"), "{name}");
    }
    assert_eq!(rig.bus.device(0).writes(), 2 * (61 + 1) + 122 + 14);
    assert_eq!(rig.show(&markup("1[thin_space]2")).frames[0][2..6], *b"\x011\x7E2");
}

#[test]
fn an_inline_effect_starts_a_line_and_states_its_font_again() {
    let sent = m3().show(&markup("[effect:wave][font:l4]a[effect:static]b[/font]c"));
    assert_eq!(sent.frames[0][3..], *b"\xFF\xD4\xD4\x03a\xFF\xC5\xC5\x03b\0c\x11");
}

#[test]
fn text_wider_than_the_model_is_never_cut_off() {
    let mut rig = Rig::new("gptronics", "model: m2");
    assert_eq!((rig.show("0123456789").writes, rig.show("0123456789A").writes), (0, 1));
    rig.show(r#"{"text": "Open all day long", "effect": "static"}"#);
    assert_eq!(rig.text(), "Open all | day long");
}

#[test]
fn short_messages_rotate_with_no_wear_and_nothing_to_store() {
    let mut rig = m3();
    let memory = rig.driver.remember();
    for turn in 0..6 {
        let sent = rig.rotate(&["a", "b", "c"], turn % 3);
        assert_eq!((sent.wire().chars().count(), sent.writes, sent.shows), (20, 0, vec![turn % 3]));
        assert_eq!(rig.driver.remember(), memory);
    }
    rig.bus.device(0).power_cycle();
    rig.driver.forget(Scope::Volatile);
    rig.rotate(&["a", "b", "c"], 2);
    assert_eq!(rig.text(), "c");
}

#[test]
fn a_rotation_with_a_long_message_is_one_page_written_once() {
    let mut rig = m3();
    assert_eq!(rig.rotate(&["Hi", LONG], 1).shows, [0, 1]);
    rig.driver.forget(Scope::Volatile);
    rig.bus.device(0).power_cycle();
    rig.restart();
    let again = rig.rotate(&["Hi", LONG], 0);
    assert_eq!((again.frames.len(), again.wake, rig.text()), (0, None, format!("Hi | {LONG}")));
    rig.driver.forget(Scope::Contents);
    assert_eq!(rig.rotate(&["Hi", LONG], 0).writes, 1);
}

#[test]
fn a_page_that_fixed_text_covered_is_written_again_even_after_a_restart() {
    let mut rig = m3();
    rig.show(LONG);
    rig.alert("Fire");
    rig.restart();
    assert_eq!((rig.show(LONG).writes, rig.text()), (1, LONG.into()));
}

#[test]
fn a_long_alert_alternates_fixed_screens_unless_it_asks_for_an_effect() {
    let mut rig = m3();
    for screen in ["Fresh bread", "every morning", "from six", "Fresh bread"] {
        let sent = rig.alert(LONG);
        assert_eq!((sent.frames.len(), sent.writes, rig.text()), (1, 0, screen.into()));
        assert_eq!(sent.wake, Some(rig.now + Duration::from_secs(2)));
        rig.now = sent.wake.unwrap();
    }
    assert_eq!(rig.alert(&json!({"text": LONG, "effect": "scroll"}).to_string()).writes, 1);
}

#[test]
fn what_overflows_a_page_alternates_within_half_the_budget() {
    let mut rig = m3();
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(if letter == "c" { 300 } else { 600 }));
    let dot = picture(96, 8, |x, _| x == 0);
    let (end, mut shown) = (rig.now + DAY, Vec::new());
    while rig.now < end {
        rig.driver.forget(Scope::Volatile);
        let sent = rig.rotate(&[&a, &b, &c, &dot], shown.len() % 4);
        rig.now = sent.wake.unwrap();
        shown.push(sent.shows);
    }
    assert_eq!(shown[..4], [vec![0, 2], vec![1], vec![3], vec![0, 2]]);
    assert!((45..=50).contains(&rig.bus.device(0).writes()));
}

#[test]
fn among_alternating_pages_a_restart_and_an_update_wait_but_a_new_name_does_not() {
    let mut rig = m3();
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(600));
    let fresh = |rig: &mut Rig, payloads: &[&str], current: usize| {
        let mut wanted = rig.wanted(payloads, current, false);
        wanted.items[current].fresh = true;
        let sent = rig.settle(wanted);
        (sent.writes, sent.shows)
    };
    rig.rotate(&[&a, &b], 0);
    assert_eq!(fresh(&mut rig, &[&a, &c], 1), (0, vec![0]));
    assert_eq!(fresh(&mut rig, &[&a, &c, &b], 2), (1, vec![2]));
    rig.restart();
    assert_eq!(fresh(&mut rig, &[&a, &c, &b], 0), (0, vec![2]));
}

#[test]
fn a_page_can_be_ended_at_each_stop_and_is_then_stale() {
    let payload = markup("a[icon:0x1b]b");
    for stop in [3, 6, 7, 9, 10] {
        let mut rig = m3();
        rig.show(LONG);
        let Plan::Send(step) = rig.driver.plan(&rig.wanted(&[&payload], 0, false)) else { panic!("nothing to send") };
        let pacing = step.frames[0].pacing.clone().unwrap();
        assert_eq!(pacing.stops, [3, 6, 7, 9, 10]);
        rig.driver.doubt(&step.change);
        feed_slowly(&mut rig, &step.frames[0].bytes[..stop]);
        assert_eq!(rig.view().slides, []);
        feed_slowly(&mut rig, &[pacing.close]);
        rig.restart();
        assert_eq!((rig.show(LONG).writes, rig.text()), (1, LONG.into()));
    }
}

#[test]
fn a_lone_close_ends_a_sequence_and_is_harmless_between_frames() {
    for address in [0x02, 0x10, 0x96] {
        for before in [&[][..], &[address, 0x96, 3, 0xFF], &[address, 0x96, 3, 0xFF, 0xC0], &[address, 0x96, 3, 0x1F]] {
            let mut rig = Rig::new("gptronics", &format!("model: m3, address: {address}"));
            feed_slowly(&mut rig, &[before, &[0x10]].concat());
            rig.show("Hi");
            assert_eq!(rig.text(), "Hi");
        }
    }
}

#[test]
fn a_panel_keeps_in_step_with_neighbours_of_any_model() {
    let mut rig = m3();
    for model in ["m2", "m3", "m4"] {
        let mut other = Rig::new("gptronics", &format!("model: {model}, address: 7, inline_fonts: extra"));
        for payload in [markup("a[bold]b"), LONG.into(), picture(8, 8, |x, y| x == y)] {
            rig.feed(&other.show(&payload).frames[0]);
        }
        rig.show(model);
        assert_eq!((rig.text(), rig.bus.device(0).writes()), (model.into(), 0));
    }
}

#[test]
fn written_pages_are_pinned_until_deleted() {
    let mut rig = m3();
    rig.show(LONG);
    let stored = rig.command(r#"{"command": "write_page", "page": 8, "text": "Hi"}"#).unwrap();
    assert_eq!((stored.wire(), stored.writes, stored.manual), ("\x02\u{96}\x0AÿÅÅHi\x10".into(), 1, false));
    assert_eq!((rig.show(LONG).writes, rig.text()), (0, LONG.into()));
    let played = rig.command(r#"{"command": "write_page", "page": 1, "text": "Hi", "play": true}"#).unwrap();
    assert_eq!((played.frames[0].last(), played.manual, rig.text()), (Some(&0x11), true, "Hi".into()));
    rig.restart();
    assert_eq!(rig.show(LONG).frames[0][2], 0x04);
    for page in 2..8 {
        rig.command(&json!({"command": "write_page", "page": page, "text": "x"}).to_string()).unwrap();
    }
    let crowded = rig.rotate(&[LONG], 0);
    assert_eq!((crowded.writes, crowded.warnings.len(), rig.text()), (0, 1, "Fresh bread".into()));
    assert_eq!(rig.command(r#"{"command": "delete_page", "page": 5}"#).unwrap().wire(), "");
    assert_eq!(rig.show(LONG).frames[0][2], 0x07);
}

#[test]
fn what_the_panel_cannot_hold_is_rejected_and_what_it_lacks_is_listed() {
    let mut rig = m3();
    assert_eq!(rig.show(&"x".repeat(1020)).frames[0].len(), 1024);
    assert_eq!(rig.render(&"x".repeat(1021), false).err().unwrap().reason, Reason::TooLong);
    assert!(rig.command(r#"{"command": "delete_page", "page": 9}"#).unwrap_err().message.contains("1 to 8"));
    let image = json!({"command": "write_page", "page": 1, "image": Image::encoded(1, 1, |_, _| [255; 4])});
    assert_eq!(rig.command(&image.to_string()).unwrap_err().reason, Reason::Unsupported);
    assert_eq!(rig.show(r#"{"text": "a\nb", "color": "green", "speed": "fast"}"#).warnings.len(), 3);
}
