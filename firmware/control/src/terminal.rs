//! Prints answers, and makes other people's text safe to show.

use std::io::{BufWriter, ErrorKind, Write};

use anyhow::{Context, Result};
use unicode_width::UnicodeWidthStr;

/// Control characters, and the invisible ones that reorder or break a line.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(text: &str, escaped: impl Fn(char) -> Option<String>) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match is_unsafe(c).then(|| escaped(c)).flatten() {
            Some(sequence) => safe.push_str(&sequence),
            None => safe.push(c),
        }
    }
    safe
}

/// One line that cannot drive a terminal or forge a log entry.
pub fn printable(text: &str) -> String {
    escape(text, |c| Some(c.escape_default().to_string()))
}

/// A cell that no spreadsheet takes for a formula, even one that splits the line at semicolons.
pub fn spreadsheet_text(cell: &str) -> String {
    let guarded = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    printable(cell).split(';').map(guarded).collect::<Vec<_>>().join(";")
}

/// Indented JSON that is as safe to show. JSON itself requires escapes only below U+0020.
pub fn json(value: &impl serde::Serialize) -> serde_json::Result<String> {
    Ok(escape_json(&serde_json::to_string_pretty(value)?) + "\n")
}

/// The same on one line, with no line end.
pub fn json_line(value: &impl serde::Serialize) -> serde_json::Result<String> {
    Ok(escape_json(&serde_json::to_string(value)?))
}

fn escape_json(text: &str) -> String {
    escape(text, |c| (c != '\n').then(|| format!("\\u{:04x}", u32::from(c))))
}

/// Whether standard output may be coloured.
pub fn has_colour() -> bool {
    let is_declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let is_able = std::env::var_os("TERM").is_some_and(|kind| kind != "dumb");
    is_able && !is_declined && std::io::IsTerminal::is_terminal(&std::io::stdout())
}

/// An enum's value as the JSON spells it.
pub fn word(value: &impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().as_ref().and_then(serde_json::Value::as_str).unwrap_or("-").to_owned()
}

/// Rows with their columns aligned.
pub fn table<const COLUMNS: usize>(rows: impl IntoIterator<Item = [String; COLUMNS]>) -> String {
    let (rows, mut columns): (Vec<_>, _) = (rows.into_iter().collect(), Columns::default());
    rows.iter().for_each(|row| columns.fit(row));
    rows.iter().map(|row| columns.line(row)).collect()
}

/// The widths of a [`table`], for one who goes through its rows twice instead of keeping them.
pub struct Columns<const COLUMNS: usize>([usize; COLUMNS]);

impl<const COLUMNS: usize> Default for Columns<COLUMNS> {
    fn default() -> Self {
        Self([0; COLUMNS])
    }
}

impl<const COLUMNS: usize> Columns<COLUMNS> {
    pub fn fit(&mut self, row: &[String; COLUMNS]) {
        self.0.iter_mut().zip(row).for_each(|(width, cell)| *width = printable(cell).width().max(*width));
    }

    pub fn line(&self, row: &[String; COLUMNS]) -> String {
        let padded = |(cell, width): (&String, usize)| {
            let cell = printable(cell);
            let padding = " ".repeat(width.saturating_sub(cell.width()) + 2);
            cell + &padding
        };
        row.iter().zip(self.0).map(padded).collect::<String>().trim_end().to_owned() + "\n"
    }
}

/// Prints `value` for a program or for a person. A reader that has had enough, like `head`, is no failure.
pub fn show<T: serde::Serialize>(json: bool, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
    let text = if json { self::json(value)? } else { for_people(value) };
    show_in_parts(|print| print(&text))
}

/// Takes the next part of some output.
pub type Print<'a> = &'a mut dyn FnMut(&str) -> Result<()>;

/// Prints output that is too long to be kept. A reader that has had enough ends it, and is no failure.
pub fn show_in_parts(produce: impl FnOnce(Print) -> Result<()>) -> Result<()> {
    const CANNOT: &str = "cannot write the output";
    let mut out = BufWriter::with_capacity(64 << 10, std::io::stdout());
    let outcome = produce(&mut |part| out.write_all(part.as_bytes()).context(CANNOT));
    match outcome.and_then(|()| out.flush().context(CANNOT)) {
        Err(error) if error.downcast_ref::<std::io::Error>().is_some_and(|it| it.kind() == ErrorKind::BrokenPipe) => {
            Ok(())
        }
        outcome => outcome,
    }
}

/// Prints what [`json`] would give for a list, an entry at a time.
#[derive(Default)]
pub struct JsonList {
    has_entries: bool,
}

impl JsonList {
    pub fn add(&mut self, entry: &impl serde::Serialize, print: Print) -> Result<()> {
        print(if std::mem::replace(&mut self.has_entries, true) { ",\n  " } else { "[\n  " })?;
        print(&json(entry)?.trim_end().replace('\n', "\n  "))
    }

    pub fn end(self, print: Print) -> Result<()> {
        print(if self.has_entries { "\n]\n" } else { "[]\n" })
    }
}

#[cfg(test)]
mod tests {
    const HOSTILE: &str = "Süd\x1b[2J\n\u{9b}\u{202e}";

    #[test]
    fn text_loses_its_power_and_keeps_its_letters() {
        assert_eq!(super::printable(HOSTILE), "Süd\\u{1b}[2J\\n\\u{9b}\\u{202e}");
    }

    #[test]
    fn json_is_safe_and_means_the_same() {
        let text = super::json(&HOSTILE).unwrap();
        assert!(!text.trim_end().contains(super::is_unsafe));
        assert_eq!(serde_json::from_str::<String>(&text).unwrap(), HOSTILE);
    }

    #[test]
    fn a_list_in_parts_is_the_same_as_a_whole_one() {
        let entries = [serde_json::json!({ "a": [1, HOSTILE], "b": {} }), serde_json::json!(null)];
        for length in 0..=entries.len() {
            let (mut list, mut text) = (super::JsonList::default(), String::new());
            let mut print = |part: &str| {
                text += part;
                Ok(())
            };
            entries[..length].iter().for_each(|entry| list.add(entry, &mut print).unwrap());
            list.end(&mut print).unwrap();
            assert_eq!(text, super::json(&&entries[..length]).unwrap());
        }
    }

    #[test]
    fn columns_align_by_display_width() {
        let rows = [["消防", "a"], ["x", "b"]].map(|row| row.map(String::from));
        assert_eq!(super::table(rows), "消防  a\nx     b\n");
    }
}
