//! The lasting records' files: a line of JSON for each record, in one file and its numbered predecessors.

use std::{
    collections::HashSet,
    fs::{self, File, Permissions},
    io::{self, BufRead, BufReader, ErrorKind, Read, Seek, Write},
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

const FILE_BYTES: u64 = 8 << 20;
const FILES: usize = 8;
const MODE: u32 = 0o600;

#[derive(Serialize, Deserialize)]
pub struct Record<T> {
    /// RFC 3339, in UTC.
    pub time: String,
    #[serde(flatten)]
    pub what: T,
}

pub struct RecordFiles {
    folder: PathBuf,
    name: &'static str,
}

impl RecordFiles {
    /// Ambient listening, in files of its own so that talk cannot push it out.
    pub fn audit(state_dir: &Path) -> Self {
        Self { folder: state_dir.to_owned(), name: "audit.log" }
    }

    pub fn events(state_dir: &Path) -> Self {
        Self { folder: state_dir.to_owned(), name: "events.log" }
    }

    /// The file that is `age` rotations old.
    pub(crate) fn path(&self, age: usize) -> PathBuf {
        self.folder.join(if age == 0 { self.name.to_owned() } else { format!("{}.{age}", self.name) })
    }

    /// Returns once the lines are on disk. The file is opened each time, so a fault that is mended needs no restart.
    pub(crate) fn append(&self, lines: &[String]) -> io::Result<()> {
        let text: String = lines.iter().flat_map(|line| [line, "\n"]).collect();
        let (mut file, mut length) = self.open()?;
        if length > 0 && length + text.len() as u64 >= FILE_BYTES {
            self.rotate()?;
            (file, length) = self.open()?;
        }
        let mut last = *b"\n";
        match length.checked_sub(1) {
            Some(end) => file.read_exact_at(&mut last, end)?,
            // A new file's name lasts only once its folder is on disk.
            None => File::open(&self.folder)?.sync_all()?,
        }
        // A line that a power cut or a full disk left unfinished must not swallow the next.
        let separator = if last == *b"\n" { "" } else { "\n" };
        file.write_all(format!("{separator}{text}").as_bytes())?;
        file.sync_data()
    }

    /// The newest file and its length.
    fn open(&self) -> io::Result<(File, u64)> {
        let file = File::options().read(true).append(true).create(true).mode(MODE).open(self.path(0))?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.mode() & 0o777 != MODE {
            // Some file systems have no modes, and the record matters more.
            if let Err(error) = file.set_permissions(Permissions::from_mode(MODE)) {
                tracing::warn!("cannot make {} private: {error}", self.name);
            }
        }
        Ok((file, metadata.len()))
    }

    fn rotate(&self) -> io::Result<()> {
        (1..FILES).rev().try_for_each(|age| if_present(fs::rename(self.path(age - 1), self.path(age))).map(drop))
    }

    /// The records that are `wanted`, oldest first, and the place of each line that is not a record.
    pub fn read<T: DeserializeOwned>(
        &self,
        wanted: impl Fn(&Record<T>) -> bool,
    ) -> Result<(Vec<Record<T>>, Vec<String>)> {
        let (mut records, mut damaged) = (Vec::new(), Vec::new());
        self.snapshot()?.for_each(|line| {
            match line {
                Ok(record) => records.extend(Some(record).filter(&wanted)),
                Err(place) => damaged.push(place.to_string()),
            }
            Ok(())
        })?;
        Ok((records, damaged))
    }

    /// The files as they are now. One that cannot be read to its end is an error here, before anything is printed.
    pub fn snapshot(&self) -> Result<Snapshot> {
        // Opened newest first, a file that is rotated meanwhile is met twice and never missed.
        let (mut files, mut seen) = (Vec::new(), HashSet::new());
        for path in (0..FILES).map(|age| self.path(age)) {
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

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(None) } else { Err(error) })
}
