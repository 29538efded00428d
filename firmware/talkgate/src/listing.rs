//! Prints a lasting record without keeping it in memory, since it may be larger than a small box has to spare.

use std::path::Path;

use anyhow::Result;
use control::{
    Request,
    terminal::{Columns, JsonList, Print},
};
use records::{Record, RecordFiles, Snapshot};
use serde::{Serialize, de::DeserializeOwned};
use site::Site;

/// A running gateway lets entries gather before it writes them, so a reader asks for them first.
pub(crate) fn flush_records(site_file: &Path) {
    if let Ok(socket) = Site::control_socket(site_file) {
        // The files must still be read if the gateway is stopped, hung or of an older release.
        let _ = control::ask::<()>(&socket, &Request::FlushRecords);
    }
}

/// The wanted records of one moment. Each method reads them again.
pub(crate) struct Listing<'a, T> {
    files: Snapshot,
    wanted: &'a dyn Fn(&Record<T>) -> bool,
    /// False once every line has been seen to be a record.
    may_be_damaged: bool,
}

impl<'a, T: DeserializeOwned> Listing<'a, T> {
    pub(crate) fn of(files: &RecordFiles, wanted: &'a dyn Fn(&Record<T>) -> bool) -> Result<Self> {
        Ok(Self { files: files.snapshot()?, wanted, may_be_damaged: true })
    }

    pub(crate) fn for_each(&mut self, mut take: impl FnMut(Record<T>) -> Result<()>) -> Result<()> {
        let mut is_damaged = false;
        self.files.for_each(|line| {
            is_damaged |= line.is_err();
            line.ok().filter(self.wanted).map_or(Ok(()), &mut take)
        })?;
        self.may_be_damaged = is_damaged;
        Ok(())
    }

    /// Hands over the place of each line that is not a record.
    pub(crate) fn for_each_damaged(&mut self, mut take: impl FnMut(&str)) -> Result<()> {
        if !self.may_be_damaged {
            return Ok(());
        }
        self.files.for_each::<T>(|line| {
            line.err().iter().for_each(|place| take(&place.to_string()));
            Ok(())
        })
    }

    pub(crate) fn print_json(&mut self, print: Print) -> Result<()>
    where
        T: Serialize,
    {
        let mut list = JsonList::default();
        self.for_each(|record| list.add(&record, print))?;
        list.end(print)
    }

    /// Prints a table, or says that it is empty.
    pub(crate) fn print_table<const COLUMNS: usize>(
        &mut self,
        print: Print,
        (headings, if_empty): ([&str; COLUMNS], &str),
        row: impl Fn(Record<T>) -> [String; COLUMNS],
    ) -> Result<()> {
        let (headings, mut columns, mut is_empty) = (headings.map(String::from), Columns::default(), true);
        columns.fit(&headings);
        self.for_each(|record| {
            columns.fit(&row(record));
            is_empty = false;
            Ok(())
        })?;
        if is_empty {
            return print(&format!("{if_empty}\n"));
        }
        print(&columns.line(&headings))?;
        self.for_each(|record| print(&columns.line(&row(record))))
    }
}
