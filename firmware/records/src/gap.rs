//! What is missing from a record.

use std::time::SystemTime;

use mcptt::status::{Event, EventKind};
use serde::{Deserialize, Serialize};

use crate::{Record, stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RecordName {
    Events,
    Audit,
}

impl std::fmt::Display for RecordName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Events => "the record",
            Self::Audit => "the audit record",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    pub record: RecordName,
    /// `None` if all that came before is gone.
    pub from: Option<String>,
    pub to: String,
    /// How many entries are missing, if that is known.
    pub lost: Option<u64>,
    /// How many waited in memory, and are in the record after all.
    pub written_late: u64,
}

/// A gap that has yet to be written into the record of events.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mark {
    pub gap: Gap,
    pub cause: String,
}

impl Mark {
    /// Of a gap that ends now.
    pub fn new(record: RecordName, from: Option<String>, lost: Option<u64>, cause: impl Into<String>) -> Self {
        Self { gap: Gap { record, from, to: stamp(SystemTime::now()), lost, written_late: 0 }, cause: cause.into() }
    }

    pub fn entry(&self) -> Record<Event> {
        let event = Event { detail: Some(self.to_string()), ..Event::new(EventKind::Gateway) };
        Record { gap: Some(self.gap.clone()), ..Record::new(SystemTime::now(), event) }
    }
}

impl std::fmt::Display for Mark {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Gap { record, from, to, lost, written_late } = &self.gap;
        let from = from.as_deref().unwrap_or("its beginning");
        let lost = lost.map_or("unknown".to_owned(), |count| count.to_string());
        write!(f, "gap in {record} from {from} to {to}; entries lost: {lost}; ")?;
        if *written_late > 0 {
            write!(f, "entries kept in memory and written late: {written_late}; ")?;
        }
        f.write_str(&self.cause)
    }
}
