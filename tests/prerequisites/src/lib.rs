//! What a test needs from its machine, and the one way to skip a check that lacks it.
//!
//! Rust's test harness cannot skip a test that has started, and prints `ok` for it. So each skip is also written to the
//! file that `TALKGATE_SKIPS` names, from which `scripts/test.sh` corrects the count. In CI a skip fails its test.

use std::ffi::OsString;
use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, io, thread};

/// Reports that the calling test leaves a check out. Call it on the test's own thread, which has the test's name.
#[track_caller]
pub fn skip(cause: impl Display) {
    let is_ci = env::var("CI").is_ok_and(|value| !["", "0", "false"].contains(&value.as_str()));
    assert!(!is_ci, "no check may be skipped in CI: {cause}");

    let program = env::current_exe().expect("a test has a program");
    let program = program.file_name().unwrap_or_default().to_string_lossy();
    // Cargo ends the name with a hash.
    let target = program.rsplit_once('-').map_or(&*program, |(target, _)| target);
    let line = format!("{target} {}: {cause}\n", thread::current().name().unwrap_or("(unnamed)"));
    // Written directly, because the harness hides what a passing test prints.
    let _ = io::stderr().write_all(format!("skipped: {line}").as_bytes());
    if let Some(path) = env::var_os("TALKGATE_SKIPS") {
        let noted = File::options().append(true).create(true).open(path);
        noted.and_then(|mut file| file.write_all(line.as_bytes())).expect("TALKGATE_SKIPS names a writable file");
    }
}

/// A path in `../shared`, the schemas and recorded traffic beside the repository. If it is absent, that is a [`skip`].
#[track_caller]
pub fn shared(path: &str) -> Option<PathBuf> {
    let found = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(path).canonicalize().ok();
    if found.is_none() {
        skip(format_args!("../shared/{path} is absent"));
    }
    found
}

/// Whether a program is installed, on `PATH` or at an absolute path. If it is not, that is a [`skip`].
#[track_caller]
pub fn has(program: &str) -> bool {
    let folders = env::var_os("PATH").unwrap_or_default();
    let is_found = env::split_paths(&folders).any(|folder| folder.join(program).is_file());
    if !is_found {
        skip(format_args!("{program} is not installed"));
    }
    is_found
}

/// The words that start the calling test's program again. A cross-built one needs its emulator in front.
pub fn test_program() -> Vec<OsString> {
    let runner = env::var("TALKGATE_TEST_RUNNER").unwrap_or_default();
    let program = env::current_exe().expect("a test has a program");
    runner.split_whitespace().map(OsString::from).chain([program.into()]).collect()
}
