use crate::content::Environment;
use crate::inventory::{Document, Error, FileStamps, Fleet};

const CHAIN: &str = r#"timezone: UTC
playlists: {national: [Welcome], north: [Snow]}
defaults: {address: 1, vars: {street: our shop}}
signs:
  office: {agent: office, protocol: medialed, port: /dev/x}
signs_from:
  - file: shops.csv
    id: "{{shop}}-door"
    if: status != 'closed'
    agent: "{{shop}}"
    protocol: medialed
    port: "/dev/{{sign.id}}"
    address: "{{address}}"
    groups: [doors, "{{ region | lower }}"]
    vars: {code: "S{{shop}}"}
    playlist:
      - include: national
      - include: "{{extra}}"
      - markup: "[red]{{code}}[/red] {{street}}"
      - {text: Open, when: {hours: "{{opening_hours}}"}}
"#;

const SHOPS: &str = "Shop,Region,Street,Opening hours,Address,Extra,Status
007,North,[blink]{{shop}} {{ 1 + 1 }}: *a,Mo-Fr 09:00-18:00,2,north,
8,,,24/7,,,
9,South,Via Po,,,,closed
";

fn load_watching(yaml: &str, sheet: &str) -> (Result<Fleet, Error>, FileStamps, tempfile::TempDir) {
    let (folder, mut watched) = (tempfile::tempdir().unwrap(), FileStamps::default());
    std::fs::write(folder.path().join("shops.csv"), sheet).unwrap();
    let document = Document { path: folder.path().join("fleet.yaml"), bytes: yaml.into() };
    (document.resolve_watching(None, &mut watched), watched, folder)
}

fn load(yaml: &str, sheet: &str) -> Result<Fleet, Error> {
    load_watching(yaml, sheet).0
}

#[test]
fn each_row_becomes_a_sign_and_a_cell_stays_text() {
    let fleet = load(CHAIN, SHOPS).unwrap();
    let describe = |index: usize| {
        let (sign, content) = (&fleet.signs[index], &fleet.signs[index].config.inventory_content);
        let values = fleet.fallback_values().for_sign(&content.vars);
        let text = |entry: &crate::schedule::Entry| entry.message.content.evaluate(&Environment::timeless(&values));
        let texts: Vec<String> = content.playlist.iter().map(|entry| text(entry).content.summary()).collect();
        let (agent, address) = (sign.agent.as_ref().unwrap(), sign.config.setup.address.0);
        format!(
            "{} {agent} {} {address} {}: {}",
            sign.config.id,
            sign.wiring.port,
            sign.groups.join(","),
            texts.join("|")
        )
    };
    assert_eq!(
        (1..fleet.signs.len()).map(describe).collect::<Vec<_>>(),
        [
            "007-door 007 /dev/007-door 2 doors,north: Welcome|Snow|S007 [blink]{{shop}} {{ 1 + 1 }}: *a|Open",
            "8-door 8 /dev/8-door 1 doors: Welcome|S8 our shop|Open",
        ]
    );
}

#[test]
fn an_error_names_the_row_and_the_column() {
    for (old, new, cause) in [
        ("8,,,", "8,North West,,", ":14: shops.csv: row 3, column `Region`: sign 8-door: groups: `north west` is not"),
        ("8,,,", ",x,,", ":10: shops.csv: row 3, column `Shop`: agent: `{{shop}}` is empty"),
        ("8,,,", "a b,,,", "row 3, column `Shop`: agent: `a b` is not a name"),
        ("8,,,", "007,,,", "row 3, column `Shop`: id: row 2 of shops.csv has the id `007-door` too"),
        ("24/7", "always", ":20: shops.csv: row 3, column `Opening hours`: sign 8-door"),
        ("24/7", "{{street}}", "row 3, column `Opening hours`: sign 8-door"),
        ("north,", "{{street}},", "row 2, column `Extra`: playlist: `{{street}}` cannot hold braces"),
        (",2,", ",999,", "row 2, column `Address`: sign 007-door: address: 999 is out of range"),
        ("north,", "south,", "row 2, column `Extra`: sign 007-door: playlist: include: `playlists` does not define"),
        (
            "Region",
            "Area",
            "shops.csv: groups: `{{region | lower}}`: no sign's `vars` or sheet's columns define `region`",
        ),
        ("Via Po", "Via Po, 5", ":7: shops.csv: row 4, column 8: `closed` is beyond"),
    ] {
        let error = load(CHAIN, &SHOPS.replace(old, new)).unwrap_err().to_string();
        assert!(error.contains(cause), "{new}: {error}");
    }
    let one_line = CHAIN.replace("agent: \"{{shop}}\"", "agent: box").replace("/dev/{{sign.id}}", "/dev/x");
    let error = load(&one_line, &SHOPS.replace(",2,", ",1,")).unwrap_err().to_string();
    assert!(error.contains("row 3") && error.contains("007-door (row 2 of shops.csv)"), "{error}");
}

#[test]
fn the_hash_follows_the_cells_and_not_how_the_sheet_was_saved() {
    let hash = |sheet: &str| load(CHAIN, sheet).unwrap().hash;
    let mut lines: Vec<&str> = SHOPS.lines().collect();
    lines.swap(1, 2);
    assert_eq!(hash(SHOPS), hash(&format!("Shops\r\n{}", lines.join("\r\n").replace(',', "\t"))));
    assert_ne!(hash(SHOPS), hash(&SHOPS.replace("*a", "*b")));
}

#[test]
fn a_sheet_is_watched_even_while_it_is_broken_and_one_without_rows_is_warned_of() {
    let (fleet, watched, folder) = load_watching(CHAIN, "");
    assert!(fleet.unwrap_err().to_string().contains("shops.csv: it is empty"));
    std::fs::write(folder.path().join("shops.csv"), SHOPS).unwrap();
    assert_ne!(watched.look_again(), watched);
    assert!(load(CHAIN, SHOPS.lines().next().unwrap()).unwrap().warnings[0].contains("no row below its header"));
}

#[test]
fn a_remote_inventory_may_bring_a_sheet_but_cannot_grant_commands_through_it() {
    let local = "remote_inventory: {allowed_ports: /dev/x}\nsigns: {}";
    let local = Document { path: "fleet.yaml".into(), bytes: local.into() };
    let resolve = |keys: &str| {
        let remote = format!(
            "{{files: {{s.csv: SWQKYQo=}}, signs_from: [{{file: s.csv, id: '{{{{id}}}}', protocol: medialed, address: 1, {keys}}}]}}"
        );
        local.resolve_with_remote(&local.resolve().unwrap(), remote.as_bytes(), &"box".parse().unwrap())
    };
    assert_eq!(&*resolve("port: /dev/x").unwrap().signs[0].config.id, "a");
    assert!(resolve("port: /dev/x, allow: raw").unwrap_err().message.contains("cannot grant `allow`"));
    assert!(resolve("port: '/dev/{{id}}'").unwrap_err().message.contains("allowed_ports"));
}
