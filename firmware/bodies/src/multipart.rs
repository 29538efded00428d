//! A SIP body as a list of parts (RFC 2046 5.1, RFC 5621).

use std::hash::{DefaultHasher, Hash, Hasher};

use memchr::memmem;

use crate::protection::from_base64;
use crate::{Body, Error, mcdata, text};

pub(crate) const MAX_PARTS: usize = 16;

/// Room for a part's delimiter and headers.
const USUAL_HEADERS: usize = 128;

/// The part that signs the others (TS 24.379 6.6.3.1).
pub(crate) const SIGNATURES: &str = "application/vnd.3gpp.mcptt-signed+xml";

/// One part, or the whole of a bare body.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Part {
    /// In lower case, without parameters.
    pub media_type: String,
    /// The part's own Content-Disposition. A bare body has it in the SIP header instead.
    pub disposition: Option<String>,
    /// The part's own Content-ID without its angle brackets, as a `cid:` URL names it (RFC 2392).
    pub content_id: Option<String>,
    pub content: Vec<u8>,
}

/// The parts of a body, in order: none if it is empty, one if it is bare.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parts {
    pub parts: Vec<Part>,
}

impl Parts {
    /// `content_type` is the value of the message's Content-Type header field.
    pub fn parse(content_type: Option<&str>, body: &[u8]) -> Result<Self, Error> {
        if body.trim_ascii().is_empty() {
            return Ok(Self::default());
        }
        let content_type = content_type.ok_or(Error::Multipart("the body has no Content-Type"))?;
        let media_type = media_type(content_type);
        if !media_type.starts_with("multipart/") {
            return Ok(Self { parts: vec![Part { media_type, content: body.to_vec(), ..Part::default() }] });
        }
        let boundary = boundary(content_type).ok_or(Error::Multipart("the multipart Content-Type has no boundary"))?;
        Ok(Self { parts: split(body, boundary)?.into_iter().map(read_part).collect::<Result<_, _>>()? })
    }

    /// The content of the first part of this media type.
    pub fn find(&self, media_type: &str) -> Option<&[u8]> {
        let part = self.parts.iter().find(|part| part.media_type.eq_ignore_ascii_case(media_type))?;
        Some(&part.content)
    }

    /// The first part that is a `T`, parsed.
    pub fn get<T: Body>(&self) -> Result<Option<T>, Error> {
        self.find(T::CONTENT_TYPE).map(T::parse).transpose()
    }

    /// Every part that is a `T`, parsed, in order.
    pub fn all<T: Body>(&self) -> Result<Vec<T>, Error> {
        let parts = self.parts.iter().filter(|part| part.media_type.eq_ignore_ascii_case(T::CONTENT_TYPE));
        parts.map(|part| T::parse(&part.content)).collect()
    }

    /// Whether a part holds signatures of the others. A `<Signature>` inside a document is [`Error::Signed`].
    pub fn is_signed(&self) -> bool {
        self.find(SIGNATURES).is_some()
    }
}

fn media_type(content_type: &str) -> String {
    let name = content_type.split_once(';').map_or(content_type, |(name, _)| name);
    let name = name.trim_ascii();
    if text::all_bytes(name, |byte| byte.is_ascii_graphic()) {
        name.to_ascii_lowercase()
    } else {
        name.chars().filter(char::is_ascii_graphic).map(|c| c.to_ascii_lowercase()).collect()
    }
}

fn boundary(content_type: &str) -> Option<&str> {
    let mut quoted = false;
    let mut parameters = content_type.split(|c| {
        quoted ^= c == '"';
        c == ';' && !quoted
    });
    let value = parameters.find_map(|parameter| {
        parameter.split_once('=').filter(|(name, _)| name.trim().eq_ignore_ascii_case("boundary"))
    })?;
    Some(value.1.trim().trim_matches('"').trim_end()).filter(|boundary| !boundary.is_empty())
}

/// What lies between the delimiter lines. A missing closing delimiter is tolerated: Content-Length already vouches
/// that the body is whole.
fn split<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, Error> {
    let mut parts = Vec::new();
    let mut start = None;
    let mut position = 0;
    let mut closed = false;
    for line in lines(body) {
        let rest = line.strip_prefix(b"--").and_then(|line| line.strip_prefix(boundary.as_bytes()));
        if let Some(rest @ (b"" | b"--")) = rest.map(<[u8]>::trim_ascii_end) {
            parts.extend(start.replace(position + line.len()).map(|start| without_line_end(&body[start..position])));
            closed = !rest.is_empty();
        }
        if closed || parts.len() > MAX_PARTS {
            break;
        }
        position += line.len();
    }
    let rest = &body[start.ok_or(Error::Multipart("the boundary does not occur in the multipart body"))?..];
    if !closed && !rest.trim_ascii().is_empty() {
        parts.push(rest);
    }
    if parts.len() > MAX_PARTS { Err(Error::TooManyParts) } else { Ok(parts) }
}

