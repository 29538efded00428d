//! A message's header lines, as they are sent, in two allocations however many there are.

use std::fmt::{self, Display, Write};

use super::syntax;

const USUAL_LINES: usize = 16;
const USUAL_BYTES: usize = 512;
const COLON: &str = ": ";
const LINE_END: &str = "\r\n";

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Lines {
    /// Each line is a name, [`COLON`], a value and [`LINE_END`].
    text: String,
    bounds: Vec<Bounds>,
}

/// Where a line starts, where its name ends, and where its value ends.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Bounds(u32, u32, u32);

impl Bounds {
    fn moved(self, by: impl Fn(u32) -> u32) -> Self {
        Self(by(self.0), by(self.1), by(self.2))
    }
}

impl Lines {
    pub(super) fn with_room(bytes: usize) -> Self {
        Self { text: String::with_capacity(bytes), bounds: Vec::with_capacity(USUAL_LINES) }
    }

    pub(super) fn as_sent(&self) -> &str {
        &self.text
    }

    pub(super) fn len(&self) -> usize {
        self.bounds.len()
    }

    fn name(&self, Bounds(start, colon, _): Bounds) -> &str {
        &self.text[start as usize..colon as usize]
    }

    fn value(&self, Bounds(_, colon, end): Bounds) -> &str {
        &self.text[colon as usize + COLON.len()..end as usize]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.bounds.iter().map(|&line| (self.name(line), self.value(line)))
    }

    /// The place of the first line with this name, in any case, at `from` or later.
    fn find(&self, wanted: &str, from: usize) -> Option<usize> {
        let (text, wanted) = (self.text.as_bytes(), wanted.as_bytes());
        let is_wanted = |&Bounds(start, colon, _): &Bounds| {
            (colon - start) as usize == wanted.len() && syntax::same_word(&text[start as usize..colon as usize], wanted)
        };
        Some(from + self.bounds[from..].iter().position(is_wanted)?)
    }

    pub(super) fn first(&self, wanted: &str) -> Option<&str> {
        Some(self.value(self.bounds[self.find(wanted, 0)?]))
    }

    /// The values of the lines with this name, in any case.
    pub(super) fn named<'a>(&'a self, wanted: &str) -> impl Iterator<Item = &'a str> {
        let mut from = 0;
        std::iter::from_fn(move || {
            let at = self.find(wanted, from)?;
            from = at + 1;
            Some(self.value(self.bounds[at]))
        })
    }

    /// The name keeps only token characters, and the value becomes one trimmed line.
    pub(super) fn add(&mut self, name: &str, value: &dyn Display) {
        let start = self.open();
        if syntax::is_token(name) {
            self.text.push_str(name);
        } else {
            self.text.extend(name.chars().filter(|&c| syntax::is_token_char(c)));
        }
        let colon = self.text.len();
        if colon == start {
            return;
        }
        self.text.push_str(COLON);
        // Writing to a string cannot fail.
        let _ = write!(self.text, "{value}");
        let written = &self.text[colon + COLON.len()..];
        if !syntax::is_plain(written) || written.starts_with(' ') || written.ends_with(' ') {
            let clean = syntax::one_line(written);
            self.text.replace_range(colon + COLON.len().., &clean);
        }
        self.close(start, colon);
    }

    /// For a line that has been checked, or that comes from other [`Lines`].
    pub(super) fn add_clean(&mut self, name: &str, value: &str) {
        let start = self.open();
        self.text.push_str(name);
        self.text.push_str(COLON);
        self.text.push_str(value);
        self.close(start, start + name.len());
    }

    fn open(&mut self) -> usize {
        if self.bounds.capacity() == 0 {
            *self = Self::with_room(USUAL_BYTES);
        }
        self.text.len()
    }

    fn close(&mut self, start: usize, colon: usize) {
        self.bounds.push(Bounds(start as u32, colon as u32, self.text.len() as u32));
        self.text.push_str(LINE_END);
    }

    pub(super) fn remove(&mut self, name: &str) {
        let mut from = 0;
        while let Some(at) = self.find(name, from) {
            let Bounds(start, _, end) = self.bounds.remove(at);
            let end = end + LINE_END.len() as u32;
            self.text.drain(start as usize..end as usize);
            self.bounds[at..].iter_mut().for_each(|line| *line = line.moved(|place| place - (end - start)));
            from = at;
        }
    }

    /// Puts `first` at the top, in place of any lines with the same names.
    pub(super) fn put_first(&mut self, mut first: Self) {
        first.bounds.iter().for_each(|&line| self.remove(first.name(line)));
        let length = first.text.len() as u32;
        first.text.reserve_exact(self.text.len());
        first.text.push_str(&self.text);
        first.bounds.extend(self.bounds.iter().map(|line| line.moved(|place| place + length)));
        *self = first;
    }
}

impl fmt::Debug for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_secret = |name: &str| name.to_ascii_lowercase().ends_with("authorization");
        f.debug_list()
            .entries(self.iter().map(|(name, value)| (name, if is_secret(name) { ".." } else { value })))
            .finish()
    }
}
