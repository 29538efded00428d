//! The comment at the top of a site file that says which state of the roster the file was written from.
//!
//! With it, an edit can be told from a file that is merely old. It is a comment so that an earlier release still
//! reads the file.

use std::{collections::BTreeSet, fmt};

use site::edit::fleet::{LARGE_REMOVAL, STAMP, find_stamp};

use crate::digest::digest;

const FORMAT: &str = "1";

#[derive(Clone, Default)]
pub(crate) struct Stamp {
    /// The [`mark`] of the vehicle that wrote it.
    pub(crate) vehicle: String,
    /// How the hashes of the latest changes start. There are none if the line cannot be understood.
    pub(crate) heads: Vec<String>,
    /// The [`mark`]s of what the vehicle lacked, for which some facts were not written. Their absence is no removal.
    pub(crate) lacks: BTreeSet<String>,
    pub(crate) allows_large_removal: bool,
}

pub(crate) fn mark(text: &str) -> String {
    digest(4, [text])
}

impl Stamp {
    /// Takes the line out of `text`, with the empty line after it.
    pub(crate) fn take_from(text: &mut String) -> Option<Self> {
        let line = find_stamp(text)?;
        let stamp = Self::parse(&text[line.clone()].trim_start()[STAMP.len()..]);
        let ends = text[line.end..].bytes().take(2).take_while(|&byte| byte == b'\n').count();
        text.replace_range(line.start..line.end + ends, "");
        Some(stamp)
    }

    fn parse(line: &str) -> Self {
        let mut words = line.split_whitespace();
        let mut stamp = Self { allows_large_removal: line.contains(LARGE_REMOVAL), ..Self::default() };
        if let (Some(FORMAT), Some(vehicle), Some(heads)) = (words.next(), words.next(), words.next()) {
            stamp.vehicle = vehicle.to_owned();
            stamp.heads = heads.split('+').map(str::to_owned).collect();
            stamp.lacks = words.filter_map(|word| word.strip_prefix('-')).map(str::to_owned).collect();
        }
        stamp
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{STAMP} {FORMAT} {} {}", self.vehicle, self.heads.join("+"))?;
        self.lacks.iter().try_for_each(|lack| write!(f, " -{lack}"))
    }
}
