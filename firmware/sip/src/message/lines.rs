//! A message's header lines, in two allocations however many there are.

use std::fmt::{self, Display, Write};

use super::syntax;

const USUAL_LINES: usize = 16;

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Lines {
    /// Each name and then its value, with nothing between.
    text: String,
    bounds: Vec<Bounds>,
}

/// Where a line's name starts, where its value starts, and where that ends.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Bounds(u32, u32, u32);

impl Lines {
    pub(super) fn with_room(bytes: usize) -> Self {
        Self { text: String::with_capacity(bytes), bounds: Vec::with_capacity(USUAL_LINES) }
    }

    fn between(&self, start: u32, end: u32) -> &str {
        &self.text[start as usize..end as usize]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.bounds.iter().map(|&Bounds(name, value, end)| (self.between(name, value), self.between(value, end)))
    }

    /// The values of the lines with this name, in any case.
    pub(super) fn named<'a>(&'a self, wanted: &str) -> impl Iterator<Item = &'a str> {
        let is_wanted = move |&&Bounds(name, value, _): &&Bounds| {
            (value - name) as usize == wanted.len() && self.between(name, value).eq_ignore_ascii_case(wanted)
        };
        self.bounds.iter().filter(is_wanted).map(|&Bounds(_, value, end)| self.between(value, end))
    }

    /// The name keeps only token characters, and the value becomes one trimmed line.
    pub(super) fn add(&mut self, name: &str, value: impl Display) {
        let start = self.text.len();
        if syntax::is_token(name) {
            self.text.push_str(name);
        } else {
            self.text.extend(name.chars().filter(|&c| syntax::is_token_char(c)));
        }
        let middle = self.text.len();
        if middle == start {
            return;
        }
        // Writing to a string cannot fail.
        let _ = write!(self.text, "{value}");
        let written = &self.text[middle..];
        if !syntax::is_plain(written) || written.starts_with(' ') || written.ends_with(' ') {
            let clean = syntax::one_line(written);
            self.text.replace_range(middle.., &clean);
        }
        self.close(start, middle);
    }

    fn close(&mut self, name: usize, value: usize) {
        self.bounds.push(Bounds(name as u32, value as u32, self.text.len() as u32));
    }
}

/// For lines that come from other [`Lines`], and so are clean already.
impl<'a> FromIterator<(&'a str, &'a str)> for Lines {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a str)>>(lines: I) -> Self {
        let mut all = Self::with_room(256);
        for (name, value) in lines {
            let start = all.text.len();
            all.text.extend([name, value]);
            all.close(start, start + name.len());
        }
        all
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
