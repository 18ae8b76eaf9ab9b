use super::{Bench, START, seconds};

const PAGE: &str = "A message far too long for fixed text, so that it needs a stored page";

#[test]
fn a_medialed_rotation_is_thirteen_bytes_a_step_at_exact_dwells_and_stores_nothing() {
    let mut bench = Bench::new("medialed, playlist: [{text: One, dwell: 2s}, {text: Two, dwell: 5s}]", 1);
    bench.wait(10.0);
    bench.log.clear();
    let stored = bench.run.stored.clone();
    bench.wait(70.0);
    let writes = bench.writes();
    assert_eq!(writes.len(), 20);
    for pair in writes.windows(2) {
        let dwell = if pair[0].1 == "<ID01><RPA>\r\n" { 2.0 } else { 5.0 };
        assert_eq!((pair[0].1.len(), pair[1].0.mono - pair[0].0.mono), (13, seconds(dwell)));
    }
    assert_eq!(bench.run.stored, stored);
}

#[test]
fn a_name_that_is_removed_and_comes_back_during_an_alert_rotates_again() {
    let mut bench = Bench::new("medialed", 1);
    for (leaf, payload) in
        [("set/a", "A"), ("set/b", "B"), ("alert", "Fire"), ("set/b", ""), ("set/b", "B"), ("alert", "")]
    {
        bench.ask(leaf, payload);
    }
    bench.wait(9.0);
    assert_eq!(bench.text(0), "A");
}

