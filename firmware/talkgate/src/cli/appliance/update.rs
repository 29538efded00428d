//! `talkgate update`. RAUC verifies and writes the bundle, and `board/scripts/slot` knows the state of the slots.

use std::{
    path::{Path, PathBuf},
    process::{Command, Output},
};

use anyhow::{Context, Result, bail, ensure};
use control::terminal::{printable, show};

const SLOT: &str = "/usr/lib/talkgate/slot";
const KEYRING: &str = "/etc/rauc/keyring.pem";

#[derive(clap::Args)]
pub(in crate::cli) struct Update {
    /// A .raucb file. Without one, the state of the slots is shown
    bundle: Option<PathBuf>,
    /// Reboot into it at once, which ends all calls. Otherwise it starts at the next boot
    #[arg(long, requires = "bundle")]
    reboot: bool,
}

impl Update {
    pub(super) fn run(self) -> Result<()> {
        ensure!(Path::new(SLOT).exists(), "this is not a Talkgate image; update it with its package manager");
        ensure!(rustix::process::geteuid().is_root(), "only root can see or change the slots");
        if let Some(bundle) = &self.bundle {
            install(bundle).with_context(|| format!("{} was not installed", bundle.display()))?;
        }
        let slots = output_of(Command::new(SLOT).arg("show"))?;
        show(false, &(), |()| slots.lines().map(|line| printable(line) + "\n").collect())?;
        if self.reboot {
            output_of(Command::new("systemctl").arg("reboot"))?;
        }
        Ok(())
    }
}

fn install(bundle: &Path) -> Result<()> {
    // An absolute path cannot be taken for an option or a URL.
    let bundle = bundle.canonicalize()?;
    ensure!(Path::new(KEYRING).exists(), "this image was built without a certificate, so it trusts no bundle");
    output_of(Command::new(SLOT).arg("before-update"))?;
    output_of(Command::new("rauc").arg("install").arg(bundle)).map(drop)
}

/// Fails with the program's own account of the cause.
fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let Output { status, stdout, stderr } = command.output().with_context(|| format!("cannot run {program}"))?;
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if status.success() {
        return Ok(stdout);
    }
    let from_rauc = stdout.lines().chain(stderr.lines()).find_map(|line| line.strip_prefix("LastError: "));
    match from_rauc.or(stderr.lines().next_back()) {
        Some(cause) => bail!("{cause}"),
        None => bail!("{program} ended with {status}"),
    }
}
