//! What the release of commit c09d016 printed and stored must go on working. `c09d016/README.md` describes the files.

mod json;
mod options;
mod state;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/command/released/c09d016").join(name)
}

/// Today's words, by the command or the metric that they belong to.
type Found = BTreeSet<(String, String)>;

/// Checks that every word of a list of the release is still found. Each of its lines is `SUBJECT: WORD...`.
#[track_caller]
fn assert_kept(list: &str, found: &Found) {
    let text = fs::read_to_string(fixture(list)).unwrap();
    let lines = text.lines().map(|line| line.split_once(": ").unwrap());
    let released =
        lines.flat_map(|(subject, words)| words.split(' ').map(|word| (subject.to_owned(), word.to_owned())));
    let released: Found = released.collect();
    let lost: Vec<_> = released.difference(found).collect();
    assert!(!released.is_empty() && lost.is_empty(), "these of {list} are gone or changed: {lost:?}");
}
