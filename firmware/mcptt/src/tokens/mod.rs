//! Checks access tokens (TS 33.180 annex B), from the gateway's own identity server or from an outside one.
//!
//! The core and the web side use the same [`Checker`]. It does not know who is disabled now: the core lets no such user
//! register, and anyone else must ask it.

mod jwt;
mod outside;
mod own;

use std::fmt::{self, Display};
use std::time::SystemTime;

use serde::Deserialize;
use serde_json::Value;

use self::jwt::Unverified;
pub use self::jwt::is_plausible;
pub use self::own::{KEY_PREFIX, OwnKeys, Tie, Untied};
use crate::SiteInUse;
use crate::config::TokenKeys;
use crate::context::Context;
pub use crate::control_core::SignInRefused;
use crate::directory::Directory;
use crate::id::Id;
use crate::journal::shortened;
use crate::refusal::Refusal;
use crate::warning::Warning;

/// The claim of the gateway's own tokens that holds a [`Tie`].
pub const TIE_CLAIM: &str = "tie";
/// The claim of a refresh token that holds its scopes. Only an access token has `scope`, so neither can pass for the other.
pub const RENEWS_CLAIM: &str = "renews";

/// What a token may be used for (TS 33.180 B.4.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    Service,
    Keys,
    Configuration,
    Groups,
    Data,
}

impl Scope {
    pub const ALL: [Self; 4] = [Self::Service, Self::Keys, Self::Configuration, Self::Groups];

    pub fn name(self) -> &'static str {
        match self {
            Self::Service => "3gpp:mc:ptt_service",
            Self::Data => "3gpp:mc:data_service",
            Self::Keys => "3gpp:mc:ptt_key_management_service",
            Self::Configuration => "3gpp:mc:ptt_config_management_service",
            Self::Groups => "3gpp:mc:ptt_group_management_service",
        }
    }

    /// What an MCData client asks for in its place. Keys and documents are the same for both services.
    pub fn name_for_data(self) -> &'static str {
        match self {
            Self::Service | Self::Data => Self::Data.name(),
            Self::Keys => "3gpp:mc:data_key_management_service",
            Self::Configuration => "3gpp:mc:data_config_management_service",
            Self::Groups => "3gpp:mc:data_group_management_service",
        }
    }

    fn is_among(self, names: &str) -> bool {
        names.split(' ').any(|name| name == self.name() || (self != Self::Service && name == self.name_for_data()))
    }
}

/// Whose a good token is, and what it is for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// The MCPTT ID, as the site file spells it.
    pub user: String,
    /// The OAuth client.
    pub client: String,
    /// With a space between each two.
    pub scopes: String,
}

impl Holder {
    pub fn may(&self, scope: Scope) -> bool {
        scope.is_among(&self.scopes)
    }

    pub fn require(&self, scope: Scope) -> Result<(), Refused> {
        if self.may(scope) { Ok(()) } else { Err(Refused { user: Some(self.user.clone()), ..lacks(scope) }) }
    }
}

/// Why a token is of no use. It repeats no part of the token that the signature has not vouched for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refused {
    /// The site's user to whom the token was issued, if its signature is good.
    pub user: Option<String>,
    /// The site-file key that would change the answer.
    pub setting: Option<&'static str>,
    /// What follows "the access token".
    problem: String,
    /// It is one of the gateway's own, and has outlasted its date or its key.
    has_lapsed: bool,
}

impl Refused {
    /// `problem` follows the words "the access token".
    pub fn because(problem: impl Display) -> Self {
        Self { user: None, setting: None, problem: shortened(&problem.to_string()), has_lapsed: false }
    }

    pub fn problem(&self) -> &str {
        &self.problem
    }

    pub(crate) fn has_lapsed(&self) -> bool {
        self.has_lapsed
    }

    fn setting(self, key: &'static str) -> Self {
        Self { setting: Some(key), ..self }
    }

    fn of_user_in(self, claims: &Value, directory: &Directory) -> Self {
        let named = claims["mcptt_id"].as_str().and_then(|id| directory.profile_of(&Id::new(id)));
        Self { user: named.map(|user| user.id.clone()), ..self }
    }
}

impl Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "the access token {}", self.problem)
    }
}

impl std::error::Error for Refused {}

impl From<Refused> for Refusal {
    fn from(refused: Refused) -> Self {
        let refusal = Self::new(403, "TS 33.180 B.11.2", refused.to_string()).warning(Warning::AUTHORISATION_FAILED);
        Self { setting: refused.setting, ..refusal }
    }
}

fn lacks(scope: Scope) -> Refused {
    Refused::because(format_args!("lacks the scope {}", scope.name()))
}

/// What a token's claims must say.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    scope_claim: &'static str,
    /// One of them, if there are any.
    scopes: &'a [Scope],
    user: Option<&'a Id>,
}

