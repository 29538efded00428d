//! URIs, kept as they were written.

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::net::{Ipv6Addr, SocketAddr};
use std::str::FromStr;

use super::{SyntaxError, syntax};

/// A checked URI, which prints as it was written. Compare [`Uri::identity`] to learn whether two name the same party.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uri(String);

#[derive(Default)]
struct Parts<'a> {
    scheme: &'a str,
    user: Option<&'a str>,
    host: &'a str,
    port: Option<&'a str>,
    params: &'a str,
}

impl Uri {
    /// Reads a URI of any scheme. Letters beyond ASCII are escaped.
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        Self::checked(text).map(|text| Self(text.into_owned()))
    }

    /// The text that [`Uri::parse`] keeps.
    pub(super) fn checked(text: &str) -> Result<Cow<'_, str>, SyntaxError> {
        let text = text.trim();
        let is_delimiter = |byte| (byte == b'<') | (byte == b'>') | (byte == b'"') | (byte == b'\\');
        let is_forbidden = |c: char| c.is_control() || c.is_whitespace() || u8::try_from(c).is_ok_and(is_delimiter);
        let uri: Cow<_> = if syntax::all_bytes(text, |byte| byte.is_ascii_graphic() & !is_delimiter(byte)) {
            text.into()
        } else if text.chars().any(is_forbidden) {
            return Err(SyntaxError("a URI cannot hold spaces, quotes, angle brackets or control characters"));
        } else {
            escape(text.bytes(), |byte| byte.is_ascii()).into()
        };
        let Parts { scheme, user, host, port, .. } = Parts::of(&uri);
        let in_scheme = |c: char| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.');
        if !scheme.starts_with(|c: char| c.is_ascii_alphabetic()) || !scheme.chars().all(in_scheme) {
            return Err(SyntaxError("a URI starts with a scheme such as sip:"));
        }
        if user == Some("") {
            return Err(SyntaxError("the URI's user part is empty"));
        }
        let is_name = !host.is_empty()
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_'));
        if is_sip(scheme) && !is_name && ipv6(host).is_none() {
            return Err(SyntaxError("the URI's host is not a name or an IP address"));
        }
        if port.is_some_and(|port| syntax::number(port).is_none_or(|port| port > u16::MAX.into())) {
            return Err(SyntaxError("the URI's port is not a number up to 65535"));
        }
        Ok(uri)
    }

    /// `sip:ADDRESS`.
    pub fn of_address(address: SocketAddr) -> Self {
        Self(format!("sip:{}", SocketAddr::new(address.ip(), address.port())))
    }

    /// RFC 3261 8.1.1.3: stands where no URI is known.
    pub(crate) fn anonymous() -> Self {
        Self("sip:anonymous@anonymous.invalid".to_owned())
    }

    /// Appends a parameter, escaping as needed. An empty value makes a flag.
    #[must_use]
    pub fn with_param(mut self, name: &str, value: &str) -> Self {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.!~*'()/:&+$".contains(&byte);
        let equals = if value.is_empty() { "" } else { "=" };
        let param = format!(";{}{equals}{}", escape(name.bytes(), plain), escape(value.bytes(), plain));
        let host = self.0.find('@').unwrap_or(0);
        let end = self.0[host..].find('?').map_or(self.0.len(), |at| host + at);
        self.0.insert_str(end, &param);
        self
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The scheme as written.
    pub fn scheme(&self) -> &str {
        self.parts().scheme
    }

    /// The user part as written. For `tel:` and `urn:` it is all that follows the scheme, up to the parameters.
    pub fn user(&self) -> Option<&str> {
        self.parts().user
    }

    /// The host as written, in brackets if IPv6. Empty unless the scheme is `sip` or `sips`.
    pub fn host(&self) -> &str {
        self.parts().host
    }

    pub fn port(&self) -> Option<u16> {
        self.parts().port?.parse().ok()
    }

    /// A parameter's value. A flag gives `Some("")`.
    pub fn param(&self, name: &str) -> Option<&str> {
        syntax::param(self.parts().params, name)
    }

    /// The form in which two spellings of one identity are equal (RFC 3261 19.1.4, RFC 3966 section 4): scheme and
    /// host in lower case, escapes normalised, the port kept, and no password, parameters or headers.
    pub fn identity(&self) -> String {
        let Parts { scheme, user, host, port, .. } = self.parts();
        let user = user.map(normalise_escapes);
        let mut identity = String::with_capacity(self.0.len());
        identity.extend([scheme, ":"]);
        identity.make_ascii_lowercase();
        if !is_sip(scheme) {
            let mut name = user.unwrap_or_default().into_owned();
            if identity == "tel:" {
                name.make_ascii_lowercase();
                if name.chars().all(|c| c.is_ascii_digit() || "+-.()".contains(c)) {
                    name.retain(|c| !"-.()".contains(c));
                }
            } else if let Some(namespace_end) = name.find(':') {
                name[..namespace_end].make_ascii_lowercase();
            }
            return identity + &name;
        }
        if let Some(user) = &user {
            identity.extend([user, "@"]);
        }
        let host_start = identity.len();
        match ipv6(host) {
            Some(ip) => identity += &format!("[{ip}]"),
            None => identity += host,
        }
        identity[host_start..].make_ascii_lowercase();
        if let Some(port) = port.and_then(|port| port.parse::<u16>().ok()) {
            identity += &format!(":{port}");
        }
        identity
    }

    fn parts(&self) -> Parts<'_> {
        Parts::of(&self.0)
    }
}

