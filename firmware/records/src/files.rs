//! The lasting records' files: a line of JSON for each record, in one file and its numbered predecessors.

use std::{
    collections::HashSet,
    fs::{self, File, Metadata, Permissions},
    io::{self, BufRead, BufReader, ErrorKind, Read, Seek, Write},
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use control::login::Owner;
use rustix::process::{Resource, getrlimit};
use serde::de::DeserializeOwned;

use crate::{Record, RecordName};

/// How large a file grows.
pub const FILE_BYTES: u64 = 8 << 20;
const FILES: usize = 8;
const MODE: u32 = 0o600;

pub struct RecordFiles {
    folder: PathBuf,
    pub name: RecordName,
}

impl RecordFiles {
    /// Ambient listening, in files of its own so that talk cannot push it out.
    pub fn audit(state_dir: &Path) -> Self {
        Self { folder: state_dir.to_owned(), name: RecordName::Audit }
    }

    pub fn events(state_dir: &Path) -> Self {
        Self { folder: state_dir.to_owned(), name: RecordName::Events }
    }

    fn stem(&self) -> &'static str {
        match self.name {
            RecordName::Events => "events",
            RecordName::Audit => "audit",
        }
    }

    /// The file that is `age` rotations old.
    pub fn path(&self, age: usize) -> PathBuf {
        let stem = self.stem();
        self.folder.join(if age == 0 { format!("{stem}.log") } else { format!("{stem}.log.{age}") })
    }

    /// Every file that may hold entries, newest first.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        (0..FILES).map(|age| self.path(age))
    }

    pub fn tally_path(&self) -> PathBuf {
        self.folder.join(format!("{}.tally", self.stem()))
    }

    /// Returns once the lines are on disk, and writes none if it cannot write all. The file is opened each time, so a
    /// fault that is mended needs no restart. Gives the file as it is afterwards, and whether it was empty or new.
    pub fn append(&self, lines: &[String]) -> io::Result<(Metadata, bool)> {
        self.append_for(None, lines)
    }

    /// The same, giving a new file to `owner`.
    pub(crate) fn append_for(&self, owner: Option<Owner>, lines: &[String]) -> io::Result<(Metadata, bool)> {
        let text: String = lines.iter().flat_map(|line| [line, "\n"]).collect();
        let (mut file, mut length) = self.open(owner)?;
        if length > 0 && length + text.len() as u64 >= FILE_BYTES {
            self.rotate()?;
            (file, length) = self.open(owner)?;
        }
        let mut last = *b"\n";
        match length.checked_sub(1) {
            Some(end) => file.read_exact_at(&mut last, end)?,
            // A new file's name lasts only once its folder is on disk.
            None => {
                drop(file);
                File::open(&self.folder)?.sync_all()?;
                (file, length) = self.open(owner)?;
            }
        }
        // A line that a power cut left unfinished must not swallow the next.
        let separator = if last == *b"\n" { "" } else { "\n" };
        let written = file.write_all(format!("{separator}{text}").as_bytes()).and_then(|()| file.sync_data());
        // Those that did fit would be there twice after the next try.
        written.inspect_err(|_| drop(file.set_len(length)))?;
        Ok((file.metadata()?, length == 0))
    }

    /// Fails if an entry would, as far as that shows without writing one.
    pub fn probe(&self) -> io::Result<()> {
        const ENTRY_BYTES: u64 = 512;
        let Some(metadata) = if_present(fs::metadata(self.path(0)))? else { return Ok(()) };
        require_file(&metadata)?;
        File::options().read(true).append(true).open(self.path(0))?;
        match getrlimit(Resource::Fsize).current {
            Some(limit) if limit < metadata.len() + ENTRY_BYTES => Err(rustix::io::Errno::FBIG.into()),
            _ => Ok(()),
        }
    }

    /// The newest file and its length.
    fn open(&self, owner: Option<Owner>) -> io::Result<(File, u64)> {
        let mut options = File::options();
        options.read(true).append(true).create(true).mode(MODE);
        if owner.is_some() {
            // Root must not be led to another file by a link in the gateway's folder.
            options.custom_flags(rustix::fs::OFlags::NOFOLLOW.bits().cast_signed());
        }
        let file = options.open(self.path(0))?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.mode() & 0o777 != MODE {
            // Some file systems have no modes, and the record matters more.
            if let Err(error) = file.set_permissions(Permissions::from_mode(MODE)) {
                tracing::warn!("cannot make {} private: {error}", self.path(0).display());
            }
        }
        owner.filter(|_| metadata.len() == 0).map_or(Ok(()), |owner| owner.take(&file))?;
        Ok((file, metadata.len()))
    }

    fn rotate(&self) -> io::Result<()> {
        (1..FILES).rev().try_for_each(|age| if_present(fs::rename(self.path(age - 1), self.path(age))).map(drop))
    }

    /// The files as they are now. One that cannot be read to its end is an error here, before anything is printed.
    pub fn snapshot(&self) -> Result<Snapshot> {
        // Opened newest first, a file that is rotated meanwhile is met twice and never missed.
        let (mut files, mut seen) = (Vec::new(), HashSet::new());
        for path in self.paths() {
            // A pipe would never open, and a device would never end.
            let metadata = if_present(fs::metadata(&path)).with_context(|| cannot_read(&path))?;
            metadata.iter().try_for_each(require_file).with_context(|| cannot_read(&path))?;
            if let Some(file) = if_present(File::open(&path)).with_context(|| cannot_read(&path))?
                && seen.insert(file.metadata().with_context(|| cannot_read(&path))?.ino())
            {
                files.push((path, file));
            }
        }
        let measured = files.into_iter().rev().map(|(path, mut file)| {
            let length = io::copy(&mut file, &mut io::sink()).with_context(|| cannot_read(&path))?;
            Ok((path, file, length))
        });
        measured.collect::<Result<_>>().map(Snapshot)
    }
}

/// Open files and their lengths, oldest first. It reads the same each time, whatever the gateway appends or rotates.
pub struct Snapshot(Vec<(PathBuf, File, u64)>);

/// Where a line is.
pub struct Place<'a> {
    path: &'a Path,
    line: usize,
}

impl std::fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}

impl Snapshot {
    /// Each file with its length, newest first. The files may be read from anywhere, and may have grown since.
    pub fn into_files(self) -> impl Iterator<Item = (File, u64)> {
        self.0.into_iter().rev().map(|(_, file, length)| (file, length))
    }

    /// Hands over each record, oldest first, or the place of a line that is not one. It holds one line at a time.
    pub fn for_each<T: DeserializeOwned>(
        &mut self,
        mut take: impl FnMut(Result<Record<T>, Place<'_>>) -> Result<()>,
    ) -> Result<()> {
        for (path, file, length) in &mut self.0 {
            file.rewind().with_context(|| cannot_read(path))?;
            for (index, line) in BufReader::new(file.take(*length)).split(b'\n').enumerate() {
                let line = line.with_context(|| cannot_read(path))?;
                take(serde_json::from_slice(&line).map_err(|_| Place { path, line: index + 1 }))?;
            }
        }
        Ok(())
    }
}

fn require_file(metadata: &Metadata) -> io::Result<()> {
    match metadata {
        _ if metadata.is_file() => Ok(()),
        _ if metadata.is_dir() => Err(rustix::io::Errno::ISDIR.into()),
        _ => Err(io::Error::other("it is not an ordinary file")),
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(None) } else { Err(error) })
}
