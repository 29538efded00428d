//! The cells of a file that a spreadsheet saved as text.

use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::columns::{Column, recognise};
use crate::{Problem, cell::unmarked, source};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How many rows of titles may stand above the headings.
const MAX_TITLES: usize = 30;
const SAVE_AS_CSV: &str =
    "open it in the spreadsheet, choose Save As with the type \"CSV UTF-8\", and import that file";

pub(super) struct Sheet {
    pub(super) path: PathBuf,
    pub(super) headings: Line,
    pub(super) lines: Vec<Line>,
    /// The file is not Unicode and does not say what it is, so its letters beyond ASCII may be misread.
    pub(super) is_encoding_assumed: bool,
}

/// A row that is not blank, with its cells trimmed.
pub(super) struct Line {
    pub(super) number: usize,
    pub(super) cells: Vec<String>,
    has_open_quote: bool,
}

impl Line {
    /// A spreadsheet that expects another separator puts a whole row of an export in one cell, and saves it in quotes.
    fn unwrap_row(&mut self, separator: u8) {
        let [only] = &self.cells[..] else { return };
        let has_id = ["sip:", "sips:", "tel:"].iter().any(|scheme| only.starts_with(scheme));
        let inner = lines(only, separator).next().filter(|_| has_id);
        self.cells = inner.map_or_else(|| self.cells.clone(), |inner| inner.cells);
    }
}

pub(super) fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Sheet, Problem> {
    let (text, is_encoding_assumed) = decode(path, &source::read_bytes(path)?, encoding)?;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let first = text.lines().next().unwrap_or_default().trim_start_matches('"').to_lowercase();
    let declared = first.strip_prefix("sep=").and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
    let separators = declared.map_or(SEPARATORS.to_vec(), |separator| vec![separator]);

    // The headings are the row, and the separator is the one, that together name the most columns.
    let candidates = separators.into_iter().flat_map(|separator| {
        lines(&text, separator).take(MAX_TITLES + 1).enumerate().filter_map(move |(place, line)| {
            let columns: Vec<_> = line.cells.iter().filter_map(|cell| Some(recognise(cell)?.0)).collect();
            let has_users = columns.contains(&Column::User)
                || [Column::FirstName, Column::LastName].iter().all(|it| columns.contains(it));
            has_users.then_some(((columns.len(), line.cells.len()), separator, place))
        })
    });
    let Some((_, separator, place)) = candidates.min_by_key(|&(score, ..)| std::cmp::Reverse(score)) else {
        let problem = Problem::new(path, None, "no row of headings names a column of users");
        return Err(problem.suggest("start with a row like: user,password,priority,groups"));
    };
    let mut lines: Vec<_> = lines(&text, separator).skip(place).collect();
    if let Some(line) = lines.iter().find(|line| line.has_open_quote) {
        let problem =
            Problem::new(path, Some(line.number), "a quote (\") is not closed, so later rows are in its cell");
        return Err(problem.suggest("close it or take it out"));
    }
    let headings = lines.remove(0);
    lines.iter_mut().for_each(|line| line.unwrap_row(separator));
    // A printed list repeats its headings on each page.
    lines.retain(|line| line.cells != headings.cells);
    Ok(Sheet { path: path.to_owned(), headings, lines, is_encoding_assumed })
}

fn decode(path: &Path, bytes: &[u8], given: Option<&'static Encoding>) -> Result<(String, bool), Problem> {
    let workbook = match bytes {
        [b'P', b'K', 3, 4, ..] => Some("a workbook (.xlsx, .ods or .numbers)"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("an Excel workbook (.xls)"),
        _ => None,
    };
    if let Some(workbook) = workbook {
        return Err(Problem::new(path, None, format!("this is {workbook}, not CSV")).suggest(SAVE_AS_CSV));
    }
    if let Some(encoding) = given {
        let (text, used, has_errors) = encoding.decode(bytes);
        let wrong = Problem::new(path, None, format!("the file is not {} text", used.name()));
        return if has_errors { Err(wrong.suggest(SAVE_AS_CSV)) } else { Ok((text.into_owned(), false)) };
    }
    match source::decode(path, bytes) {
        Err(_) if source::encoding_of(bytes) == (UTF_8, 0) && !bytes.contains(&0) => {
            Ok((WINDOWS_1252.decode(bytes).0.into_owned(), true))
        }
        decoded => decoded.map(|text| (text, false)),
    }
}

fn lines(text: &str, separator: u8) -> impl Iterator<Item = Line> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder.has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let (mut record, mut start, mut number) = (csv::ByteRecord::new(), 0, 1);
    let next = move || {
        // Reading from memory, with rows of any length, cannot fail.
        reader.read_byte_record(&mut record).ok().filter(|&is_read| is_read)?;
        let end = reader.position().byte() as usize;
        let raw = &text[std::mem::replace(&mut start, end)..end];
        // The reader's own line number is that of the empty lines before the row.
        let first = number + raw.len() - raw.trim_start_matches('\n').len();
        number += raw.matches('\n').count();
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}');
        let cells =
            record.iter().map(|cell| unmarked(String::from_utf8_lossy(cell).trim_matches(is_blank)).trim().to_owned());
        let has_open_quote = raw.matches('"').count() % 2 == 1 && record.as_slice().contains(&b'\n');
        Some(Line { number: first, cells: cells.collect(), has_open_quote })
    };
    std::iter::from_fn(next).filter(|line| line.cells.iter().any(|cell| !cell.is_empty()))
}