impl<'a> Parts<'a> {
    fn of(uri: &'a str) -> Self {
        let before = |text, separator| syntax::cut(text, separator).map_or(text, |(before, _)| before);
        let Some((scheme, rest)) = syntax::cut(uri, b':') else { return Self::default() };
        let is_sip = is_sip(scheme);
        let (user, rest) = match syntax::cut(rest, b'@') {
            Some((userinfo, rest)) if is_sip => (Some(before(userinfo, b':')), rest),
            _ => (None, rest),
        };
        let (name, params) = rest.split_at(memchr::memchr2(b';', b'?', rest.as_bytes()).unwrap_or(rest.len()));
        let params = if params.is_empty() { params } else { before(params, b'?') };
        if !is_sip {
            return Self { scheme, user: Some(name), params, ..Self::default() };
        }
        match memchr::memrchr(b':', name.as_bytes()) {
            Some(at) if !name.ends_with(']') => {
                Self { scheme, user, host: &name[..at], port: Some(&name[at + 1..]), params }
            }
            _ => Self { scheme, user, host: name, port: None, params },
        }
    }
}

fn is_sip(scheme: &str) -> bool {
    scheme.eq_ignore_ascii_case("sip") || scheme.eq_ignore_ascii_case("sips")
}

fn ipv6(host: &str) -> Option<Ipv6Addr> {
    host.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
}

fn escape(bytes: impl Iterator<Item = u8>, plain: impl Fn(u8) -> bool) -> String {
    bytes.fold(String::new(), |mut text, byte| {
        if plain(byte) {
            text.push(byte.into());
        } else {
            let _ = write!(text, "%{byte:02X}");
        }
        text
    })
}

/// Decodes unreserved characters and writes the other escapes in capitals.
fn normalise_escapes(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return text.into();
    }
    let unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.!~*'()".contains(&byte);
    let mut pieces = text.split('%');
    let mut normal = pieces.next().unwrap_or_default().to_owned();
    for (byte, rest) in pieces.map(syntax::after_percent) {
        normal += &escape([byte].into_iter(), unreserved);
        normal += rest;
    }
    normal.into()
}

impl FromStr for Uri {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        Self::parse(text)
    }
}

impl From<&Uri> for Uri {
    fn from(uri: &Uri) -> Self {
        uri.clone()
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
