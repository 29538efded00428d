//! The state file of a gateway that is not running, for a backup or a restore.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use mcptt::{Changes, Saved};

use super::database::{self, Database, Fault};
pub use super::{database::NAME, disabled::DisabledUsers};

/// As much as can be read, and why that is not all. The file is left as it is.
pub fn read(path: &Path) -> Result<(Saved, Option<String>)> {
    let (mut saved, file) = (Saved::default(), path.display());
    match database::read_only(path, &mut saved) {
        Ok(()) => Ok((saved, None)),
        Err(Fault::Damaged(cause)) => Ok((saved, Some(cause))),
        Err(Fault::Disk(cause)) => bail!("cannot read {file}: {cause}"),
        Err(Fault::Newer(version)) => bail!("the state is in format {version}, of a later release; upgrade talkgate"),
    }
}

/// Writes a new file, which is whole without a log beside it.
pub fn write(path: &Path, changes: &Changes) -> Result<()> {
    let write = || {
        let mut database = Database::open(path)?;
        database.write(changes)?;
        database.close_for_another_box()
    };
    write().map_err(|fault| match fault {
        Fault::Damaged(cause) | Fault::Disk(cause) => anyhow!("cannot write {}: {cause}", path.display()),
        Fault::Newer(_) => anyhow!("{} is not a new file", path.display()),
    })
}
