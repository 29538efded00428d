//! `talkgate import` and `talkgate export`.

use std::{
    fs::{self, File, Permissions},
    io::{ErrorKind, IsTerminal, Read, stdout},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use control::terminal::printable;
use encoding_rs::Encoding;
use serde_json::json;
use site::{
    Site,
    edit::write_atomically,
    export::{self, FIRST_HEADING},
    import::{self, BadRows},
};

use super::{Target, describe};
use crate::cli::{Common, show};

#[derive(Args)]
pub(in crate::cli) struct Import {
    /// The roster, with headings such as call sign, name, priority and groups
    roster: PathBuf,
    /// Also remove the users that the roster lacks, and take its users out of groups that it does not give them
    #[arg(long)]
    remove_missing: bool,
    /// Go ahead even if that removes many
    #[arg(long, requires = "remove_missing")]
    allow_large_removal: bool,
    /// Give users the roster's passwords in place of those that they have
    #[arg(long)]
    replace_passwords: bool,
    /// The code page of a roster that is not Unicode [default: windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub(in crate::cli) struct Export {
    /// Write this CSV file, and not to standard output. It replaces only an earlier export
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Include the passwords that are not kept as hashes
    #[arg(long)]
    passwords: bool,
    /// Separate cells with semicolons, as a spreadsheet expects where the decimal sign is a comma
    #[arg(long)]
    semicolons: bool,
    #[command(flatten)]
    common: Common,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("use a name like windows-1250, macintosh or shift_jis")
}

impl Import {
    pub(super) fn run(self) -> Result<()> {
        let Self { roster, remove_missing, allow_large_removal, replace_passwords, encoding, target } = self;
        let Target { dry_run, common: Common { config, json } } = target;
        let import = import::Import {
            roster: &roster,
            encoding,
            remove_missing,
            allow_large_removal,
            replace_passwords,
            dry_run,
        };
        let bad = match import.into_site(&config) {
            Ok(outcome) => return show(json, &outcome, describe),
            Err(error) => error.downcast::<BadRows>()?,
        };
        show(json, &json!({ "file": config.to_string_lossy(), "written": false, "errors": bad.0 }), |_| String::new())?;
        if let [only] = &bad.0[..] {
            return Err(only.clone().into());
        }
        bad.0.iter().for_each(|problem| eprintln!("{problem}"));
        Err(bad.into())
    }
}

impl Export {
    pub(super) fn run(self) -> Result<()> {
        let site = Site::load(&self.common.config)?.core;
        let entries = export::entries(&site, self.passwords);
        let sheet = export::csv(&site, &entries, if self.semicolons { b';' } else { b',' })?;
        // Without the mark, Excel takes UTF-8 for the local code page.
        let marked = format!("\u{feff}{sheet}");
        let Some(out) = self.out.filter(|out| out != Path::new("-")) else {
            return show(self.common.json, &entries, |_| if stdout().is_terminal() { sheet } else { marked });
        };
        write(&out, marked.as_bytes(), self.passwords)?;
        let file = out.to_string_lossy();
        show(self.common.json, &json!({ "file": file, "users": entries.len() }), |_| {
            let secrets = if self.passwords { "It has passwords, so keep it safe" } else { "It has no passwords" };
            format!("Wrote {} with {} users. {secrets}.\n", printable(&file), entries.len())
        })
    }
}

fn write(path: &Path, sheet: &[u8], is_secret: bool) -> Result<()> {
    let cannot = || format!("cannot write {}", path.display());
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => write_atomically(path, b"")?,
        found => {
            ensure!(found.with_context(cannot)?.is_file(), "{}: it is not an ordinary file", cannot());
            let mut start = Vec::new();
            File::open(path).and_then(|file| file.take(32).read_to_end(&mut start)).with_context(cannot)?;
            let is_an_export = String::from_utf8_lossy(&start).starts_with(&format!("\u{feff}{FIRST_HEADING}"));
            let advice = "is not an export, and is left as it is; name another file";
            ensure!(start.is_empty() || is_an_export, "{} {advice}", path.display());
        }
    }
    if is_secret {
        fs::set_permissions(path, Permissions::from_mode(0o600)).with_context(cannot)?;
    }
    write_atomically(path, sheet)
}
