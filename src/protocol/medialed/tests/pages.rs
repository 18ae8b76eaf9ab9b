use super::{command, image, payloads, rig, tags};
use crate::protocol::{Plan, Scope};
use crate::registry::rig::{Rig, Sent};

fn texts(sizes: &[usize]) -> Vec<String> {
    sizes.iter().zip('a'..).map(|(size, letter)| letter.to_string().repeat(*size)).collect()
}

fn lap(rig: &mut Rig, texts: &[String]) -> Vec<Sent> {
    let texts: Vec<&str> = texts.iter().map(String::as_str).collect();
    (0..texts.len()).map(|turn| rig.rotate(&texts, turn)).collect()
}

/// Shows a message under its own key while others wait.
fn outrank(rig: &mut Rig, text: &str, waiting: &[&str], urgent: bool) -> Sent {
    let mut wanted = rig.wanted(&[text], 0, urgent);
    wanted.items[0].key = "other".into();
    wanted.waiting = waiting.iter().map(|key| (*key).into()).collect();
    rig.settle(wanted)
}

#[test]
fn a_rotation_step_is_13_bytes_and_an_update_one_frame() {
    let mut rig = rig("");
    lap(&mut rig, &texts(&[1, 1, 1]));
    let remembered = rig.driver.remember();
    let wires: Vec<_> = lap(&mut rig, &texts(&[1, 1, 1])).iter().map(Sent::wire).collect();
    assert_eq!(wires, ["<ID01><RPA>\r\n", "<ID01><RPB>\r\n", "<ID01><RPC>\r\n"]);
    assert_eq!(payloads(&rig.rotate(&["a", "b", "new"], 2)), ["<PC><FD>new"]);
    assert_eq!((rig.text().as_str(), rig.driver.remember()), ("new", remembered));
    assert!(rig.rotate(&["changed", "b", "new"], 2).frames.is_empty());
}

#[test]
fn with_more_messages_than_pages_the_one_needed_last_goes() {
    let texts: Vec<String> = (0..27).map(|number| number.to_string()).collect();
    let mut rig = rig("");
    lap(&mut rig, &texts);
    let steps: Vec<Sent> = (0..4).flat_map(|_| lap(&mut rig, &texts)).collect();
    assert!(steps.iter().all(|sent| sent.frames.len() == 1));
    assert_eq!(steps.iter().filter(|sent| tags(sent).starts_with("<P")).count(), 4);
}

#[test]
fn memory_is_taken_from_dead_keys_first_and_only_as_needed() {
    for (sizes, waiting, expected) in [
        (&[3000, 3000, 3000], &["0", "2"][..], "<PB><RPB>"),
        (&[3000, 3000, 3000], &["0", "1", "2"], "<PA><RPA>"),
        (&[100, 6000, 3000], &["1", "2"], "<PC>"),
        (&[1000, 1000, 7000], &["2"], "<DPA><PB><RPB>"),
    ] {
        let mut rig = rig("");
        lap(&mut rig, &texts(sizes));
        assert_eq!(tags(&outrank(&mut rig, &"x".repeat(2500), waiting, false)), expected, "{sizes:?}");
    }
}

#[test]
fn an_alert_takes_the_running_page_in_one_frame() {
    let mut rig = rig("");
    lap(&mut rig, &texts(&[1, 1]));
    assert_eq!(payloads(&outrank(&mut rig, "Fire", &["0", "1"], true)), ["<PB><FD>Fire"]);
    assert_eq!(payloads(&rig.rotate(&["a", "b"], 1)), ["<PB><FD>b"]);
}

#[test]
fn an_alert_makes_room_in_a_full_memory_with_the_fewest_deletes() {
    let mut rig = rig("");
    lap(&mut rig, &texts(&[500, 500, 500, 8400, 20]));
    assert_eq!(tags(&outrank(&mut rig, &"!".repeat(1200), &["3", "4"], true)), "<DPD><PE>");
    assert_eq!(rig.text().len(), 1200);
}

#[test]
fn alerts_rotate_in_pages_of_their_own() {
    let mut rig = rig("");
    let mut turn = |current| tags(&rig.settle(rig.wanted(&["one", "two"], current, true)));
    assert_eq!([turn(0), turn(1), turn(0)], ["<PA><RPA>", "<PB><RPB>", "<RPA>"]);
}

#[test]
fn pages_from_before_a_restart_still_count_against_the_memory() {
    let mut rig = rig("");
    lap(&mut rig, &texts(&[10, 9000]));
    rig.restart();
    assert_eq!(tags(&rig.show(&"x".repeat(5000))), "<PB><RPB>");
}

