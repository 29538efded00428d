//! The lasting records: a line of JSON for each [`Record`], in [`RecordFiles`].
//!
//! The daemon writes them while it runs. A command that changes something calls [`put_on_record`], which works whether
//! it runs or not. Whatever is missing from a record is marked in it by a [`Gap`].

mod files;
mod gap;
mod operator;
mod tally;

use std::time::SystemTime;

use control::{login::Login, terminal::json_line};
pub use files::{FILE_BYTES, Place, RecordFiles, Snapshot};
pub use gap::{Gap, Mark, RecordName};
pub use operator::{append_while_stopped, put_on_record};
use serde::{Deserialize, Serialize};
pub use tally::Tally;

#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record<T> {
    /// RFC 3339, in UTC.
    pub time: String,
    #[serde(flatten)]
    pub what: T,
    /// Who gave the command.
    #[serde(flatten)]
    pub login: Option<Login>,
    /// A command wrote it, and not the gateway.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub while_stopped: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gap: Option<Gap>,
}

impl<T: Serialize> Record<T> {
    pub fn new(time: SystemTime, what: T) -> Self {
        Self { time: stamp(time), what, login: None, while_stopped: false, gap: None }
    }

    pub fn line(&self) -> String {
        json_line(self).expect("a record is only text and numbers")
    }
}

/// A time in the records' own form, which sorts as text.
pub fn stamp(time: SystemTime) -> String {
    // The formatter panics on a clock that is set before 1970.
    humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string()
}