#[test]
fn a_playlist_goes_on_where_a_higher_priority_or_an_alert_found_it() {
    for (leaf, gap, expected) in
        [("set/queue", 10.0, "BCDAB"), ("set/queue", 5.0, "AABBCCDDA"), ("alert", 5.0, "AABBCCDDA")]
    {
        let mut bench = Bench::new("medialed, playlist: [A, B, C, D]", 1);
        let mut interrupted = String::new();
        for _ in 0..expected.len() {
            bench.wait(gap);
            interrupted += &bench.text(0);
            bench.publish("s1", leaf, r#"{"text": "42", "priority": 5, "ttl": "2s"}"#);
            bench.wait(2.0);
        }
        assert_eq!(interrupted, expected, "{leaf} every {gap} s");
    }
}

#[test]
fn a_sign_keeps_opening_hours_with_its_own_timers() {
    let playlist = "[{text: Open, when: {hours: 'Mo-Fr 08:00-18:00; Tu off'}}]";
    let mut bench = Bench::at(START, &format!("medialed, rotation: sign, fallback: Shut, playlist: {playlist}"), 1, "");
    bench.wait(200.0);
    for (hours, text) in [(0.0, "Open"), (10.0, "Shut"), (14.0, "Shut"), (24.0, "Open")] {
        bench.run.now = bench.run.now.after(seconds(hours * 3600.0));
        assert_eq!(bench.text(0), text);
    }
}

#[test]
fn a_request_may_have_opening_hours() {
    let mut bench = Bench::new("medialed, fallback: Shut", 1);
    assert_eq!(bench.ask("set", r#"{"text": "Open", "when": {"hours": "Mon 10:00 - 11:00"}}"#), "accepted not_due");
    assert_eq!(bench.state("s1")["messages"][0]["hidden_by"], "when: Mo 10:00-11:00");
    bench.restart(1.0);
    bench.wait(3600.0);
    assert_eq!(bench.text(0), "Open");
}

#[test]
fn a_sign_is_left_alone_until_it_has_content_and_then_falls_back_or_goes_blank() {
    let mut bench = Bench::new("pe9441", 1);
    bench.wait(100.0);
    assert_eq!((bench.wire().len(), bench.state("s1")["showing"].is_null()), (0, true));
    for (keys, after) in [("medialed", ""), ("medialed, fallback: Idle", "Idle")] {
        let mut bench = Bench::new(keys, 1);
        bench.ask("set", r#"{"text": "Last", "ttl": "10s"}"#);
        bench.wait(10.1);
        assert_eq!((bench.text(0).as_str(), bench.events("expired")), (after, vec!["default".to_owned()]));
    }
}

#[test]
fn alerts_take_over_rank_among_themselves_and_give_the_display_back() {
    let mut bench = Bench::new("medialed, playlist: [{text: Shop, priority: 255}]", 1);
    bench.ask("alert", "Brief");
    bench.ask("alert/fire", r#"{"text": "Fire", "ttl": "never", "priority": 1}"#);
    assert_eq!(bench.ask("set/fire", "Another name space"), "accepted outranked");
    bench.restart(3600.0);
    bench.wait(1.0);
    assert_eq!((bench.text(0).as_str(), bench.events("expired")), ("Fire", vec!["alert".to_owned()]));
    assert_eq!((bench.ask("alert/fire", "").as_str(), bench.text(0).as_str()), ("removed", "Shop"));
}

#[test]
fn a_deadline_survives_a_restart_and_no_step_of_the_clock_moves_it() {
    for step in [-7200, 7200] {
        let mut bench = Bench::new("medialed", 1);
        bench.ask("alert", "Thirty");
        bench.wait(5.0);
        bench.step_clock(step);
        bench.wait(5.0);
        bench.restart(10.0);
        bench.wait(9.5);
        assert_eq!(bench.text(0), "Thirty");
        bench.wait(1.0);
        assert_eq!(bench.text(0), "");
    }
}

#[test]
fn windows_follow_a_step_of_the_clock_and_dwell_does_not() {
    let playlist = "[{text: One, dwell: 10s}, {text: Two, dwell: 10s}, {text: Lunch, priority: 1, when: {from: 12:00, to: 14:00}}]";
    let mut bench = Bench::new(&format!("medialed, playlist: {playlist}"), 1);
    for (step, wait, text) in [(3600, 7.0, "One"), (-7200, 2.0, "Two"), (4 * 3600, 0.1, "Lunch"), (-3600, 0.1, "Two")] {
        bench.step_clock(step);
        bench.wait(wait);
        assert_eq!(bench.text(0), text);
    }
}

#[test]
fn with_the_clock_unset_nothing_with_a_window_is_due() {
    let mut bench = Bench::at(
        "1970-01-01T00:00:00Z",
        "medialed, fallback: Idle, playlist: [{text: Open, when: {days: mon-sun}}]",
        1,
        "",
    );
    bench.wait(1.0);
    assert_eq!(bench.text(0), "Idle");
}

#[test]
fn a_message_hides_the_playlist_entry_of_its_name() {
    let mut bench = Bench::new("pe9441, playlist: [{name: soup, text: Leek}, Bread]", 1);
    bench.ask("set/soup", "Onion");
    assert_eq!(bench.text(0), "Onion * Bread");
    bench.ask("set/soup", "");
    assert_eq!(bench.text(0), "Leek * Bread");
}

#[test]
fn broker_lost_comes_after_its_delay_and_below_alerts() {
    let mut bench = Bench::new("medialed, fallback: Live, broker_lost: {after: 1m, text: No data}", 1);
    bench.ask("alert", r#"{"text": "Fire", "ttl": 90}"#);
    bench.run.line.handle_broker(Some(bench.run.now.mono));
    for (wait, text) in [(70.0, "Fire"), (30.0, "No data")] {
        bench.wait(wait);
        assert_eq!(bench.text(0), text);
    }
    bench.run.line.handle_broker(None);
    bench.wait(1.0);
    assert_eq!(bench.text(0), "Live");
}

#[test]
fn a_variable_rewrites_only_the_signs_that_are_showing_it() {
    let mut bench = Bench::new("medialed", 3);
    for (sign, leaf, payload) in [
        ("s1", "set", r#"{"markup": "T {{v}}"}"#),
        ("s2", "set", r#"{"markup": "{{v}}"}"#),
        ("s2", "alert", "Fire"),
        ("s3", "set", "{{v}}x"),
    ] {
        bench.publish(sign, leaf, payload);
    }
    bench.wait(1.0);
    bench.log.clear();
    bench.set_variable("21.5");
    bench.wait(1.0);
    assert_eq!(bench.wire(), ["<ID01><PA><FD>T 21.5\r\n"]);
}

#[test]
fn what_happens_before_or_during_a_step_that_would_settle_the_sign_is_acted_on_straight_after_it() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "Start");
    bench.publish("s1", "set", r#"{"markup": "T {{v}}"}"#);
    bench.set_variable("21.5");
    bench.wait(0.2);
    assert_eq!(bench.text(0), "T 21.5");

    bench.publish("s1", "set", r#"{"text": "Gone before its frame has ended", "ttl": "20ms"}"#);
    bench.wait(0.2);
    assert_eq!(bench.text(0), "");

    // The alert goes ahead of the command, and both wait for the message.
    bench.publish("s1", "set", "First");
    let command = bench.publish("s1", "command", r#"{"command": "write_page", "page": "Z", "text": "Pinned"}"#);
    bench.publish("s1", "alert", "Fire");
    assert_eq!(bench.verdict(command), "confirmed");
    assert!(bench.ack(command)["elapsed_ms"].as_u64().unwrap() < 200);
}

#[test]
fn an_alert_cuts_into_a_stored_page_wherever_it_is_within_half_a_second() {
    let page = format!(r#"{{"markup": "[icon:0x1b]{PAGE}[effect:zoom]{}"}}"#, "x".repeat(900));
    for (sign, index) in [("s1", 0), ("s2", 1)] {
        for offset in (0..12).chain(70..82) {
            let mut bench = Bench::new("gptronics, model: m3, max_writes_per_day: 1", 2);
            let interrupted = bench.publish("s1", "set", &page);
            bench.wait(0.05 * f64::from(offset) + 0.001);
            bench.publish(sign, "alert", r#"{"text": "EVACUATE NOW by the north stairs", "ttl": 5}"#);
            bench.wait(0.5);
            assert!(bench.text(index).starts_with("EVACUATE"), "{sign} at {offset}");
            bench.wait(60.0);
            assert!(bench.text(0).contains(PAGE) && bench.run.bus.take_violations().is_empty());
            assert_eq!(bench.verdict(interrupted), if index == 0 { "accepted outranked" } else { "sent" });
        }
    }
}

#[test]
fn an_alert_on_a_saturated_line_follows_the_exchange_in_flight() {
    let mut bench = Bench::new("medialed, fallback: Hi", 25);
    bench.log.clear();
    for sign in 1..=25 {
        bench.publish(&format!("s{sign}"), "set", "Busy");
    }
    bench.publish("s20", "alert", "Fire");
    bench.wait(2.0);
    assert!(bench.wire()[1].starts_with("<ID14>") && bench.wire()[1].contains("Fire"), "{:?}", bench.wire());
}

#[test]
fn a_sign_that_keeps_the_schedule_goes_on_without_the_agent_even_after_an_alert() {
    let playlist = "[{text: Day, when: {from: 08:00, to: 18:00}}, {text: Sale, when: {from: 08:00, to: 18:00}}]";
    let mut bench =
        Bench::at(START, &format!("medialed, rotation: sign, fallback: Night, playlist: {playlist}"), 1, "");
    bench.wait(200.0);
    assert_eq!((bench.ask("alert", "Fire").as_str(), bench.text(0).as_str()), ("confirmed", "Fire"));
    bench.wait(200.0);
    for (hours, text) in [(0.0, "Day | Sale"), (10.0, "Night"), (14.0, "Day | Sale")] {
        bench.run.now = bench.run.now.after(seconds(hours * 3600.0));
        assert_eq!(bench.text(0), text);
    }
}
