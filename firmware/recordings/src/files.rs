//! The numbered files of the folder. Each recording that is finished has an index beside it, which is its summary.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::summary::{Summary, damage};
use crate::{Recordings, disk};

const RECORDING: &str = "rec";
const INDEX: &str = "index";
const INDEX_VERSION: u32 = 1;
/// Far more than the recorder writes to one.
const LARGEST: u64 = 256 << 20;

#[derive(Serialize, Deserialize)]
struct Index {
    version: u32,
    summary: Summary,
}

/// A recording as it is at this moment.
pub(crate) struct Contents {
    pub(crate) bytes: Vec<u8>,
    /// The recorder has its lock, and is still writing to it.
    pub(crate) is_open: bool,
}

impl Recordings {
    pub(crate) fn recording_path(&self, number: u64) -> PathBuf {
        self.folder().join(format!("{number:08}.{RECORDING}"))
    }

    pub(crate) fn index_path(&self, number: u64) -> PathBuf {
        self.folder().join(format!("{number:08}.{INDEX}"))
    }

    /// They rise with each file, whatever the clock does.
    pub(crate) fn numbers(&self) -> Result<BTreeSet<u64>> {
        let number = |name: &str| {
            let (digits, kind) = name.split_once('.')?;
            let number = u64::from(digits.parse::<u32>().ok()?);
            ([RECORDING, INDEX].contains(&kind) && format!("{number:08}") == digits).then_some(number)
        };
        let entries = self.folder().read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = disk::if_there(entries).with_context(|| format!("cannot read {}", self.folder().display()))?;
        Ok(entries.iter().flatten().filter_map(|entry| number(entry.file_name().to_str()?)).collect())
    }

    /// `None` if there is no such file.
    pub(crate) fn contents(&self, number: u64) -> Result<Option<Contents>> {
        let path = self.recording_path(number);
        let read = || {
            let Some(file) = disk::if_there(File::open(&path))? else { return Ok(None) };
            // Asked first, so that a file which is called finished is read to its end.
            let is_open = file.try_lock_shared().is_err();
            file.unlock()?;
            let mut bytes = Vec::new();
            ensure!((file.take(LARGEST + 1).read_to_end(&mut bytes)? as u64) <= LARGEST, "it is too large");
            Ok(Some(Contents { bytes, is_open }))
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    fn index(&self, number: u64) -> Option<Summary> {
        let index: Index = serde_json::from_slice(&std::fs::read(self.index_path(number)).ok()?).ok()?;
        (index.version == INDEX_VERSION).then_some(index.summary)
    }

    /// Also tells whether the recorder still writes to the file. `is_thorough` reads it even if it has an index.
    pub(crate) fn summary(&self, number: u64, is_thorough: bool) -> Result<(Summary, bool)> {
        let (path, mut index) = (self.recording_path(number), self.index(number));
        if let Some(index) =
            index.take_if(|it| !is_thorough && path.metadata().is_ok_and(|file| file.len() == it.bytes))
        {
            return Ok((index, false));
        }
        let contents = self.contents(number)?;
        // The limits delete the index first.
        let index = index.filter(|_| contents.is_some() || self.index_path(number).exists());
        let Contents { bytes, is_open } = contents.unwrap_or(Contents { bytes: Vec::new(), is_open: false });
        let mut summary =
            Summary::of(number, &bytes, is_open).with_context(|| format!("cannot read {}", path.display()))?;
        let is_less = |index: &Summary| {
            summary.bytes < index.bytes || summary.last_mark.map(|it| it.time) != index.last_mark.map(|it| it.time)
        };
        if let Some(Summary { span: Some((first, last)), last_mark, .. }) = index.filter(is_less) {
            summary.gaps.push(damage(number, summary.last_mark.map_or(first, |mark| mark.time), last));
            (summary.span, summary.last_mark) = (Some((first, last)), last_mark);
        }
        Ok((summary, is_open))
    }

    /// The summary of a finished file. It is given an index if it has none, and if there is room.
    pub(crate) fn indexed(&self, number: u64) -> Result<Summary> {
        let index = Index { version: INDEX_VERSION, summary: self.summary(number, false)?.0 };
        if self.index(number).is_none() {
            // Without one, a search only takes longer.
            let _ = disk::replace(&self.index_path(number), &serde_json::to_vec(&index)?, false);
        }
        Ok(index.summary)
    }

    pub(crate) fn delete(&self, number: u64) -> io::Result<()> {
        [self.index_path(number), self.recording_path(number)].iter().try_for_each(|path| {
            std::fs::remove_file(path)
                .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
        })
    }

    /// What a file and its index take.
    pub(crate) fn size(&self, number: u64) -> u64 {
        [self.index_path(number), self.recording_path(number)]
            .iter()
            .flat_map(|it| it.metadata())
            .map(|it| it.len())
            .sum()
    }
}
