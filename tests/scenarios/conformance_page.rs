//! Keeps docs/reference/conformance.md true to the tests and to the table of warning codes.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The cells of every table row of the page.
fn rows() -> Vec<Vec<String>> {
    let page = fs::read_to_string(in_repository("docs/reference/conformance.md")).unwrap();
    let cells = |row: &str| row.split('|').map(|cell| cell.trim().to_owned()).collect();
    page.lines().filter_map(|line| line.strip_prefix('|')?.strip_suffix('|')).map(cells).collect()
}

/// What a row's last cell has in backquotes.
fn tests_of(row: &[String]) -> Vec<&str> {
    row[row.len() - 1].split('`').skip(1).step_by(2).collect()
}

/// Adds each test function under `folder`, with whether it runs.
fn find_tests(folder: &Path, found: &mut BTreeMap<String, bool>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("target") {
            find_tests(&path, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = fs::read_to_string(&path).unwrap().replace("#[tokio::test", "#[test");
            for (attributes, rest) in source.split("#[test").skip(1).filter_map(|test| test.split_once("fn ")) {
                found.insert(rest.split('(').next().unwrap().to_owned(), !attributes.contains("#[ignore"));
            }
        }
    }
}

#[test]
fn every_test_that_the_page_names_exists_and_every_claim_has_one_that_runs() {
    let mut found = BTreeMap::new();
    ["fastpath", "firmware", "tests"].iter().for_each(|folder| find_tests(&in_repository(folder), &mut found));
    for row in rows() {
        let tests = tests_of(&row);
        let runs = |test: &&str| *found.get(*test).unwrap_or_else(|| panic!("there is no test {test}"));
        let running = tests.iter().filter(|test| runs(test)).count();
        if row.iter().any(|cell| cell == "supported") {
            assert!(running > 0 && running == tests.len(), "a supported row needs tests, none ignored: {row:?}");
        }
    }
}

#[test]
fn every_warning_code_has_a_row_with_its_text() {
    let source = fs::read_to_string(in_repository("firmware/mcptt/src/warning.rs")).unwrap();
    let entries = source.lines().filter_map(|line| line.trim().split_once(" \""));
    let codes: Vec<_> = entries.filter(|(code, _)| code.parse::<u16>().is_ok()).collect();
    assert!(codes.len() > 80, "the table of warning codes was not found");
    let rows = rows();
    for (code, rest) in codes {
        let text = rest.split('"').next().unwrap();
        let row = rows.iter().find(|row| row[0] == code).unwrap_or_else(|| panic!("there is no row for {code}"));
        assert_eq!(row[1], text);
        assert!(["supported", "partial", "not supported"].contains(&row[2].as_str()), "{row:?}");
    }
}
