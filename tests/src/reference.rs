//! Reference material that lives beside the repository: schemas and recorded traffic.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A path under `../shared`. When it is absent the caller skips its test, and this says so.
pub fn shared(path: &str) -> Option<PathBuf> {
    let full = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(path);
    if !full.exists() {
        // Written directly, because the test harness hides what a passing test prints.
        let _ = writeln!(std::io::stderr(), "skipped: ../shared/{path} is absent");
    }
    full.exists().then_some(full)
}
