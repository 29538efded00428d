//! Validating an access token (TS 33.180 B.2.2 and B.11.2, RFC 7519 7.2) without asking its identity server.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::Value;

use crate::config::Tokens;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const LONGEST: usize = 16 * 1024;
const SCOPE: &str = "3gpp:mc:ptt_service";

/// The most clock skew that B.2.2.2 allows, in seconds.
const LEEWAY: f64 = 30.0;
const DAY: f64 = 86_400.0;
/// The start of 2025. A clock that says less has never been set.
const EARLIEST_DATE: f64 = 1_735_689_600.0;
/// The end of 9999, the last that can be written.
const LATEST_DATE: f64 = 253_402_300_799.0;

/// No cause repeats the token, or any part of it that its signature has not vouched for.
fn refusal(problem: impl std::fmt::Display) -> Refusal {
    Refusal::new(403, "TS 33.180 B.11.2", format!("the access token {problem}")).warning(Warning::AUTHORISATION_FAILED)
}

impl Tokens {
    /// Whether `token` lets the user with `mcptt_id` use the MCPTT service on `date`.
    pub(super) fn validate(&self, token: &str, mcptt_id: &Id, date: SystemTime) -> Result<(), Refusal> {
        let claims = self.signed_claims(token.trim())?;
        let text = |name: &str| claims[name].as_str().ok_or_else(|| refusal(format_args!("has no {name} claim")));
        require(self.issuer.as_deref().is_none_or(|issuer| claims["iss"] == issuer), || {
            refusal(format_args!("has the issuer {}", claims["iss"])).setting("gateway.token_issuer")
        })?;
        let audiences = claims["aud"].as_array().map_or(std::slice::from_ref(&claims["aud"]), Vec::as_slice);
        require(self.audience.as_deref().is_none_or(|ours| audiences.iter().any(|one| one == ours)), || {
            refusal(format_args!("has the audience {}", claims["aud"])).setting("gateway.token_audience")
        })?;
        require(text("scope")?.split(' ').any(|scope| scope == SCOPE), || {
            refusal(format_args!("lacks the scope {SCOPE}"))
        })?;
        text("client_id")?;
        let holder = text("mcptt_id")?;
        require(mcptt_id.is_named_by(holder), || refusal(format_args!("is for {holder}")).setting("user.id"))?;
        let expiry = claims["exp"].as_f64().ok_or_else(|| refusal("has no exp claim"))?;
        let now = date.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        match date_problem(&claims, expiry, now).filter(|_| self.check_dates) {
            Some(problem) => Err(refusal(problem).setting("gateway.check_token_dates")),
            None => Ok(()),
        }
    }

    /// RFC 7515 5.2. A key that the header carries or points to is never used.
    fn signed_claims(&self, token: &str) -> Result<Value, Refusal> {
        require(token.len() <= LONGEST, || refusal(format_args!("is longer than {LONGEST} bytes")))?;
        let malformed = || refusal("is not a signed JSON Web Token");
        let (signed, signature) = token.rsplit_once('.').ok_or_else(malformed)?;
        let (header, claims) = signed.split_once('.').ok_or_else(malformed)?;
        let header = object(header).ok_or_else(malformed)?;
        require(header.get("crit").is_none(), || refusal("has a critical extension"))?;
        let algorithm = header["alg"].as_str().ok_or_else(malformed)?;
        match self.keys.verify(algorithm, header["kid"].as_str(), signed, signature) {
            Some(true) => object(claims).ok_or_else(malformed),
            Some(false) => Err(refusal("has a signature that no key verifies").setting("gateway.token_keys")),
            None => Err(refusal("has an alg or a kid that no key goes with").setting("gateway.token_keys")),
        }
    }
}

fn object(encoded: &str) -> Option<Value> {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok().filter(Value::is_object)
}

/// A clock that is far behind would let expired tokens in, and one that is far ahead keeps everyone out. Either is
/// likelier than such a token, so the operator is pointed to the clock.
fn date_problem(claims: &Value, expiry: f64, now: f64) -> Option<String> {
    let (problem, doubts_clock) = match (claims["iat"].as_f64(), claims["nbf"].as_f64()) {
        _ if now < EARLIEST_DATE => ("cannot be checked for expiry".to_owned(), true),
        (Some(issued), _) if issued > now + DAY => (format!("was issued at {}", written(issued)), true),
        (_, Some(start)) if start > now + LEEWAY => (format!("is not valid before {}", written(start)), true),
        _ if now >= expiry + LEEWAY => (format!("expired at {}", written(expiry)), now > expiry + 30.0 * DAY),
        _ => return None,
    };
    let advice = if doubts_clock { ": check the gateway's clock" } else { "" };
    Some(format!("{problem}, and the gateway's date is {}{advice}", written(now)))
}

fn written(seconds: f64) -> impl std::fmt::Display {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds.clamp(0.0, LATEST_DATE) as u64))
}
