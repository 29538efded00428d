//! How an editor saved a file, so that it can be saved the same way again.

use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use crate::{Problem, source};

pub struct Style {
    encoding: &'static Encoding,
    has_mark: bool,
    line_end: &'static str,
}

impl Style {
    /// Also gives the text, with LF line ends. A file with several kinds of line end gets its commonest.
    pub fn read(path: &Path, bytes: &[u8]) -> Result<(Self, String), Problem> {
        let (encoding, mark) = source::encoding_of(bytes);
        let text = source::decode(path, bytes)?;
        let [both, returns, feeds] = ["\r\n", "\r", "\n"].map(|end| text.matches(end).count());
        let counts = [(returns - both, "\r"), (both, "\r\n"), (feeds - both, "\n")];
        let line_end = counts.into_iter().max_by_key(|&(count, _)| count).map_or("\n", |(_, end)| end);
        Ok((Self { encoding, has_mark: mark > 0, line_end }, text.replace("\r\n", "\n").replace('\r', "\n")))
    }

    pub fn write(&self, text: &str) -> Vec<u8> {
        let text = format!("{}{}", if self.has_mark { "\u{feff}" } else { "" }, text.replace('\n', self.line_end));
        // encoding_rs reads UTF-16 but does not write it.
        match self.encoding {
            encoding if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            encoding if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.into_bytes(),
        }
    }
}
