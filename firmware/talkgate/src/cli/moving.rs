//! The commands that move a gateway to a spare box.

use std::{
    io::{Write, stderr},
    path::{Path, PathBuf},
};

use anyhow::Result;
use control::{login::Owner, terminal::printable};
use serde_json::json;

use super::{Common, show, usual_site_file};
use crate::{
    archive::Destination,
    backup::{self, Backup, Passphrase, Restore, Restored},
};

#[derive(clap::Subcommand)]
pub(super) enum Moving {
    /// Pack the whole gateway, with its secrets, state and records, whether or not it is running
    Backup {
        #[command(flatten)]
        common: Common,
        /// The file to create, or - for standard output
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// A file with the passphrase to encrypt it under [default, if it holds keys: $TALKGATE_PASSPHRASE, or else ask]
        #[arg(long, value_name = "FILE")]
        passphrase_file: Option<PathBuf>,
    },
    /// Make this box the gateway that a backup holds, and keep a copy of what was here
    Restore {
        #[command(flatten)]
        common: Common,
        /// The backup, or - for standard input
        #[arg(value_name = "FILE")]
        archive: PathBuf,
        /// Where the state and records go; a relative path starts at the site file's folder
        #[arg(long, value_name = "DIR")]
        state_dir: Option<String>,
        /// The user that the gateway runs as, if its folders do not show that
        #[arg(long, value_name = "USER", value_parser = owner)]
        owner: Option<Owner>,
        /// A file with the passphrase of an encrypted backup [default: $TALKGATE_PASSPHRASE, or else ask]
        #[arg(long, value_name = "FILE")]
        passphrase_file: Option<PathBuf>,
    },
}

fn owner(name: &str) -> Result<Owner, &'static str> {
    Owner::named(name).ok_or("this box has no such user")
}

impl Moving {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Backup { common, out, passphrase_file } => back_up(&common, &out, passphrase_file.as_deref()),
            Self::Restore { common, archive, state_dir, owner, passphrase_file } => {
                let (state_dir, passphrase_file) = (state_dir.as_deref(), passphrase_file.as_deref());
                let restore =
                    Restore { archive: &archive, site_file: &common.config, state_dir, owner, passphrase_file };
                show(common.json, &restore.run()?, describe)
            }
        }
    }
}

fn back_up(common: &Common, out: &Path, passphrase_file: Option<&Path>) -> Result<()> {
    let destination = Destination { path: out, folder: backup::FOLDER, mode: 0o600, passphrase: None };
    destination.check()?;
    let mut backup = Backup::gather(&common.config)?;
    let is_encrypted = backup.holds_keys || passphrase_file.is_some();
    let passphrase = is_encrypted.then(|| Passphrase::for_backup(passphrase_file)).transpose()?;
    let random = passphrase.as_ref().filter(|it| it.is_random).map(|it| &it.text);
    let advice = random.map_or(String::new(), |text| {
        format!("It is encrypted, and cannot be restored without this passphrase. Keep the two apart:\n{text}\n")
    });
    if destination.is_stream() {
        // First, since the backup is worthless if this fails.
        write!(stderr(), "{advice}")?;
    }
    let destination = Destination { passphrase: passphrase.as_ref(), ..destination };
    let bytes = destination.write(|archive| backup.pack(archive))?;
    let (Backup { manifest, mut notes, .. }, file) = (backup, out.to_string_lossy());
    notes.extend(
        site::Site::state_dir(&common.config).is_ok_and(|it| recordings::Recordings::of(&it).folder().exists()).then(
            || "recorded voice is not in a backup; keep what you need with `talkgate recordings export`".to_owned(),
        ),
    );
    let target = if destination.is_stream() { "standard output" } else { &file };
    notes.extend(site::record::put_on_record(&common.config, &format!("to {target}")).map(|problem| problem.cause));
    let Some(bytes) = bytes else {
        // The backup matters more than a note that nobody reads.
        notes.iter().for_each(|note| _ = writeln!(stderr(), "talkgate: {}", printable(note)));
        return Ok(());
    };
    let files: Vec<_> = manifest.files.keys().collect();
    let summary = json!({
        "file": file, "bytes": bytes, "made_at": manifest.made_at, "running": manifest.was_running, "files": files, "notes": notes,
        "encrypted": is_encrypted, "passphrase": random
    });
    show(common.json, &summary, |_| {
        let (file, kib, domain) = (printable(&file), bytes.div_ceil(1024), &manifest.domain);
        format!(
            "{}Wrote {file} ({kib} KiB), with all of the gateway of {domain}. It holds passwords and keys, so keep it \
             private.\n{advice}On the spare box, run `talkgate restore` with this file.\n",
            lines(&notes)
        )
    })
}

fn lines(notes: &[String]) -> String {
    notes.iter().map(|note| format!("note: {}\n", printable(note))).collect()
}

fn describe(restored: &Restored) -> String {
    let Restored { file, state_dir, made_at, domain, address, users, groups, owner, kept, notes } = restored;
    let is_usual = Path::new(file) == usual_site_file();
    let (flag, service) =
        if is_usual { (String::new(), "`systemctl start talkgate`, or ") } else { (format!(" -c {file}"), "") };
    let mut text = vec![
        format!("Restored the gateway of {domain} as it was at {made_at}: users {users}, groups {groups}."),
        format!("The site file is {file}, and the state is in {state_dir}. They belong to {owner}."),
    ];
    text.extend((!kept.is_empty()).then(|| format!("What was here before is kept in {}.", kept.join(" and "))));
    text.extend([
        "Next:".to_owned(),
        format!("  1. Switch the old box off, and connect this one in its place. Handsets look for it at {address}."),
        format!("  2. Start the gateway: {service}`talkgate run{flag}`."),
        format!("  3. Run `talkgate doctor{flag}`, and `talkgate alerts{flag}` to see who still needs help."),
    ]);
    lines(notes) + &text.iter().map(|line| printable(line) + "\n").collect::<String>()
}
