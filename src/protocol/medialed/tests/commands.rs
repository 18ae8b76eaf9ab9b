use super::{command, image, payloads, rig, tags};
use crate::protocol::Scope;

#[test]
fn each_command_is_the_manuals_frame() {
    let rows = "rgyBBBBBBBBBBBBBBB ".repeat(7);
    let (graphic, dots) = (format!(r#""graphic":"c","dots":"{rows}""#), rows.replace(' ', "").to_uppercase());
    let picture = format!(r#""graphic":"D",{}"#, image(0).trim_matches(['{', '}']));
    for (name, arguments, frame) in [
        ("write_page", r#""page":"b","text":"Hi","color":"red""#, "<PB><FD><CB>Hi"),
        ("run_page", r#""page":"A""#, "<RPA>"),
        ("delete_page", r#""page":"B""#, "<DPB>"),
        ("delete_page", r#""page":"all""#, "<DP*>"),
        ("set_timer", r#""timer":"B","day":"sun","time":"08:05","pages":"BSD""#, "<TB>00805BSD"),
        ("set_timer", r#""timer":"J","day":"*","time":"*:30","pages":"a, b""#, "<TJ>***30AB"),
        ("set_timer", r#""timer":"A","day":"Saturday","time":"7:**","pages":"Z""#, "<TA>607**Z"),
        ("set_timer", r#""timer":"A","pages":"ABC""#, "<TA>*****ABC"),
        ("delete_timer", r#""timer":"J""#, "<DTJ>"),
        ("delete_timer", r#""timer":"*""#, "<DT*>"),
        ("write_graphic", &graphic, &format!("<GC>{dots}")),
        ("write_graphic", &picture, &format!("<GD>R{}", "B".repeat(125))),
        ("delete_graphic", r#""graphic":"A""#, "<DGA>"),
        ("delete_graphic", r#""graphic":"all""#, "<DG*>"),
        ("set_event", r#""month":7,"day":4,"text":"Fair""#, "<E0704Fair>"),
        ("set_event", r#""month":2,"day":29,"text":"<é>""#, "<E0229(e)>"),
        ("set_temperature_format", r#""format":"fahrenheit""#, "<KF>"),
        ("set_temperature_format", r#""format":"celsius""#, "<KC>"),
        ("set_time_format", r#""format":"12h""#, "<H1>"),
        ("set_time_format", r#""format":"24h""#, "<H2>"),
        ("reset", "", "<D*>"),
    ] {
        let sent = command(&mut rig(""), name, arguments);
        assert_eq!((sent.wire(), sent.confirmed), (format!("<ID01>{frame}\r\n"), true));
        assert_eq!(sent.manual, ["run_page", "set_timer"].contains(&name), "{name}");
    }
}

#[test]
fn bad_arguments_are_rejected_with_what_is_allowed() {
    let long = "A".repeat(65);
    for (arguments, allowed) in [
        (r#""run_page","page":"AA""#, "page: `AA` is out of range; use a letter from A to Z"),
        (r#""run_page","page":"*""#, "A to Z"),
        (r#""delete_timer","timer":"K""#, "A to J, or all"),
        (r#""set_timer","timer":"A","pages":"A1""#, "A to Z"),
        (r#""set_timer","timer":"A","pages":"""#, "1 to 32"),
        (&format!(r#""set_timer","timer":"A","pages":"{long:.33}""#), "1 to 32"),
        (r#""set_timer","timer":"A","pages":"A","time":"24:00""#, "00:00 to 23:59"),
        (r#""set_timer","timer":"A","pages":"A","time":"8""#, "00:00 to 23:59"),
        (r#""set_timer","timer":"A","pages":"A","day":"mon-fri""#, "mon to sun"),
        (r#""write_graphic","graphic":"A""#, "`image` or `dots`"),
        (r#""write_graphic","graphic":"A","dots":"RG""#, "give 126"),
        (r#""write_graphic","graphic":"A","dots":"R<""#, "R, G, Y or B"),
        (r#""set_event","month":4,"day":31"#, "1 to 30"),
        (&format!(r#""set_event","month":1,"day":1,"text":"{long}""#), "holds 64"),
    ] {
        let error = rig("").command(&format!(r#"{{"command":{arguments}}}"#)).unwrap_err();
        assert!(error.message.contains(allowed), "{arguments}: {error}");
    }
}

#[test]
fn the_probe_repeats_the_time_format_that_was_chosen() {
    for (keys, first, other, second) in [("", "<H2>", "12h", "<H1>"), ("time_format: 12h", "<H1>", "24h", "<H2>")] {
        let mut rig = rig(keys);
        assert_eq!(payloads(&rig.send(rig.driver.probe(rig.now).unwrap())), [first]);
        command(&mut rig, "set_time_format", &format!(r#""format":"{other}""#));
        rig.restart();
        assert_eq!(payloads(&rig.send(rig.driver.probe(rig.now).unwrap())), [second]);
    }
}

#[test]
fn the_event_and_formats_reach_the_display() {
    let mut rig = rig("");
    rig.set_clock("2027-07-01T15:04:00");
    command(&mut rig, "set_event", r#""month":7,"day":4,"text":"Fair""#);
    command(&mut rig, "set_time_format", r#""format":"12h""#);
    rig.show(r#"{"markup":"[days_until], [time], [new_year_countdown]"}"#);
    assert_eq!(rig.text(), "Fair 3d, 3:04 PM, 183d 08:55");
}

#[test]
fn the_agents_content_comes_back_after_the_operator() {
    for (name, arguments, shown) in [
        ("run_page", r#""page":"B""#, "mine"),
        ("set_timer", r#""timer":"A","pages":"BA""#, "mine | news"),
        ("delete_page", r#""page":"all""#, ""),
        ("reset", "", ""),
    ] {
        for resume in [false, true] {
            let mut rig = rig("");
            rig.set_clock("2027-07-01T15:04:00");
            rig.show("news");
            command(&mut rig, "write_page", r#""page":"B","text":"mine""#);
            command(&mut rig, name, arguments);
            assert_eq!(rig.text(), shown);
            if resume {
                rig.driver.forget(Scope::Contents);
            }
            assert!(tags(&rig.show("news")).ends_with("<RPA>"));
            rig.now += crate::time::DAY;
            assert_eq!(rig.text(), "news", "{name}");
        }
    }
}

#[test]
fn a_pinned_image_keeps_its_slot() {
    let mut rig = rig("");
    for dot in [0, 1] {
        let arguments = format!(r#""page":"K",{}"#, image(dot).trim_matches(['{', '}']));
        assert_eq!(tags(&command(&mut rig, "write_page", &arguments)), "<GZ><PK>");
    }
    assert_eq!(tags(&rig.show(&image(2))), "<GY><PA><RPA>");
    assert_eq!(tags(&command(&mut rig, "write_page", r#""page":"K","markup":"[icon:wine_glass]""#)), "<DGZ><PK>");
}
