//! Makes the three tokens (TS 33.180 B.2, B.4.2.5 and B.5.3).

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use mcptt::{
    config::User,
    tokens::{RENEWS_CLAIM, Scope, TIE_CLAIM, is_plausible},
};
use serde_json::{Value, json};

use super::KeySet;
use crate::{Snapshot, random, seconds};

pub(super) const OPENID: &str = "openid";
pub(super) const BY_PASSWORD: &str = "3gpp:acr:password";

/// The start of 2100. With a clock that has never been set, any lifetime would have ended by everybody else's.
const FAR_OFF: u64 = 4_102_444_800;

pub(super) fn known_scopes() -> impl Iterator<Item = &'static str> + Clone {
    [OPENID].into_iter().chain(Scope::ALL.map(Scope::name)).chain(Scope::ALL.map(Scope::name_for_data))
}

/// Those of `offered` that are asked for. An app may ask for video too.
pub(super) fn granted<'a>(offered: impl Iterator<Item = &'a str>, asked: &str) -> String {
    Vec::from_iter(offered.filter(|scope| asked.split(' ').any(|it| it == *scope))).join(" ")
}

pub(super) struct Order {
    pub(super) issuer: String,
    pub(super) user: String,
    pub(super) client: String,
    pub(super) scopes: String,
    /// What the refresh token keeps, which may be more.
    pub(super) renewable_scopes: String,
    /// These two are known only at the sign-in itself.
    pub(super) nonce: Option<String>,
    pub(super) signed_in: Option<SystemTime>,
}

impl Order {
    /// The token endpoint's answer. It takes three signatures.
    pub(super) fn fill(&self, site: &Snapshot, keys: &KeySet, date: SystemTime) -> Result<Value> {
        let (signer, lifetime) = (keys.signer(date)?, site.web.token_lifetime);
        let user = site.core.user(&self.user).context("the user has been removed")?;
        let tie = keys.own.tie(&signer.id, user, site.core.domain());
        let token = |lifetime: Duration, more: Value| {
            let mut claims = self.common_claims(user, date, lifetime)?;
            claims.extend(more.as_object().into_iter().flatten().map(|(name, it)| (name.clone(), it.clone())));
            claims.retain(|_, value| !value.is_null());
            signer.sign(&claims.into())
        };
        let signed_in = self.signed_in.map(seconds);
        let identity = json!({ "acr": BY_PASSWORD, "nonce": self.nonce, "auth_time": signed_in, "name": user.name });
        let renewal = json!({ RENEWS_CLAIM: self.renewable_scopes, TIE_CLAIM: tie });
        Ok(json!({
            "access_token": token(lifetime, json!({ "scope": self.scopes, TIE_CLAIM: tie }))?,
            "id_token": token(lifetime, identity)?,
            "refresh_token": token(site::Web::LONGEST_TOKEN_LIFETIME, renewal)?,
            "token_type": "Bearer",
            "expires_in": lifetime.as_secs(),
            "scope": self.scopes,
        }))
    }

    fn common_claims(
        &self,
        user: &User,
        date: SystemTime,
        lifetime: Duration,
    ) -> Result<serde_json::Map<String, Value>> {
        let claims = [
            ("iss", json!(self.issuer)),
            ("sub", json!(site::identity(&user.id))),
            ("aud", json!(self.client)),
            ("iat", json!(seconds(date))),
            ("exp", json!(if is_plausible(date) { seconds(date + lifetime) } else { FAR_OFF })),
            ("jti", json!(random::text::<12>()?)),
            ("client_id", json!(self.client)),
            ("mcptt_id", json!(user.id)),
            ("mcdata_id", json!(user.id)),
            ("sip_uri", json!(user.sip)),
        ];
        Ok(claims.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }
}
