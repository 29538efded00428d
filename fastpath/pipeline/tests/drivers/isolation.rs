//! Gives a test a process of its own: DPDK, for one, starts only once.

use std::process::Command;

const INSIDE: &str = "PIPELINE_TEST_IS_ISOLATED";

/// Runs the calling test again behind `launcher`, where `body` runs. It must print nothing to stderr.
pub(crate) fn rerun(launcher: &[&str], body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let mut command = Command::new("env");
    command.args(launcher).args(prerequisites::test_program()).env(INSIDE, "1");
    let output = command.args(["--exact", std::thread::current().name().unwrap()]).output().unwrap();
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && stdout.contains("1 passed"), "{}\n{stdout}\n{stderr}", output.status);
    assert!(stderr.is_empty() && !stdout.contains("EAL"), "DPDK wrote to the terminal:\n{stdout}\n{stderr}");
}

pub(crate) fn in_own_process(body: impl FnOnce()) {
    rerun(&[], body);
}
