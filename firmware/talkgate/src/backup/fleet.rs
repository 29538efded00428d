//! The fleet's folder in a backup: the vehicle's key, whom it trusts, and the roster's history.

use std::{fs, io, path::Path};

use anyhow::{Context, Result};
use daemon::fleet_roster;
use fleet::Folder;

use super::{install::Installation, unpack::Unpacked};

const IN_ARCHIVE: &str = "state/fleet/";

/// Drafts start with a dot, and are left out.
fn names_in(folder: &Folder) -> Result<Vec<String>> {
    let list = || -> io::Result<Vec<_>> {
        let entries = folder.path().read_dir()?.collect::<io::Result<Vec<_>>>()?;
        let names = entries.iter().filter(|it| it.path().is_file()).filter_map(|it| it.file_name().into_string().ok());
        Ok(names.filter(|name| !name.starts_with('.')).collect())
    };
    match list() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        names => names.with_context(|| format!("cannot read {}", folder.path().display())),
    }
}

/// Each file's path in the archive, and its content.
pub(super) fn gather(state_dir: &Path) -> Result<Vec<(String, Vec<u8>)>> {
    let folder = Folder::new(state_dir);
    let read = |name: String| {
        let path = folder.path().join(&name);
        Ok((format!("{IN_ARCHIVE}{name}"), fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?))
    };
    names_in(&folder)?.into_iter().map(read).collect()
}

/// Returns a note if the box leaves a fleet.
pub(super) fn restore(unpacked: &Unpacked, state_dir: &Path, files: &mut Installation) -> Result<Option<String>> {
    let folder = Folder::new(state_dir);
    names_in(&folder)?.into_iter().for_each(|name| files.take_away(folder.path().join(name)));
    let names = unpacked.manifest.files.keys().filter_map(|path| path.strip_prefix(IN_ARCHIVE));
    let names: Vec<_> = names.filter(|name| !name.contains('/') && !name.starts_with('.')).collect();
    for name in &names {
        let bytes = fs::read(unpacked.require(&format!("{IN_ARCHIVE}{name}"))?)?;
        let bytes = match *name {
            Folder::TRUST => folder.trust_after_restoring(bytes),
            fleet_roster::NAME => fleet_roster::after_restoring(&folder, bytes),
            _ => bytes,
        };
        files.add(&folder.path().join(name), 0o600, bytes.as_slice())?;
    }
    let left = folder.identity().ok().flatten().filter(|_| !names.contains(&Folder::IDENTITY));
    Ok(left.map(|it| format!("this box was {} of a fleet, and the backup is of a gateway that is in none", it.name())))
}
