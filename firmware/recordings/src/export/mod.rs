//! An incident as a folder of files that any computer opens, under one signature.

mod archive;
mod folder;
mod manifest;
mod merge;
mod report;
mod signing;
mod table;
mod timeline;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use self::folder::{Content, Folder};
use self::manifest::{Entry, Manifest, MarkedGap, Selection, Source};
pub(crate) use self::signing::PublicKey;
pub use self::signing::{MergedFrom, Verdict, verify};
use crate::sound::{Stored, decode, parse_id};
use crate::{Query, Recordings};

/// Who makes an export, and where.
#[derive(Clone, Debug)]
pub struct Author {
    gateway: String,
    by: String,
}

impl Author {
    pub fn new(gateway: &str, by: &str) -> Self {
        Self { gateway: gateway.to_owned(), by: by.to_owned() }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Exported {
    pub bursts: usize,
    pub gaps: usize,
    /// How many of the bursts have no sound, such as those that are encrypted with an unknown key.
    pub without_sound: usize,
    /// The fingerprint of the key that signed it.
    pub signer: String,
    /// What else its reader should know.
    pub notes: Vec<String>,
}

impl Recordings {
    /// `out` must be new or empty, and is left so if it fails. Protected voice is opened.
    pub fn export(&self, query: &Query, author: &Author, out: &Path) -> Result<Exported> {
        let (found, key) = (self.find(query, true)?, self.key_or(None)?);
        let mut manifest = Manifest::new(author, Selection::of(query));
        manifest.bursts = found.bursts.into_iter().map(|burst| Entry::new(burst, &author.gateway)).collect();
        manifest.gaps = found.gaps.into_iter().map(|gap| MarkedGap { gap, gateway: author.gateway.clone() }).collect();
        manifest.notes = found.unreadable.iter().map(|cause| format!("Bursts may be missing: {cause}")).collect();
        manifest.bursts.sort_by_key(|entry| entry.burst.start);

        // Kept loaded, so that each burst need not load it again.
        let _library = manifest.bursts.first().map(|_| audio::Decoder::load()).transpose()?;
        let mut last_read = None::<(u64, Vec<u8>)>;
        let content = |_, entry: &Entry| {
            let (file, number) = parse_id(&entry.burst.id).context("an index is damaged")?;
            if last_read.as_ref().is_none_or(|&(last, _)| last != file) {
                last_read = self.contents(file)?.map(|contents| (file, contents.bytes));
            }
            let (_, bytes) = last_read.as_ref().context("the limits have just deleted part of it; hold it first")?;
            let stored = Stored::of(bytes, number)?;
            Ok(match stored.frames(Some(&key)) {
                Ok(frames) => Content::Samples(decode(&frames)?),
                Err(cause) => Content::unopened(&stored, cause.to_string()),
            })
        };
        Folder::create(out, &self.state_dir, manifest.bytes_needed())?.fill(manifest, &key, content)
    }

    /// Makes one export of several, in which a burst that more than one of them has comes once. Each must verify.
    pub fn merge(&self, exports: &[&Path], author: &Author, out: &Path) -> Result<Exported> {
        ensure!(!exports.is_empty(), "there is nothing to merge");
        let (mut merged, key) = (merge::Merged::of(exports, author)?, self.key_or(None)?);
        // This gateway's signature passes on the word of others, so what it signs says whose.
        let own = key.public()?.fingerprint();
        for Source { gateway, signer, .. } in merged.manifest.sources.iter().filter(|it| it.signer != own) {
            merged.manifest.notes.push(format!(
                "The export of {gateway} was signed by the key {signer}, which whoever merged it vouched for."
            ));
        }
        let folder = Folder::create(out, &self.state_dir, merged.manifest.bytes_needed())?;
        folder.fill(merged.manifest.clone(), &key, |index, _| merged.content(index))
    }
}
