//! Recorded voice.
//!
//! In the daemon a [`Sorter`] puts the fast path's packets into talk bursts, and a [`Writer`] keeps those in the state
//! folder. [`Recordings`] reads the same files, whether or not the daemon runs. It blocks on the disk, and puts nothing
//! on record: that is up to whoever knows the user.

mod burst;
mod disk;
mod doubles;
mod export;
mod files;
mod format;
mod holds;
mod key;
mod placing;
mod protected;
mod search;
mod sorter;
mod sound;
mod summary;
mod time;
mod writer;

use std::path::{Path, PathBuf};

pub use burst::{About, Burst, Cause, Gap, State};
pub use disk::Room;
pub use export::{Author, Exported, MergedFrom, Verdict, verify};
pub use holds::Hold;
pub use search::{Found, Query};
pub use sorter::{Packet, Sorter, Step};
pub use sound::Sound;
pub use time::Time;
pub use writer::Writer;

/// The recordings of one gateway.
#[derive(Clone, Debug)]
pub struct Recordings {
    state_dir: PathBuf,
}

impl Recordings {
    pub fn of(state_dir: &Path) -> Self {
        Self { state_dir: state_dir.to_owned() }
    }

    pub fn folder(&self) -> PathBuf {
        self.state_dir.join("recordings")
    }
}
