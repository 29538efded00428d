//! Prints answers, and makes other people's text safe to show.

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};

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
    use unicode_width::UnicodeWidthStr;

    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell))).collect();
    let widths: [usize; COLUMNS] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    let line = |row: &[String; COLUMNS]| {
        let cells =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell}{}", " ".repeat(width + 2 - cell.width())));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Prints `value` for a program or for a person. A reader that has had enough, like `head`, is no failure.
pub fn show<T: serde::Serialize>(json: bool, value: &T, for_people: impl FnOnce(&T) -> String) -> Result<()> {
    let text = if json { self::json(value)? } else { for_people(value) };
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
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
    fn columns_align_by_display_width() {
        let rows = [["消防", "a"], ["x", "b"]].map(|row| row.map(String::from));
        assert_eq!(super::table(rows), "消防  a\nx     b\n");
    }
}
