//! Digest authentication (RFC 3261 22.2): of a REGISTER, of a request on a new flow, and if the site asks for it, of
//! every request.

use sip::digest::{Credentials, Secret, Verdict};
use sip::{Flow, Method, Request, Response};

use super::RegistryCx;
use super::back_off::Guesser;
use crate::boundary::ClientId;
use crate::config::User;
use crate::directory::UserIndex;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "RFC 3261 22.2";

/// Whether a request is within a dialog, and which handset's that is.
#[derive(Clone, Copy)]
pub(in crate::participating) enum Scope {
    Standalone,
    Dialog { owner: Option<ClientId> },
}

impl RegistryCx<'_, '_> {
    /// Returns `claimed` if the request proves that user's password, or else the response. Known and unknown users get
    /// the same responses, so that a stranger cannot learn the roster.
    pub(super) fn authenticate(
        &mut self,
        flow: Flow,
        request: &Request,
        claimed: Option<UserIndex>,
    ) -> Result<UserIndex, Response> {
        // A console's user has signed in, and nothing from the network can enter its connection.
        if let Some(user) = claimed.filter(|&user| self.clients.is_console_of(flow, user)) {
            return Ok(user);
        }
        let (now, source) = (self.cx.now, flow.remote);
        let Some(credentials) = self.authenticator.credentials(request) else {
            self.explain_algorithm(flow, request);
            return Err(self.challenge(flow, request, false));
        };
        // A sender that forges its address gets no further: its guess is neither judged nor held against the address.
        if !self.authenticator.answers_challenge(now, source, &credentials) {
            return Err(self.challenge(flow, request, true));
        }
        // Not the request's To, which a guesser could change for each try unless it is a REGISTER.
        let unknown =
            || if request.method() == Method::Register { request.to_address() } else { request.from_address() };
        let name = claimed.map_or_else(
            || unknown().uri.identity(),
            |user| self.cx.directory.public_identity(user).canonical().to_owned(),
        );
        let guesser = Guesser::new(source, &name);
        // A handset that is on the air never waits.
        let is_registered = self.clients.on(self.sip.main_flow(flow)).any(|client| Some(client.user) == claimed);
        if let Some(wait) = self.back_off.wait(now, guesser).filter(|_| !is_registered) {
            let seconds = wait.as_millis().div_ceil(1000);
            let cause = format!("{source} has failed to log in too often, and waits {seconds} s");
            let refusal = Refusal::new(503, CLAUSE, cause).header("Retry-After", seconds.to_string());
            return Err(self.cx.refuse_request(request, &refusal));
        }
        match self.check_password(flow, request, &credentials, claimed) {
            Ok(Some(user)) => {
                self.back_off.forget(guesser);
                Ok(user)
            }
            Ok(None) => Err(self.challenge(flow, request, true)),
            Err(refusal) => {
                self.back_off.failed(now, guesser);
                Err(Response::new(self.cx.refuse_request(request, &refusal).status()))
            }
        }
    }

    fn challenge(&mut self, flow: Flow, request: &Request, stale: bool) -> Response {
        let challenge = self.authenticator.challenge(self.cx.now, flow.remote, stale);
        // Sofia-SIP gives up if any challenge has an algorithm that it lacks.
        let registered = self.clients.on(self.sip.main_flow(flow)).find_map(|it| it.registration.user_agent.as_deref());
        let needs_md5_alone =
            request.header("User-Agent").or(registered).is_some_and(|agent| agent.contains("sofia-sip/"));
        let md5 =
            challenge.header_lines("WWW-Authenticate").find(|line| needs_md5_alone && line.contains("algorithm=MD5,"));
        match md5.map(str::to_owned) {
            Some(md5) => challenge.without("WWW-Authenticate").with("WWW-Authenticate", md5),
            None => challenge,
        }
    }

    /// A handset that has only MD5 would otherwise be challenged for ever, with nothing to say why.
    fn explain_algorithm(&mut self, flow: Flow, request: &Request) {
        let authenticator = &mut *self.authenticator;
        if let Some(credentials) = authenticator.credentials_not_allowed(request)
            && authenticator.answers_challenge(self.cx.now, flow.remote, &credentials)
        {
            let cause = format!("the handset answers with {}, which the site does not allow", credentials.algorithm());
            self.cx.refuse_request(request, &Refusal::new(401, CLAUSE, cause).setting("gateway.digest_algorithms"));
        }
    }

    /// Returns no user when the password is right but the credentials have been used before.
    fn check_password(
        &mut self,
        flow: Flow,
        request: &Request,
        credentials: &Credentials,
        claimed: Option<UserIndex>,
    ) -> Result<Option<UserIndex>, Refusal> {
        let index = claimed.ok_or_else(|| forbidden("no user has this SIP identity", "user.sip"))?;
        let (secret, setting) = self.cx.directory.user(index).secret_for(credentials)?;
        match self.authenticator.verify(self.cx.now, flow.remote, request, credentials, secret) {
            Verdict::Accepted => Ok(Some(index)),
            Verdict::Stale => Ok(None),
            Verdict::Wrong => Err(forbidden("the password is wrong", setting)),
        }
    }

    /// Returns the handset that sent the request, if it is one that is known on this flow.
    pub(in crate::participating) fn require_proof(
        &mut self,
        flow: Flow,
        request: &Request,
        scope: Scope,
    ) -> Result<Option<ClientId>, Response> {
        let (main, from_core) = (self.sip.main_flow(flow), self.cx.is_sip_core(flow));
        let client = match scope {
            // It must be the dialog's own user, whoever the request says that it is from.
            Scope::Dialog { owner } => {
                owner.and_then(|id| self.clients.get(id)).filter(|owner| from_core || owner.registration.flow == main)
            }
            Scope::Standalone => self.senders().claimant(flow, request),
        };
        let Some((client, user)) = client.map(|client| (client.id, client.user)) else { return Ok(None) };
        if !from_core && (self.cx.directory.config.challenge_every_request || self.challenged.has(flow, request)) {
            self.authenticate(flow, request, Some(user))?;
        }
        Ok(Some(client))
    }
}

impl User {
    /// With the setting that it comes from.
    fn secret_for(&self, credentials: &Credentials) -> Result<(Secret<'_>, &'static str), Refusal> {
        let (username, algorithm) = (credentials.username(), credentials.algorithm());
        require(self.has_password(), || forbidden("the user has no password", "user.password"))?;
        require(self.has_username(username), || forbidden("the digest username is not this user's", "user.sip"))?;
        if let Some(password) = &self.password {
            return Ok((Secret::Password(&password.0), "user.password"));
        }
        let stored = self.password_hashes.iter().find(|it| it.username == username && it.algorithm == algorithm);
        let setting = "user.password_hash";
        let missing = || forbidden(format!("the user has no {algorithm} hash for the username {username}"), setting);
        Ok((Secret::Hash(&stored.ok_or_else(missing)?.hash.0), setting))
    }
}

fn forbidden(cause: impl Into<String>, setting: &'static str) -> Refusal {
    Refusal::new(403, CLAUSE, cause).setting(setting)
}
