//! The Talkgate daemon and its command line.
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

mod audio;
mod bench;
mod boot;
mod bundle;
pub mod cli;
pub mod control;
mod daemon;
#[cfg(feature = "dpdk")]
mod demo;
mod doctor;
pub mod edit;
mod import;
#[cfg(feature = "dpdk")]
mod pcap;
mod radio;
mod records;
mod reload;
mod site;
mod terminal;

pub use daemon::{Gateway, Stop};
pub use site::{Problem, Server, Site, Tls};
