//! Puts a set of files in place, all or none, and keeps whatever was there.

use std::{
    collections::BTreeSet,
    fs::{self, File, Permissions},
    io::{self, Read},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use control::login::Owner;
use tempfile::TempPath;

pub(super) struct Installation {
    owner: Owner,
    /// What is replaced in one of these is kept in a folder inside it, so that keeping it takes no room.
    roots: [PathBuf; 2],
    /// Written beside their places, and in the order in which they take them.
    drafts: Vec<(TempPath, PathBuf)>,
    /// What must make way, though nothing takes its place.
    outdated: Vec<PathBuf>,
}

impl Installation {
    pub(super) fn new(owner: Owner, site_folder: &Path, state_dir: &Path) -> Self {
        Self { owner, roots: [state_dir.into(), site_folder.into()], drafts: Vec::new(), outdated: Vec::new() }
    }

    pub(super) fn add(&mut self, path: &Path, mode: u32, mut content: impl Read) -> Result<()> {
        if self.drafts.iter().any(|(_, place)| place == path) {
            return Ok(());
        }
        let mut write = || {
            self.owner.create_folders(folder_of(path))?;
            let mut draft = tempfile::Builder::new().prefix(".talkgate-").tempfile_in(folder_of(path))?;
            io::copy(&mut content, &mut draft)?;
            draft.as_file().set_permissions(Permissions::from_mode(mode))?;
            self.owner.take(draft.as_file())?;
            draft.as_file().sync_all().map(|()| draft.into_temp_path())
        };
        let draft = write().with_context(|| format!("cannot write {}", path.display()))?;
        self.drafts.push((draft, path.to_owned()));
        Ok(())
    }

    pub(super) fn take_away(&mut self, path: PathBuf) {
        self.outdated.push(path);
    }

    /// Returns the folders in which what was there is kept. The last file to be added is the first to go and the last
    /// to come, so a power cut leaves it only with all the others.
    pub(super) fn finish(self, time: &str) -> Result<Vec<PathBuf>> {
        let free = |root: &PathBuf| {
            let name = |number| {
                format!("before-restore-{time}{}", if number > 1 { format!("-{number}") } else { String::new() })
            };
            (1..).map(|number| root.join(name(number))).find(|folder| !folder.exists()).unwrap_or_default()
        };
        let (asides, mut kept, mut moves) = (self.roots.each_ref().map(free), BTreeSet::new(), Vec::new());
        let mut seen = BTreeSet::new();
        for path in self.drafts.iter().rev().map(|(_, path)| path).chain(&self.outdated) {
            if path.symlink_metadata().is_ok() && seen.insert(path) {
                let inside = self
                    .roots
                    .iter()
                    .zip(&asides)
                    .filter_map(|(root, aside)| Some((path.strip_prefix(root).ok()?, aside)));
                let (rest, aside) =
                    inside.min_by_key(|(rest, _)| rest.components().count()).context("a file has no folder")?;
                self.owner.create_folders(folder_of(&aside.join(rest)))?;
                moves.push((path.clone(), aside.join(rest)));
                kept.insert(aside.clone());
            }
        }
        moves.extend(self.drafts.iter().map(|(draft, path)| (draft.to_path_buf(), path.clone())));
        for (done, (from, to)) in moves.iter().enumerate() {
            if let Err(error) = fs::rename(from, to) {
                // What cannot be put back is still in the folder that was made for it.
                moves[..done].iter().rev().for_each(|(from, to)| drop(fs::rename(to, from)));
                return Err(error).with_context(|| format!("cannot move {} to {}", from.display(), to.display()));
            }
        }
        let folders: BTreeSet<_> = moves.iter().map(|(_, to)| folder_of(to)).collect();
        folders.into_iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
        Ok(kept.into_iter().collect())
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
