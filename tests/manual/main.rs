//! Keeps the manual true to the repository.

mod conformance;
mod links;

use std::fs;
use std::path::{Path, PathBuf};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The files with this extension under some folders of the repository.
fn files(folders: &[&str], extension: &str) -> Vec<PathBuf> {
    let (mut unread, mut found): (Vec<_>, _) = (folders.iter().copied().map(in_repository).collect(), Vec::new());
    while let Some(folder) = unread.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() && !path.ends_with("target") {
                unread.push(path);
            } else if path.extension().is_some_and(|it| it == extension) {
                found.push(path);
            }
        }
    }
    found
}
