//! The value of From, To, Contact and the headers like them.

use std::fmt;

use super::{SyntaxError, Uri, syntax};

/// A URI with a display name and header parameters (RFC 3261 20.10).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub name: Option<String>,
    pub uri: Uri,
    /// As on the wire, each with its leading semicolon.
    params: String,
}

impl Address {
    pub fn new(uri: impl Into<Uri>) -> Self {
        Self { name: None, uri: uri.into(), params: String::new() }
    }

    /// Reads one address, with or without angle brackets.
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let (name, uri, params) = Self::split(text)?;
        let name = (!name.is_empty()).then(|| syntax::unquoted(name));
        Ok(Self { name, uri: Uri::parse(uri)?, params: syntax::one_line(params) })
    }

    /// Whether [`Address::parse`] would take `text`.
    pub(crate) fn is_valid(text: &str) -> bool {
        Self::split(text).is_ok_and(|(_, uri, _)| Uri::checked(uri).is_ok())
    }

    fn split(text: &str) -> Result<(&str, &str, &str), SyntaxError> {
        let (name, uri, params) = match syntax::find_outside(text, b'<') {
            Some(open) => {
                let (uri, params) =
                    syntax::cut(&text[open + 1..], b'>').ok_or(SyntaxError("an address lacks its >"))?;
                (text[..open].trim(), uri, params.trim())
            }
            None => {
                let (uri, params) = text.split_at(text.find(';').unwrap_or(text.len()));
                ("", uri, params)
            }
        };
        // A quotation mark left open would swallow any parameter that is added later.
        let one_closed_value = memchr::memchr3(b',', b'"', b'<', params.as_bytes()).is_none()
            || syntax::find_outside(&[params, ","].concat(), b',') == Some(params.len());
        if !(params.is_empty() || params.starts_with(';')) || !one_closed_value {
            return Err(SyntaxError("what follows an address is not a list of parameters"));
        }
        Ok((name, uri, params))
    }

    /// Appends a parameter. An empty value makes a flag. A value is quoted if it is no token or belongs to a
    /// `+` feature tag (RFC 3840 section 9).
    #[must_use]
    pub fn with_param(mut self, name: &str, value: &str) -> Self {
        self.params.push(';');
        self.params.extend(name.chars().filter(|&c| syntax::is_token_char(c)));
        if syntax::is_token(value) && !name.starts_with('+') {
            self.params.extend(["=", value]);
        } else if !value.is_empty() {
            self.params.extend(["=", &syntax::quoted(value)]);
        }
        self
    }

    /// A parameter's value, without quotation marks. A flag gives `Some("")`.
    pub fn param(&self, name: &str) -> Option<&str> {
        syntax::param(&self.params, name)
    }

    /// Every parameter's name and value, as [`Address::param`] gives them.
    pub fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = syntax::split(&self.params, b';').map(syntax::name_and_value);
        pairs.map(|(name, value)| (name, syntax::inside_quotes(value).unwrap_or(value)))
    }

    #[must_use]
    pub fn without_param(mut self, name: &str) -> Self {
        let other = |item: &&str| !syntax::name_and_value(item).0.eq_ignore_ascii_case(name);
        self.params = syntax::split(&self.params, b';').filter(other).flat_map(|item| [";", item]).collect();
        self
    }

    pub fn tag(&self) -> Option<&str> {
        self.param("tag").filter(|tag| !tag.is_empty())
    }

    /// The `expires` parameter in seconds, at most 2^32 - 1.
    pub fn expires(&self) -> Option<u32> {
        syntax::number(self.param("expires")?)
    }
}

impl<U: Into<Uri>> From<U> for Address {
    fn from(uri: U) -> Self {
        Self::new(uri)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.name {
            write!(f, "{} ", syntax::quoted(name))?;
        }
        ["<", self.uri.as_str(), ">", &self.params].into_iter().try_for_each(|piece| f.write_str(piece))
    }
}
