//! Answering challenges.

use super::{Algorithm, Credentials, Fields};
use crate::message::syntax;
use crate::random::{Random, Stream};
use crate::{Request, Response};

/// One user's credentials, and the last challenge that they were given.
pub struct Client {
    username: String,
    password: String,
    random: Random,
    challenge: Option<Challenge>,
}

struct Challenge {
    /// The header that answers it.
    header: &'static str,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    algorithm: Algorithm,
    /// The last `nc`, if `qop=auth` is offered.
    count: Option<u32>,
}

impl Challenge {
    fn parse(header: &'static str, value: &str) -> Option<Self> {
        let fields = Fields::of(value)?;
        let count = match fields.get("qop") {
            Some(offered) => Some(offered.split(',').any(|qop| qop.trim() == "auth").then_some(0)?),
            None => None,
        };
        let (realm, nonce, algorithm) = (fields.get("realm")?, fields.get("nonce")?, fields.algorithm()?);
        Some(Self { header, realm, nonce, opaque: fields.get("opaque"), algorithm, count })
    }
}

impl Client {
    pub fn new(username: impl Into<String>, password: impl Into<String>, seed: [u8; 32]) -> Self {
        let random = Random::new(seed, Stream::ClientNonce);
        Self { username: username.into(), password: password.into(), random, challenge: None }
    }

    /// Takes the strongest challenge of a 401 or a 407. False if it has none that can be answered.
    pub fn challenged(&mut self, response: &Response) -> bool {
        let (asks, answers) = match response.status() {
            401 => ("WWW-Authenticate", "Authorization"),
            407 => ("Proxy-Authenticate", "Proxy-Authorization"),
            _ => return false,
        };
        let challenges = response.header_lines(asks).filter_map(|value| Challenge::parse(answers, value));
        self.challenge = challenges.min_by_key(|challenge| challenge.algorithm != Algorithm::Sha256);
        self.challenge.is_some()
    }

    /// Adds credentials for the last challenge, if there was one.
    pub fn authorize(&mut self, mut request: Request) -> Request {
        let Some(challenge) = &mut self.challenge else { return request };
        challenge.count = challenge.count.map(|count| count.saturating_add(1));
        let mut credentials = Credentials {
            username: self.username.clone(),
            realm: challenge.realm.clone(),
            nonce: challenge.nonce.clone(),
            uri: request.uri().to_string(),
            response: String::new(),
            algorithm: challenge.algorithm,
            counted: challenge.count.map(|count| (format!("{count:08x}"), self.random.token())),
        };
        credentials.response = credentials.expected(request.method().as_str(), self.password.as_str().into());
        let opaque = challenge.opaque.as_ref().map(|opaque| format!(", opaque={}", syntax::quoted(opaque)));
        request.set(challenge.header, format_args!("{credentials}{}", opaque.unwrap_or_default()));
        request
    }
}