#[test]
fn doubt_costs_only_what_was_doubted() {
    let mut rig = rig("");
    rig.show("a");
    rig.driver.forget(Scope::Volatile);
    assert_eq!(tags(&rig.show("a")), "<RPA>");
    let Plan::Send(step) = rig.driver.plan(&rig.wanted(&["b"], 0, false)) else { panic!("nothing to send") };
    rig.driver.doubt(&step.change);
    assert_eq!(tags(&rig.show("a")), "<PA>");
    rig.driver.forget(Scope::Contents);
    assert_eq!(tags(&rig.show("a")), "<PA><RPA>");
}

#[test]
fn images_take_slots_from_z_down_and_give_them_back_to_icons() {
    let mut rig = rig("");
    let mut images = [image(0), image(1)];
    assert_eq!(lap(&mut rig, &images).iter().map(tags).collect::<Vec<_>>(), ["<GZ><PA><RPA>", "<GY><PB><RPB>"]);
    images[1] = image(2);
    assert_eq!(tags(&rig.rotate(&[&images[0], &images[1]], 1)), "<GY>");
    rig.restart();
    images[0] = r#"{"markup":"[icon:wine_glass]"}"#.to_owned();
    assert_eq!(lap(&mut rig, &images).iter().map(tags).collect::<Vec<_>>(), ["<DGZ><PA><RPA>", "<GY><PB><RPB>"]);
    assert_eq!(lap(&mut rig, &images).iter().map(tags).collect::<Vec<_>>(), ["<RPA>", "<RPB>"]);
}

#[test]
fn pinned_pages_and_graphics_are_left_alone_across_a_restart() {
    let mut rig = rig("");
    command(&mut rig, "write_page", r#""page":"A","markup":"mine[icon:shoe]""#);
    command(&mut rig, "write_graphic", &format!(r#""graphic":"Z","dots":"{}""#, "R".repeat(126)));
    rig.restart();
    assert_eq!(tags(&rig.alert(&image(0))), "<GX><PB><RPB>");
    let sent = rig.show(r#"{"markup":"[icon:wine_glass]"}"#);
    assert!(tags(&sent) == "<PB>" && sent.warnings[0].contains("graphic Z was replaced"), "{sent:?}");
    command(&mut rig, "delete_page", r#""page":"A""#);
    assert_eq!(tags(&rig.rotate(&["x", "y"], 1)), "<PA><RPA>");
}

#[test]
fn a_pin_moves_a_message_aside_and_a_crowded_out_one_yields_its_turn() {
    let mut rig = rig("");
    let long = "x".repeat(6000);
    let wanted = rig.wanted(&[&long, "short"], 0, false);
    lap(&mut rig, &[long.clone(), "short".to_owned()]);
    let sent = command(&mut rig, "write_page", &format!(r#""page":"B","text":"{long}""#));
    assert!(tags(&sent) == "<DPA><PB>" && sent.warnings[0].contains("leave 3997"), "{:?}", sent.warnings);
    assert_eq!((rig.settle(wanted).shows, rig.text().as_str()), (vec![1], "short"));
    assert!(rig.render(&long, true).err().unwrap().message.contains("delete_page"));
}

#[test]
fn all_26_pages_can_be_pinned() {
    let mut rig = rig("");
    let mut pin = |page| command(&mut rig, "write_page", &format!(r#""page":"{page}","text":"x""#)).warnings.len();
    assert_eq!(('A'..='Z').map(&mut pin).sum::<usize>(), 1);
    assert!(rig.render("x", false).err().unwrap().message.contains("every page"));
    assert!(rig.show("").frames.is_empty());
}

#[test]
fn any_run_of_turns_restarts_and_pins_shows_what_is_wanted() {
    for seed in 0..5 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = rig("");
        let mut texts: Vec<String> = (0..random.usize(1..30)).map(|number| number.to_string()).collect();
        for _ in 0..60 {
            let turn = random.usize(..texts.len());
            let text = random.alphabetic().to_string().repeat(1 << random.u32(..13));
            match random.u8(..10) {
                0 => rig.restart(),
                1 => assert_eq!((rig.alert(&text).shows, rig.text()), (vec![0], text)),
                2 => drop(command(&mut rig, "write_page", &format!(r#""page":"C","text":"{text}""#))),
                3 => drop(command(&mut rig, "delete_page", &format!(r#""page":"{}""#, random.char('A'..='E')))),
                _ => texts[turn] = text,
            }
            rig.rotate(&texts.iter().map(String::as_str).collect::<Vec<_>>(), turn);
            assert!(rig.text() == texts[turn], "seed {seed}");
        }
    }
}
