//! Reads captures with tshark.

use std::path::Path;
use std::process::Command;

use crate::process::{command, run};

/// A command that prints one line of `fields`, split by tabs, for each packet that matches `filter`.
pub(crate) fn reader(capture: &Path, filter: &str, fields: &str) -> Command {
    let mut tshark = command("tshark -n -T fields -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE");
    // The user's own preferences must not change what it reads.
    tshark.env("WIRESHARK_CONFIG_DIR", capture.parent().unwrap());
    tshark.arg("-r").arg(capture).args(["-Y", filter]).args(fields.split_whitespace().flat_map(|it| ["-e", it]));
    tshark
}

/// Each line of a [`reader`], with its fields that are not empty set apart by one space.
#[track_caller]
pub(crate) fn rows(reader: &mut Command) -> Vec<String> {
    run(reader).lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}