/// Each line with its end.
fn lines(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1);
        bytes.split_off(..length).filter(|line| !line.is_empty())
    })
}

fn without_line_end(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r\n").or_else(|| line.strip_suffix(b"\n")).unwrap_or(line)
}

fn read_part(bytes: &[u8]) -> Result<Part, Error> {
    let mut headers: Vec<(String, String)> = Vec::new();
    let mut position = 0;
    for line in lines(bytes) {
        position += line.len();
        let line = text::lossy(line.trim_ascii_end());
        if line.is_empty() {
            break;
        }
        match (headers.last_mut(), line.split_once(':')) {
            (Some((_, value)), _) if line.starts_with([' ', '\t']) => value.push_str(&line),
            (_, Some((name, value))) if !name.contains('<') => headers.push((name.trim().into(), value.into())),
            _ => return Err(Error::Multipart("a part has no empty line between its header and its content")),
        }
    }
    let header = |wanted: &str| {
        headers.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim())
    };
    let media_type = media_type(header("Content-Type").or(header("c")).unwrap_or("text/plain"));
    // Some handsets cannot put bytes in a body. A key message is left as it is, since it is answered in the same form.
    let is_base64 = [mcdata::SIGNALLING, mcdata::PAYLOAD].contains(&media_type.as_str())
        && header("Content-Transfer-Encoding").is_some_and(|name| name.eq_ignore_ascii_case("base64"));
    let content = match is_base64 {
        true => from_base64(&text::lossy(&bytes[position..])).ok_or(Error::Multipart("a part is not valid base64"))?,
        false => bytes[position..].to_vec(),
    };
    Ok(Part {
        media_type,
        disposition: header("Content-Disposition").map(str::to_owned),
        content_id: header("Content-ID").map(|id| id.trim_matches(['<', '>']).to_owned()),
        content,
    })
}

/// Assembles a body from parts, in the order given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Builder {
    parts: Vec<Part>,
}

impl From<Parts> for Builder {
    fn from(Parts { parts }: Parts) -> Self {
        Self { parts }
    }
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with<T: Body>(self, body: &T) -> Self {
        self.with_bytes(T::CONTENT_TYPE, body.to_bytes())
    }

    pub fn with_bytes(self, media_type: &str, content: impl Into<Vec<u8>>) -> Self {
        self.with_part(Part { media_type: media_type.to_owned(), content: content.into(), ..Part::default() })
    }

    pub fn with_part(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    /// The Content-Type and the body: both empty for no part, bare for one, and otherwise multipart/mixed.
    pub fn build(mut self) -> (String, Vec<u8>) {
        if self.parts.len() <= 1 {
            let part = self.parts.pop().unwrap_or_default();
            return (text::without_controls(&part.media_type).into_owned(), part.content);
        }
        let boundary = self.boundary();
        let mut body = Vec::with_capacity(self.parts.iter().map(|part| USUAL_HEADERS + part.content.len()).sum());
        let put = |body: &mut Vec<u8>, pieces: &[&str]| pieces.iter().for_each(|it| body.extend(it.as_bytes()));
        for part in &self.parts {
            put(&mut body, &["--", &boundary, "\r\nContent-Type: ", &text::without_controls(&part.media_type), "\r\n"]);
            if let Some(disposition) = &part.disposition {
                put(&mut body, &["Content-Disposition: ", &text::without_controls(disposition), "\r\n"]);
            }
            if let Some(id) = &part.content_id {
                put(&mut body, &["Content-ID: <", &text::without_controls(id), ">\r\n"]);
            }
            body.extend(b"\r\n");
            body.extend(&part.content);
            body.extend(b"\r\n");
        }
        put(&mut body, &["--", &boundary, "--\r\n"]);
        (["multipart/mixed;boundary=", &boundary].concat(), body)
    }

    /// One handset refuses a quoted boundary and matches it anywhere, not only at the start of a line. Deriving it
    /// from the content keeps a sender from forcing many tries.
    fn boundary(&self) -> String {
        let mut hasher = DefaultHasher::new();
        loop {
            self.parts.hash(&mut hasher);
            let boundary = format!("tg{:016x}", hasher.finish());
            let finder = memmem::Finder::new(&boundary);
            if self.parts.iter().all(|part| finder.find(&part.content).is_none()) {
                return boundary;
            }
        }
    }
}
