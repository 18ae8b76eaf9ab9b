use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const CLEAN: &str = "Shop,Città,Opening hours\n007,Forlì,\"Mo,Tu 09:00-18:00; Sa off\"\n8,\"\"\"Old\"\" town\",\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Sheet, Invalid> {
    Sheet::read(bytes.as_ref(), &["shop", "citta", "upper"].into())
}

fn cells(sheet: Sheet) -> Vec<Vec<String>> {
    let names = sheet.columns.iter().map(|column| column.name.to_string()).collect();
    [names].into_iter().chain(sheet.rows.into_iter().map(|row| row.cells)).collect()
}

#[test]
fn a_sheet_reads_the_same_however_it_was_saved() {
    let expected =
        [["shop", "citta", "opening_hours"], ["007", "Forlì", "Mo,Tu 09:00-18:00; Sa off"], ["8", "\"Old\" town", ""]];
    let semicolons = "Shop;Città;Opening hours\n007;Forlì;\"Mo,Tu 09:00-18:00; Sa off\"\n8;\"Old\" town\n";
    let tabs = "Shop\tCittà\tOpening hours\r\n007\tForlì\tMo,Tu 09:00-18:00; Sa off\r\n8\t\"Old\" town\t";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let saved: [Vec<u8>; 14] = [
        CLEAN.into(),
        semicolons.into(),
        tabs.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r")).into(),
        utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(semicolons).0.into(),
        format!("sep=|\n{}", tabs.replace('\t', "|")).into(),
        format!("Shop\nAs of 1 May, 2027, by region, all, final\n;;\n{semicolons};;\n\n").into(),
        format!("Shops,North,2027\n{}", CLEAN.replace('\n', "\n\n , ,\n")).into(),
        CLEAN.replace("Shop,Città", " SHOP , \u{a0}città").replace("ì,", "ì , ").replace("off\"", "off \" ").into(),
        CLEAN.lines().map(|line| format!(",{line},,\n")).collect::<String>().into(),
        CLEAN.replace("\n8", "\nShop,Città,Opening hours\n8").into(),
    ];
    for bytes in saved {
        assert_eq!(cells(read(&bytes).unwrap()), expected, "{}", bytes.escape_ascii());
    }
}

#[test]
fn rows_are_numbered_as_a_spreadsheet_numbers_them() {
    let sheet = read("Title\n\nShop,Note\na,\"two\nlines\"\n\nb,\n").unwrap();
    assert_eq!(sheet.rows.iter().map(|row| row.number).collect::<Vec<_>>(), [4, 6]);
}

#[test]
fn the_expected_names_tell_the_separator_from_a_comma_in_a_heading() {
    let sheet = read("Shop;Street, number, floor\n1;Via Roma, 5, 2\n").unwrap();
    assert_eq!(cells(sheet), [["shop", "street_number_floor"], ["1", "Via Roma, 5, 2"]]);
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_cause() {
    let cases: [(&[u8], &str); 9] = [
        (b"", "it is empty"),
        (b"PK\x03\x04", "workbook"),
        (b"Shop,a;Citta\n1,2;3", "row 1: the columns may be separated by ',' or by ';'"),
        (b"Shop,Street\n1,Via Roma, 5", "row 2, column 3: `5` is beyond the 2 columns"),
        (b"Shop,Street\n1,\"Via\n2,Po", "row 2, column 2: a double quote opens"),
        (b"Shop,Street\n1,\"Via\n2,\"Po\"", "row 2, column 2: a double quote opens"),
        (b"Shop,Post code,post-code\n", "`Post code` and `post-code` would both be named `post_code`"),
        (b"Shop\nForl\xc3\xac\nForl\xec", "row 3: the file seems to be UTF-8"),
        (b"\xff\xfeS\0\n\0\0\xd8", "row 2: the file seems to be UTF-16LE"),
    ];
    for (bytes, cause) in cases {
        let error = read(bytes).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn short_rows_cannot_multiply_into_more_cells_than_the_limit() {
    let header: String = (1..200).map(|column| format!(",c{column}")).collect();
    assert!(read(format!("Shop{header}\n{}", "a\n".repeat(5001))).unwrap_err().message.contains("1000000 cells"));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn what_the_csv_crate_writes_is_read_back(
        rows in prop::collection::vec(["[0-9]{1,3}", "[a,;\t\"é\n {]{0,8}", "[a,;\t\"é\n {]{0,8}"], 0..6),
        separator in select(SEPARATORS.to_vec()),
        style in select(vec![csv::QuoteStyle::Always, csv::QuoteStyle::Necessary]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(separator as u8).quote_style(style).from_writer(Vec::new());
        let rows = rows.iter().map(|row| row.iter().map(|cell| cell.trim()).collect());
        let expected: Vec<Vec<&str>> = [vec!["shop", "citta", "note"]].into_iter().chain(rows).collect();
        for row in &expected {
            writer.write_record(row).unwrap();
        }
        prop_assert_eq!(cells(read(writer.into_inner().unwrap()).unwrap()), expected);
    }

    #[test]
    fn any_text_gives_an_error_or_a_cell_for_each_column(text in "(shop|sep=|[,;\t\"é\n\r a\0]){0,30}") {
        if let Ok(sheet) = read(text) {
            prop_assert!(sheet.rows.iter().all(|row| row.cells.len() == sheet.columns.len()));
        }
    }
}
