//! Encrypted and signed XML (TS 24.379 6.6, TS 33.180 9.3), for one hop.
//!
//! [`protect`] and [`open`] turn a message's plain parts into protected ones and back, so nothing else needs to know.
//!
//! ```
//! use bodies::protection::{self, Derivation, Style, XmlKey};
//! use bodies::{Builder, McpttInfo, Parts};
//! use keys::{Key, Purpose};
//!
//! let csk = Key::derive(Purpose::Csk, b"32 random bytes", &[]);
//! let key = XmlKey::new(&csk, "sip:chief@fire.example");
//! let info = McpttInfo { request_uri: Some("sip:fireground@fire.example".into()), ..McpttInfo::default() };
//! let (content_type, body) = Builder::new().with(&info).build();
//!
//! let plain = Parts::parse(Some(&content_type), &body)?;
//! let sent = protection::protect(plain, &key, Style::full(Derivation::ForUser), b"the Call-ID and CSeq")?;
//! assert_eq!(protection::open(sent, &key)?.parts.get()?, Some(info));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canonical;
mod cipher;
mod content;
mod nested;
mod sensitive;
mod signalling;
mod signatures;
mod tree;

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keys::{Key, KeyId, XmlKeys};
use memchr::memmem;

use self::cipher::Encrypter;
pub(crate) use self::cipher::from_base64;
use self::content::Decrypter;
pub use self::nested::guessed_type;
use crate::multipart::SIGNATURES;
use crate::xml::ENCRYPTED_URI_DOMAIN;
use crate::{Part, Parts, mcdata};

/// The media type of the part that carries a key.
pub const MIKEY: &str = "application/mikey";

/// How the keys for XML follow from a CSK or an SPK. The standards can be read both ways, and makers differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Derivation {
    /// With the user's ID (TS 33.180 9.3.3 and F.1.4).
    ForUser,
    /// The key is used as it is (TS 33.180 9.3.4.2, TS 24.379 6.6).
    Direct,
}

/// What is done to XML, and under which derivation. The default does nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Style {
    pub encrypted: Option<Derivation>,
    pub signed: Option<Derivation>,
    /// Whether the paths of documents are encrypted too, in a subscription to them. They hold users' and groups' IDs.
    pub hides_paths: bool,
    /// Whether the binary signalling of short messages is encrypted too (TS 24.282 6.6.3.3).
    pub seals_signalling: bool,
}

impl Style {
    pub fn full(derivation: Derivation) -> Self {
        Self { encrypted: Some(derivation), signed: Some(derivation), hides_paths: true, seals_signalling: false }
    }

    pub fn is_plain(self) -> bool {
        self.encrypted.is_none() && self.signed.is_none()
    }
}

/// A CSK or an SPK, ready for XML under either derivation.
#[derive(Clone, Debug)]
pub struct XmlKey {
    key: Key,
    for_user: XmlKeys,
    direct: XmlKeys,
}

impl XmlKey {
    /// `user` is the client's MCPTT ID as it writes it. Between servers it is the sender's identity.
    pub fn new(key: &Key, user: &str) -> Self {
        Self { key: key.clone(), for_user: key.xml_keys(user), direct: key.underived_xml_keys() }
    }

    fn under(&self, derivation: Derivation) -> &XmlKeys {
        if derivation == Derivation::ForUser { &self.for_user } else { &self.direct }
    }

    fn both(&self) -> [(Derivation, &XmlKeys); 2] {
        [(Derivation::ForUser, &self.for_user), (Derivation::Direct, &self.direct)]
    }

    /// TS 24.379 6.6.2.3.4.
    fn name(&self) -> String {
        STANDARD.encode(self.key.id().to_bytes())
    }

    /// A sender need not name its key, and a name in an unknown form proves nothing.
    fn check_name(&self, name: Option<&str>) -> Result<(), String> {
        match name.and_then(read_key_name) {
            Some(id) if id != self.key.id() => Err(format!("it is under the key {id}, not {}", self.key.id())),
            _ => Ok(()),
        }
    }
}

