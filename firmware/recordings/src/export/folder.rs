//! Writes the files of an export.

use std::fs::{DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::manifest::{self, Entry, Manifest};
use super::timeline::Timeline;
use super::{Exported, report, signing, table};
use crate::doubles::SAMPLES_PER_MS;
use crate::key::RecorderKey;
use crate::sound::Stored;
use crate::{Burst, Room};

pub(super) const KEY_MESSAGE: &str = "mikey";

pub(super) enum Content {
    Samples(Vec<i16>),
    /// For whoever has the key. Each packet has its length before it (RFC 4571).
    Unopened {
        packets: Vec<u8>,
        key_message: Option<Vec<u8>>,
        cause: String,
    },
}

impl Content {
    pub(super) fn unopened(stored: &Stored, cause: String) -> Self {
        let framed = stored.packets.iter().flat_map(|it| [&(it.packet.len() as u16).to_be_bytes(), it.packet].concat());
        Self::Unopened { packets: framed.collect(), key_message: stored.key_message.clone().map(Vec::from), cause }
    }
}

/// It takes away what it has written, unless it is filled to the end.
pub(super) struct Folder {
    path: PathBuf,
    is_new: bool,
    files: Vec<String>,
}

pub(super) fn require_room(path: &Path, state_dir: &Path, bytes: u64) -> Result<()> {
    let (room, device) = (Room::at(path)?, |path: &Path| path.metadata().ok().map(|it| it.dev()));
    let free = room.free.saturating_sub(if device(path) == device(state_dir) { room.reserve() } else { 0 });
    let [needed, spare] = [bytes, free].map(|bytes| bytes as f64 / 1e6);
    ensure!(
        bytes <= free,
        "the export needs {needed:.1} MB, and the disk has {spare:.1} MB to spare; export a shorter time, or to another disk"
    );
    Ok(())
}

impl Folder {
    pub(super) fn create(path: &Path, state_dir: &Path, bytes: u64) -> Result<Self> {
        let (is_new, cannot) = (!path.exists(), || format!("cannot write to {}", path.display()));
        DirBuilder::new().recursive(true).mode(0o700).create(path).with_context(cannot)?;
        let folder = Self { path: path.to_owned(), is_new, files: Vec::new() };
        let is_empty = path.read_dir().with_context(cannot)?.next().is_none();
        ensure!(is_empty, "{} is not empty; name a new folder", path.display());
        require_room(path, state_dir, bytes).map(|()| folder)
    }

    pub(super) fn add(&mut self, name: &str) -> Result<File> {
        let file = File::create_new(self.path.join(name)).with_context(|| self.cannot_write(name))?;
        self.files.push(name.to_owned());
        Ok(file)
    }

    pub(super) fn cannot_write(&self, name: &str) -> String {
        format!("cannot write {}", self.path.join(name).display())
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.add(name)?.write_all(bytes).with_context(|| self.cannot_write(name))
    }

    /// `content` gives that of each burst of the manifest in turn.
    pub(super) fn fill(
        mut self,
        mut manifest: Manifest,
        key: &RecorderKey,
        mut content: impl FnMut(usize, &Entry) -> Result<Content>,
    ) -> Result<Exported> {
        let mut timeline = Timeline::default();
        for (index, entry) in manifest.bursts.iter_mut().enumerate() {
            let stem = format!("{:04}-{}", index + 1, stem(&entry.burst));
            match content(index, entry)? {
                Content::Samples(samples) => {
                    entry.burst.duration_ms = (samples.len() as i64 / SAMPLES_PER_MS) as u32;
                    (entry.file, entry.problem) = (format!("{stem}.wav"), None);
                    self.write(&entry.file, &audio::wav::write(&samples)?)?;
                    timeline.add(&mut self, entry.burst.start, &samples)?;
                }
                Content::Unopened { packets, key_message, cause } => {
                    (entry.file, entry.problem) = (format!("{stem}.rtp"), Some(cause));
                    self.write(&entry.file, &packets)?;
                    key_message.iter().try_for_each(|message| self.write(&format!("{stem}.{KEY_MESSAGE}"), message))?;
                }
            }
        }
        manifest.timelines = timeline.finish(&self)?;

        let signer = key.public()?;
        self.write(manifest::FILE, control::terminal::json(&manifest)?.as_bytes())?;
        self.write(table::FILE, &table::csv(&manifest)?)?;
        self.write(report::FILE, report::html(&manifest, &signer.fingerprint()).as_bytes())?;
        self.write(signing::SIGNER, signer.pem().as_bytes())?;
        let list = signing::list(&self.path, &self.files)?;
        self.write(signing::LIST, list.as_bytes())?;
        self.write(signing::SIGNATURE, &key.sign(list.as_bytes())?)?;
        // It may be on a stick that is pulled out next.
        rustix::fs::syncfs(File::open(&self.path)?).with_context(|| self.cannot_write(""))?;

        (self.is_new, self.files) = Default::default();
        Ok(Exported {
            bursts: manifest.bursts.len(),
            gaps: manifest.gaps.len(),
            without_sound: manifest.bursts.iter().filter(|entry| entry.problem.is_some()).count(),
            signer: signer.fingerprint(),
            notes: manifest.notes,
        })
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // What went wrong before matters more than these.
        self.files.iter().for_each(|name| drop(std::fs::remove_file(self.path.join(name))));
        if self.is_new {
            let _ = std::fs::remove_dir(&self.path);
        }
    }
}

/// Only what every file system and shell takes, since an ID may come from another agency.
fn stem(burst: &Burst) -> String {
    let time: String = burst.start.to_string().chars().filter(char::is_ascii_alphanumeric).take(15).collect();
    let user = burst.about.user.as_deref().unwrap_or("unknown");
    let name = user.split_once(':').map_or(user, |(_, rest)| rest).chars().take_while(|&c| c != '@').take(40);
    format!("{time}Z-{}", name.map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect::<String>())
}
