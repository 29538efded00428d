//! Digest authentication (RFC 3261 22.2): of a REGISTER, of a request on a new flow, and if the site asks for it, of
//! every request.

use sip::digest::{Credentials, Secret, Verdict};
use sip::{Flow, Method, Request, Response, Usage};

use super::back_off::Guesser;
use crate::boundary::ClientId;
use crate::config::User;
use crate::directory::{UserIndex, identity};
use crate::participating::ParticipatingCx;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "RFC 3261 22.2";

impl ParticipatingCx<'_, '_> {
    /// Returns `claimed` if the request proves that user's password, or else the response. Known and unknown users get
    /// the same responses, so that a stranger cannot learn the roster.
    pub(in crate::participating) fn authenticate(
        &mut self,
        flow: Flow,
        request: &Request,
        claimed: Option<UserIndex>,
    ) -> Result<UserIndex, Response> {
        let (now, source) = (self.cx.now, flow.remote);
        let Some(credentials) = self.state.authenticator.credentials(request) else {
            self.explain_algorithm(flow, request);
            return Err(self.challenge(flow, request, false));
        };
        // A sender that forges its address gets no further: its guess is neither judged nor held against the address.
        if !self.state.authenticator.answers_challenge(now, source, &credentials) {
            return Err(self.challenge(flow, request, true));
        }
        // Not the request's To, which a guesser could change for each try unless it is a REGISTER.
        let unknown =
            || if request.method() == Method::Register { request.to_address() } else { request.from_address() };
        let name = claimed.map_or_else(|| unknown().uri.identity(), |user| identity(&self.cx.directory.user(user).sip));
        let guesser = Guesser::new(source, &name);
        // A handset that is on the air never waits.
        let is_registered = self.state.clients.on(self.sip.main_flow(flow)).any(|client| Some(client.user) == claimed);
        if let Some(wait) = self.state.back_off.wait(now, guesser).filter(|_| !is_registered) {
            let seconds = wait.as_millis().div_ceil(1000);
            let cause = format!("{source} has failed to log in too often, and waits {seconds} s");
            let refusal = Refusal::new(503, CLAUSE, cause).header("Retry-After", seconds.to_string());
            return Err(self.refuse_request(request, &refusal));
        }
        match self.check_password(flow, request, &credentials, claimed) {
            Ok(Some(user)) => {
                self.state.back_off.forget(guesser);
                Ok(user)
            }
            Ok(None) => Err(self.challenge(flow, request, true)),
            Err(refusal) => {
                self.state.back_off.failed(now, guesser);
                Err(Response::new(self.refuse_request(request, &refusal).status()))
            }
        }
    }

    fn challenge(&mut self, flow: Flow, request: &Request, stale: bool) -> Response {
        let challenge = self.state.authenticator.challenge(self.cx.now, flow.remote, stale);
        // Sofia-SIP gives up if any challenge has an algorithm that it lacks.
        let registered =
            self.state.clients.on(self.sip.main_flow(flow)).find_map(|it| it.registration.user_agent.as_deref());
        let needs_md5_alone =
            request.header("User-Agent").or(registered).is_some_and(|agent| agent.contains("sofia-sip/"));
        let md5 = challenge
            .header_lines("WWW-Authenticate")
            .find(|dialog| needs_md5_alone && dialog.contains("algorithm=MD5,"));
        match md5.map(str::to_owned) {
            Some(md5) => challenge.without("WWW-Authenticate").with("WWW-Authenticate", md5),
            None => challenge,
        }
    }

    /// A handset that has only MD5 would otherwise be challenged for ever, with nothing to say why.
    fn explain_algorithm(&mut self, flow: Flow, request: &Request) {
        let authenticator = &mut self.state.authenticator;
        if let Some(credentials) = authenticator.credentials_not_allowed(request)
            && authenticator.answers_challenge(self.cx.now, flow.remote, &credentials)
        {
            let cause = format!("the handset answers with {}, which the site does not allow", credentials.algorithm());
            self.refuse_request(request, &Refusal::new(401, CLAUSE, cause).setting("gateway.digest_algorithms"));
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
        match self.state.authenticator.verify(self.cx.now, flow.remote, request, credentials, secret) {
            Verdict::Accepted => Ok(Some(index)),
            Verdict::Stale => Ok(None),
            Verdict::Wrong => Err(forbidden("the password is wrong", setting)),
        }
    }

    /// This comes before a request can touch a transaction or a dialog.
    pub(in crate::participating) fn screen(&mut self, flow: Flow, request: Request, usage: Option<Usage>) {
        if self.state.inquiries.holds(flow, &request) {
            return;
        }
        let admitted = match self.require_proof(flow, &request, usage) {
            Ok(Some(client)) if request.to_address().tag().is_none() => {
                let client = self.recognise_restart(client, &request);
                self.hold_for_inquiry(client, flow, request)
            }
            Ok(_) => Some(request),
            Err(response) => return self.sip.turn_away(flow, &request, response),
        };
        admitted.into_iter().for_each(|request| self.sip.let_in(self.cx.now, flow, request));
    }

    /// Returns the handset that sent the request, if it is from one.
    fn require_proof(
        &mut self,
        flow: Flow,
        request: &Request,
        usage: Option<Usage>,
    ) -> Result<Option<ClientId>, Response> {
        if request.method() == Method::Register {
            return Ok(None);
        }
        let (main, from_core) = (self.sip.main_flow(flow), self.is_sip_core(flow));
        let client = match usage {
            // It must be the dialog's own user, whoever the request says that it is from.
            Some(usage) => self.owner_of(usage).filter(|owner| from_core || owner.registration.flow == main),
            None => self.claimant(flow, request),
        };
        let challenges = self.cx.directory.config.challenge_every_request;
        match client.map(|client| (client.id, client.user)) {
            Some((client, _)) if from_core => {
                self.heard(client);
                Ok(Some(client))
            }
            Some((client, user)) if challenges || self.state.challenged.has(flow, request) => {
                self.authenticate(flow, request, Some(user)).map(|_| Some(client))
            }
            Some((client, _)) => Ok(Some(client)),
            None if from_core => Ok(None),
            None => match self.claim_flow(flow, request, usage)? {
                None if challenges && usage.is_some() && !self.is_peer(flow) => Err(Response::new(481)),
                // With no handset, the procedure serves a peer, and tells a stranger why it is refused.
                client => Ok(client),
            },
        }
    }
}

impl User {
    /// With the setting that it comes from.
    fn secret_for(&self, credentials: &Credentials) -> Result<(Secret<'_>, &'static str), Refusal> {
        let (username, algorithm) = (credentials.username(), credentials.algorithm());
        require(self.password.is_some() || !self.password_hashes.is_empty(), || {
            forbidden("the user has no password", "user.password")
        })?;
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