/// Why XML cannot be opened or protected. The text holds nothing that was encrypted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Warning 139 (TS 24.379 6.6.3.4.2).
    Integrity(String),
    /// Warning 140 (TS 24.379 6.6.2.4.2).
    Decryption(String),
    /// A part that should be XML is not.
    Malformed(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integrity(cause) => write!(f, "the XML's signature fails: {cause}"),
            Self::Decryption(cause) => write!(f, "the XML cannot be decrypted: {cause}"),
            Self::Malformed(cause) => write!(f, "the XML cannot be read: {cause}"),
        }
    }
}

impl std::error::Error for Fault {}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Opened {
    /// Plain, and without the signatures.
    pub parts: Parts,
    /// What the sender did. If it signed, it signed every XML part.
    pub style: Style,
    /// The elements of the MCPTT information that should be encrypted, and were not.
    pub exposed: Vec<&'static str>,
}

impl Part {
    /// Whether it is one that is signed.
    pub fn is_xml(&self) -> bool {
        (self.media_type.ends_with("+xml") || self.media_type.ends_with("/xml")) && self.media_type != SIGNATURES
    }
}

/// Whether a body may hold anything protected. It is quick, and never wrongly says no to what [`protect`] makes.
pub fn is_marked(body: &[u8]) -> bool {
    ["Encrypted", ENCRYPTED_URI_DOMAIN, "mcptt-signed"].iter().any(|mark| memmem::find(body, mark.as_bytes()).is_some())
}

/// The key that the parts say they are under. Nothing has been verified.
pub fn named_key(parts: &Parts) -> Option<KeyId> {
    let after = |content: &[u8], mark: &str| {
        let rest = &content[memmem::find(content, mark.as_bytes())? + mark.len()..];
        read_key_name(str::from_utf8(rest.split(|byte| b"<;@".contains(byte)).next()?).ok()?)
    };
    // What a user has written may say anything.
    let is_opaque = |part: &Part| [MIKEY, mcdata::SIGNALLING, mcdata::PAYLOAD].contains(&part.media_type.as_str());
    let mut contents = parts.parts.iter().filter(|part| !is_opaque(part)).map(|part| &part.content);
    contents.find_map(|content| after(content, "KeyName>").or_else(|| after(content, ";key-id=")))
}

fn read_key_name(name: &str) -> Option<KeyId> {
    Some(KeyId::from_bytes(cipher::from_base64(name)?.try_into().ok()?))
}

/// Encrypts what is sensitive in each XML part, and then signs each. Other parts stay as they are.
///
/// `context` should differ from message to message, so that equal values do not look equal. It need not be secret.
/// A part that something refers to must already have its `content_id`.
pub fn protect(mut parts: Parts, key: &XmlKey, style: Style, context: &[u8]) -> Result<Parts, Fault> {
    if let Some(derivation) = style.encrypted {
        let mut encrypter = Encrypter::new(key.under(derivation), context);
        for part in parts.parts.iter_mut().filter(|part| part.is_xml()) {
            content::encrypt(part, &mut encrypter, &key.name(), style.hides_paths)?;
        }
    }
    if style.seals_signalling {
        signalling::seal(&mut parts, &key.key)?;
    }
    if let Some(derivation) = style.signed {
        signatures::sign(&mut parts, &key.under(derivation).integrity, &key.name());
    }
    Ok(parts)
}

/// Verifies the signatures, if there are any, and then decrypts. Plain parts pass, so look at [`Opened::style`].
pub fn open(parts: Parts, key: &XmlKey) -> Result<Opened, Fault> {
    let mut decrypter = Decrypter::new(key);
    let (mut parts, signed) = decrypter.open(parts)?;
    let seals_signalling = signalling::open(&mut parts, &key.key)?;
    let Decrypter { derivation: encrypted, has_opened_uri: hides_paths, exposed, .. } = decrypter;
    Ok(Opened { parts, style: Style { encrypted, signed, hides_paths, seals_signalling }, exposed })
}
