//! Digest authentication (RFC 3261 section 22, RFC 7616, RFC 8760) with `qop=auth` or without `qop`.

mod client;
mod server;

use std::fmt;

pub use client::Client;
use md5::Md5;
pub use server::{Authenticator, Config, Verdict};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::message::syntax;

const MD5_DIGITS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha256,
}

impl Algorithm {
    /// From its name on the wire, in any case.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Md5, Self::Sha256].into_iter().find(|algorithm| algorithm.to_string().eq_ignore_ascii_case(name))
    }

    /// RFC 7616 3.4.2: H(A1), which a server can keep in place of the password.
    pub fn password_hash(self, username: &str, realm: &str, password: &str) -> String {
        self.hash(&[username, realm, password])
    }

    fn hash(self, fields: &[&str]) -> String {
        let text = fields.join(":");
        match self {
            Self::Md5 => syntax::hex(&Md5::digest(text)),
            Self::Sha256 => syntax::hex(&Sha256::digest(text)),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
        })
    }
}

/// What a server keeps of a password.
#[derive(Clone, Copy)]
pub enum Secret<'a> {
    Password(&'a str),
    /// From [`Algorithm::password_hash`], for the username, realm and algorithm of the credentials.
    Hash(&'a str),
}

impl<'a> From<&'a str> for Secret<'a> {
    fn from(password: &'a str) -> Self {
        Self::Password(password)
    }
}

/// The parameters of a challenge or of credentials.
struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    fn of(value: &'a str) -> Option<Self> {
        let (scheme, fields) = value.split_once(' ')?;
        scheme.eq_ignore_ascii_case("Digest").then_some(Self(fields))
    }

    fn get(&self, name: &str) -> Option<String> {
        let mut fields = syntax::split(self.0, b',').map(syntax::name_and_value);
        fields.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| syntax::unquoted(value))
    }

    /// None if it is one that we do not have.
    fn algorithm(&self) -> Option<Algorithm> {
        self.get("algorithm").map_or(Some(Algorithm::Md5), |name| Algorithm::named(&name))
    }
}

/// The value of an Authorization header.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    username: String,
    realm: String,
    nonce: String,
    uri: String,
    response: String,
    algorithm: Algorithm,
    /// `nc` and `cnonce`, with `qop=auth`.
    counted: Option<(String, String)>,
}

impl Credentials {
    /// None if a field is missing, the nonce or the response is empty, or the algorithm or `qop` is not served.
    pub fn parse(value: &str) -> Option<Self> {
        let fields = Fields::of(value)?;
        let filled = |name| fields.get(name).filter(|value| !value.is_empty());
        let counted = match filled("qop").as_deref() {
            None => None,
            Some("auth") => Some((filled("nc")?, filled("cnonce")?)),
            Some(_) => return None,
        };
        let response = filled("response")?;
        // MCOP repeats the algorithm of the last challenge and computes MD5 all the same. The length tells.
        let algorithm =
            fields.algorithm().map(|named| if response.len() == MD5_DIGITS { Algorithm::Md5 } else { named })?;
        Some(Self {
            username: filled("username")?,
            realm: fields.get("realm")?,
            nonce: filled("nonce")?,
            uri: filled("uri")?,
            response,
            algorithm,
            counted,
        })
    }

    /// The username as sent: `user` or `user@realm`.
    pub fn username(&self) -> &str {
        &self.username
    }

    /// The username without a trailing `@realm`.
    pub fn user(&self) -> &str {
        match self.username.rsplit_once('@') {
            Some((user, realm)) if realm.eq_ignore_ascii_case(&self.realm) => user,
            _ => &self.username,
        }
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Whether the response was made with `secret`, in constant time. It says nothing of the nonce.
    pub fn proves<'a>(&self, method: &str, secret: impl Into<Secret<'a>>) -> bool {
        self.expected(method, secret.into()).as_bytes().ct_eq(self.response.to_ascii_lowercase().as_bytes()).into()
    }

    /// RFC 7616 3.4.1.
    fn expected(&self, method: &str, secret: Secret<'_>) -> String {
        let secret = match secret {
            Secret::Password(password) => self.algorithm.password_hash(&self.username, &self.realm, password),
            Secret::Hash(hash) => hash.to_owned(),
        };
        let request = self.algorithm.hash(&[method, &self.uri]);
        match &self.counted {
            Some((count, cnonce)) => self.algorithm.hash(&[&secret, &self.nonce, count, cnonce, "auth", &request]),
            None => self.algorithm.hash(&[&secret, &self.nonce, &request]),
        }
    }
}

/// Leaves out the response, against which passwords can be tried.
impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("username", &self.username)
            .field("realm", &self.realm)
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [username, realm, nonce, uri, response] =
            [&self.username, &self.realm, &self.nonce, &self.uri, &self.response].map(|field| syntax::quoted(field));
        write!(f, "Digest username={username}, realm={realm}, nonce={nonce}, uri={uri}, response={response}")?;
        write!(f, ", algorithm={}", self.algorithm)?;
        match &self.counted {
            Some((count, cnonce)) => write!(f, ", qop=auth, nc={count}, cnonce={}", syntax::quoted(cnonce)),
            None => Ok(()),
        }
    }
}