impl Wanted<'_> {
    const ANY: Self = Self { scope_claim: "scope", scopes: &[], user: None };

    fn holder_of(self, claims: &Value, directory: &Directory) -> Result<Holder, Refused> {
        let scopes = jwt::text(claims, self.scope_claim)?;
        let is_granted = |scope: &Scope| scope.is_among(scopes);
        if let Some(&first) = self.scopes.first().filter(|_| !self.scopes.iter().any(is_granted)) {
            return Err(lacks(first));
        }
        let (client, named) = (
            jwt::text(claims, "client_id")?,
            jwt::text(claims, "mcptt_id").or_else(|lacking| jwt::text(claims, "mcdata_id").or(Err(lacking)))?,
        );
        let id = Id::new(named);
        let user = directory.profile_of(&id).filter(|_| self.user.is_none_or(|wanted| *wanted == id));
        let user = user.ok_or_else(|| Refused::because(format_args!("is for {named}")).setting("user.id"))?;
        Ok(Holder { user: user.id.clone(), client: client.to_owned(), scopes: scopes.to_owned() })
    }
}

/// Judges tokens by one state of the site, on one date.
#[derive(Clone, Copy)]
pub struct Checker<'a> {
    directory: &'a Directory,
    keys: &'a OwnKeys,
    date: SystemTime,
}

impl<'a> Checker<'a> {
    pub fn new(site: &'a SiteInUse, keys: &'a OwnKeys, date: SystemTime) -> Self {
        Self { directory: site.directory(), keys, date }
    }

    pub fn access_token(self, token: &str) -> Result<Holder, Refused> {
        self.check(token, Wanted::ANY)
    }

    /// Only the gateway's own are known.
    pub fn refresh_token(self, token: &str) -> Result<Holder, Refused> {
        self.check_own(&Unverified::read(token)?, Wanted { scope_claim: RENEWS_CLAIM, ..Wanted::ANY })
    }

    fn check(self, token: &str, wanted: Wanted) -> Result<Holder, Refused> {
        let token = Unverified::read(token)?;
        let has_own_key = token.key_id().is_some_and(|id| self.own_key(id).is_some());
        // The outside server may be another gateway, whose keys are named like this one's.
        let outside = self.directory.config.tokens.as_ref().filter(|outside| !has_own_key && !outside.keys.is_empty());
        match outside.map(|outside| outside.check(&token, wanted, self.directory, self.date)) {
            Some(Err(refused)) if refused.user.is_none() && self.may_have_been_own(&token) => {
                self.check_own(&token, wanted)
            }
            Some(verdict) => verdict,
            None => self.check_own(&token, wanted),
        }
    }

    /// A site that sends its users to an outside server believes only that server.
    fn own_key(self, id: &str) -> Option<&'a TokenKeys> {
        self.keys.public(id).filter(|_| self.issues_tokens())
    }

    fn issues_tokens(self) -> bool {
        self.keys.is_in_use() && self.directory.config.outside_identity_endpoints.is_none()
    }

    fn may_have_been_own(self, token: &Unverified) -> bool {
        self.issues_tokens() && token.key_id().is_some_and(|id| id.starts_with(KEY_PREFIX))
    }

    /// The issuer is not looked at, since each vehicle has addresses of its own. Nor is the date of issue, since
    /// another vehicle's clock may be ahead.
    fn check_own(self, token: &Unverified, wanted: Wanted) -> Result<Holder, Refused> {
        let key =
            token.key_id().and_then(|id| self.own_key(id)).ok_or_else(|| match self.may_have_been_own(token) {
                true => Refused { has_lapsed: true, ..Refused::because(Untied::KeyWithdrawn) },
                false => Refused::because("is not from this gateway's identity server").setting("gateway.token_keys"),
            })?;
        let claims = token.claims(key, None)?;
        self.check_own_claims(&claims, wanted).map_err(|refused| refused.of_user_in(&claims, self.directory))
    }

    fn check_own_claims(self, claims: &Value, wanted: Wanted) -> Result<Holder, Refused> {
        let holder = wanted.holder_of(claims, self.directory)?;
        let tie = Tie::deserialize(&claims[TIE_CLAIM]).ok().zip(self.directory.profile_of(&Id::new(&holder.user)));
        let (tie, user) = tie.ok_or_else(|| Refused::because(format_args!("has no {TIE_CLAIM} claim")))?;
        self.keys.check(&tie, user, &self.directory.config.domain).map_err(Refused::because)?;
        let checks_dates = self.directory.config.tokens.as_ref().is_none_or(|tokens| tokens.check_dates);
        match jwt::expiry_problem(jwt::expiry(claims)?, self.date).filter(|_| checks_dates) {
            Some(problem) => {
                Err(Refused { has_lapsed: true, ..Refused::because(problem).setting("web.token_lifetime") })
            }
            None => Ok(holder),
        }
    }
}

impl Context<'_> {
    /// Whether `token` is `user`'s, and has one of `scopes`. A [`Refused`] turns into a [`Refusal`].
    pub(crate) fn check_token(&self, token: &str, user: &Id, scopes: &[Scope]) -> Result<Holder, Refused> {
        let checker = Checker { directory: self.directory, keys: self.own_keys, date: self.clock.at(self.now) };
        checker.check(token, Wanted { scopes, user: Some(user), ..Wanted::ANY })
    }
}
