//! Keeps the conformance page true to `conformance.toml`, to the tests and to the table of warning codes.

use std::collections::BTreeMap;
use std::fs;

use toml::de::DeTable;

use crate::{files, in_repository};

const WARNING_CODES: &str = "Warning codes";
const DATA_WARNING_CODES: &str = "Warning codes of MCData";
const DEPARTURES: &str = "Departures";

#[derive(Debug)]
struct Row {
    heading: String,
    cells: Vec<String>,
}

impl Row {
    /// Its table and key in the data file.
    fn key(&self) -> (String, String) {
        let naming_cells = if self.heading.starts_with(WARNING_CODES) { 1 } else { 2 };
        (self.heading.clone(), self.cells[..naming_cells].join(" | "))
    }

    fn status(&self) -> Option<&str> {
        (self.heading != DEPARTURES).then(|| self.cells[2].as_str())
    }
}

/// The rows of every table after the page's introduction.
fn rows() -> Vec<Row> {
    let page = fs::read_to_string(in_repository("docs/reference/conformance.md")).unwrap();
    let mut rows = Vec::new();
    for section in page.split("\n#").skip(1) {
        let heading = section.lines().next().unwrap().trim_start_matches(['#', ' ']);
        let table = section.lines().filter_map(|line| line.strip_prefix('|')?.strip_suffix('|'));
        let cells = |row: &str| row.split('|').map(|cell| cell.trim().to_owned()).collect();
        rows.extend(table.skip(2).map(|row| Row { heading: heading.to_owned(), cells: cells(row) }));
    }
    rows
}

/// The tests that the data file names, by [`Row::key`].
fn named_tests() -> BTreeMap<(String, String), Vec<String>> {
    let mut named = BTreeMap::new();
    for (heading, table) in DeTable::parse(include_str!("conformance.toml")).unwrap().into_inner() {
        for (key, tests) in table.get_ref().as_table().unwrap() {
            let names = tests.get_ref().as_array().unwrap().iter().map(|it| it.get_ref().as_str().unwrap().to_owned());
            named.insert((heading.get_ref().to_string(), key.get_ref().to_string()), names.collect());
        }
    }
    named
}

/// Each test function of the repository, with whether it runs.
fn existing_tests() -> BTreeMap<String, bool> {
    let mut found = BTreeMap::new();
    for path in files(&["fastpath", "firmware", "tests"], "rs") {
        let source = fs::read_to_string(&path).unwrap().replace("#[tokio::test", "#[test");
        for (attributes, rest) in source.split("#[test").skip(1).filter_map(|test| test.split_once("fn ")) {
            found.insert(rest.split('(').next().unwrap().to_owned(), !attributes.contains("#[ignore"));
        }
    }
    found
}

#[test]
fn the_page_and_the_data_file_have_the_same_rows() {
    let mut named = named_tests();
    for row in rows() {
        assert!(named.remove(&row.key()).is_some(), "conformance.toml lacks {:?}, or two rows have it", row.key());
    }
    assert!(named.is_empty(), "the page has no row for {:?}", named.keys());
}

#[test]
fn every_named_test_exists_and_every_claim_has_one_that_runs() {
    let (named, found) = (named_tests(), existing_tests());
    for row in rows() {
        let tests = named.get(&row.key()).map_or(&[][..], Vec::as_slice);
        let runs = |test: &&String| *found.get(*test).unwrap_or_else(|| panic!("there is no test {test}"));
        let running = tests.iter().filter(runs).count();
        match row.status() {
            Some("supported" | "unchecked") => {
                assert!(running > 0 && running == tests.len(), "a supported row needs tests, none ignored: {row:?}");
            }
            Some("partial" | "not supported") | None => {}
            Some(status) => panic!("{status:?} is not a status: {row:?}"),
        }
    }
}

#[test]
fn every_warning_code_has_a_row_with_its_text() {
    check_codes("firmware/mcptt/src/warning.rs", 80, WARNING_CODES);
    check_codes("firmware/mcptt/src/warning/data.rs", 10, DATA_WARNING_CODES);
}

fn check_codes(path: &str, fewest: usize, heading: &str) {
    let source = fs::read_to_string(in_repository(path)).unwrap();
    let entries = source.lines().filter_map(|line| line.trim().split_once(" \""));
    let codes: Vec<_> = entries.filter(|(code, _)| code.parse::<u16>().is_ok()).collect();
    assert!(codes.len() > fewest, "the table of warning codes was not found");
    let rows: Vec<_> = rows().into_iter().filter(|row| row.heading == heading).map(|row| row.cells).collect();
    for (code, rest) in codes {
        let text = rest.split('"').next().unwrap();
        let row = rows.iter().find(|row| row[0] == code).unwrap_or_else(|| panic!("there is no row for {code}"));
        assert_eq!(row[1], text);
        let is_settled = ["supported", "partial", "not supported"].contains(&row[2].as_str());
        assert!(is_settled || heading == DATA_WARNING_CODES, "{row:?}");
    }
}
