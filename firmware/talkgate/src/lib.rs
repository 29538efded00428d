//! The `talkgate` command: its command line, `doctor`, backups and the support bundle. The daemon, the site file and the
//! operator's requests are crates of their own, and what a program needs of them is re-exported here.
//!
//! A program can run the daemon inside itself, on a fast path of its own making:
//!
//! ```no_run
//! # async fn example(stop: impl Future<Output = ()>) -> anyhow::Result<()> {
//! let site = talkgate::Site::load("site.toml".as_ref())?;
//! let gateway = talkgate::Gateway::open(site, pipeline::start)?;
//! let counters = gateway.serve(stop).await?;
//! # Ok(())
//! # }
//! ```

mod archive;
mod backup;
mod bundle;
pub mod cli;
mod doctor;
mod listing;
mod times;

pub use control;
pub use daemon::{Gateway, Stop};
pub use site::{Problem, Server, Site, Tls};

/// Changes the site file without ever leaving a broken or half-written one.
pub mod edit {
    pub use site::edit::{Lock, write_atomically};
}
