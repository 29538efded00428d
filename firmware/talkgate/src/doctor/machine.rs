//! What the kernel says in /sys and /proc.

use std::{fs, path::Path};

/// Paths are relative to this root.
pub(super) struct Machine<'a>(pub(super) &'a Path);

pub(super) struct Mount {
    pub(super) point: String,
    pub(super) kind: String,
    pub(super) is_read_only: bool,
}

impl Machine<'_> {
    pub(super) fn has(&self, path: &str) -> bool {
        self.0.join(path).symlink_metadata().is_ok()
    }

    /// Empty if it cannot be read.
    pub(super) fn text(&self, path: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.0.join(path)).unwrap_or_default()).trim().to_owned()
    }

    pub(super) fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.0.join(folder)).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
        names.sort();
        names
    }

    /// The last part of where a symbolic link leads.
    pub(super) fn link(&self, path: &str) -> Option<String> {
        Some(fs::read_link(self.0.join(path)).ok()?.file_name()?.to_string_lossy().into_owned())
    }

    pub(super) fn mounts(&self) -> Vec<Mount> {
        let mount = |line: &str| {
            let [_, point, kind, options] = *line.split(' ').collect::<Vec<_>>().first_chunk()?;
            let is_read_only = options.split(',').any(|option| option == "ro");
            Some(Mount { point: point.replace("\\040", " "), kind: kind.to_owned(), is_read_only })
        };
        self.text("proc/mounts").lines().filter_map(mount).collect()
    }
}
