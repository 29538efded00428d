//! An export as one file, to download.

use std::fs::File;
use std::io::Seek;

use anyhow::{Context, Result};
use flate2::{Compression, write::GzEncoder};

use super::folder::require_room;
use super::{Author, Exported};
use crate::{Query, Recordings, disk};

const UNFINISHED: &str = "exporting-";

impl Recordings {
    /// A `.tar.gz` of one folder, rewound. It has no name, and its room is free again once it is closed.
    pub fn export_archive(&self, query: &Query, author: &Author) -> Result<(File, Exported)> {
        let cannot_write = || format!("cannot write to {}", self.folder().display());
        disk::make_folder(&self.folder()).with_context(cannot_write)?;
        let folder =
            tempfile::Builder::new().prefix(UNFINISHED).tempdir_in(self.folder()).with_context(cannot_write)?;
        let exported = self.export(query, author, folder.path())?;
        let mut files = folder.path().read_dir()?.collect::<Result<Vec<_>, _>>()?;
        files.sort_by_key(std::fs::DirEntry::file_name);

        let packed =
            GzEncoder::new(tempfile::tempfile_in(self.folder()).with_context(cannot_write)?, Compression::fast());
        let mut archive = tar::Builder::new(packed);
        for file in files {
            require_room(folder.path(), &self.state_dir, file.metadata()?.len())?;
            let name = std::path::Path::new("recordings").join(file.file_name());
            archive.append_path_with_name(file.path(), name).with_context(cannot_write)?;
            std::fs::remove_file(file.path())?;
        }
        let mut file = archive.into_inner().and_then(GzEncoder::finish).with_context(cannot_write)?;
        file.rewind()?;
        Ok((file, exported))
    }

    /// A crash leaves them, with voice in them that has been opened.
    pub fn remove_unfinished_exports(&self) {
        let entries = self.folder().read_dir().into_iter().flatten().flatten();
        for entry in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(UNFINISHED)) {
            // The next start tries again.
            let _ = std::fs::remove_dir_all(entry.path());
        }
    }
}
