use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Problem, Result};

const MAX_BYTES: u64 = 256 << 20;

/// A file's text, whatever editor saved it, with LF line ends.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Self::new(path, &read_bytes(path)?)
    }

    pub(super) fn new(path: &Path, bytes: &[u8]) -> Result<Self> {
        let text = decode(path, bytes)?.replace("\r\n", "\n").replace('\r', "\n");
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Ok(Self { path: path.to_owned(), text, line_starts })
    }

    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub(super) fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    pub(super) fn problem(&self, offset: usize, cause: impl Into<String>) -> Problem {
        Problem::new(&self.path, Some(self.line_of(offset)), cause)
    }

    /// Never quotes the line, which may hold a password.
    pub(super) fn syntax_problem(&self, error: &toml::de::Error) -> Problem {
        let offset = error.span().map_or(0, |span| span.start);
        let line = self.text.lines().nth(self.line_of(offset) - 1).unwrap_or_default();
        let message = error.message();
        let suggestion = if line.contains(['“', '”', '‘', '’', '„']) {
            "use straight quotes (\") in place of curly ones"
        } else if line.contains(|c: char| !c.is_ascii() && (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')))
        {
            "the line has a no-break or invisible space: type it again"
        } else if message.contains("duplicate") {
            "a key is set once in a table, and each user or group starts with its own [[user]] or [[group]]"
        } else if message.contains("escape") || message.contains("unicode") {
            "write a backslash twice, or put the text in 'single quotes'"
        } else {
            "a line is `key = value`, text goes in \"quotes\", and a list is [\"a\", \"b\"]"
        };
        self.problem(offset, format!("not valid TOML: {message}")).suggest(suggestion)
    }
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(path, None, format!("cannot read the file: {error}")))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Problem::new(path, None, format!("the file is over {} MiB", MAX_BYTES >> 20)));
    }
    Ok(bytes)
}

/// The encoding, and the length of its byte-order mark.
pub(crate) fn encoding_of(bytes: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0))
}

pub fn decode(path: &Path, bytes: &[u8]) -> Result<String> {
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0") {
        return Err(Problem::new(path, Some(1), "the file is UTF-32, or is not text").suggest("save it as UTF-8"));
    }
    let (encoding, mark) = encoding_of(bytes);
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
    match decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => {
            let (line, cause) = (1 + text.matches('\n').count(), format!("this line is not {} text", encoding.name()));
            Err(Problem::new(path, Some(line), cause).suggest("save the file as UTF-8"))
        }
    }
}

/// These files start with an ASCII character, so a zero byte beside it means UTF-16. XML may declare its encoding.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let declared = || {
        let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
        let label = std::str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
        // A declaration that is legible as ASCII is not in UTF-16, whatever it says.
        Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
    };
    match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => declared().unwrap_or(UTF_8),
    }
}
