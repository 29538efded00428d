//! Digest authentication (RFC 3261 22.2): of a REGISTER, and if the site asks for it, of every request.

use sip::digest::{Credentials, Secret, Verdict};
use sip::{Flow, Method, Request, Response, Usage};

use super::Service;
use super::back_off::Guesser;
use super::clients::Client;
use crate::config::User;
use crate::directory::UserIndex;
use crate::headers;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "RFC 3261 22.2";

impl Service<'_, '_> {
    /// Returns `claimed` if the request proves that user's password, or else the response. Known and unknown users get
    /// the same responses, so that a stranger cannot learn the roster.
    pub(super) fn authenticate(
        &mut self,
        flow: Flow,
        request: &Request,
        claimed: Option<UserIndex>,
    ) -> Result<UserIndex, Response> {
        let (now, source, authenticator) = (self.cx.now, flow.remote, &mut self.state.authenticator);
        let Some(credentials) = authenticator.credentials(request) else {
            return Err(authenticator.challenge(now, source, false));
        };
        // A sender that forges its address gets no further: its guess is neither judged nor held against the address.
        if !authenticator.answers_challenge(now, source, &credentials) {
            return Err(authenticator.challenge(now, source, true));
        }
        let guesser = Guesser::new(source, &request.to_address().uri.identity());
        // A handset that is on the air never waits.
        let is_registered = self.state.clients.on(flow).any(|client| Some(client.user) == claimed);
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
            Ok(None) => Err(self.state.authenticator.challenge(now, source, true)),
            Err(refusal) => {
                self.state.back_off.failed(now, guesser);
                Err(Response::new(self.refuse_request(request, &refusal).status()))
            }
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

    /// With `challenge_every_request`, this comes before a request can touch a transaction or a dialog.
    pub(super) fn screen(&mut self, flow: Flow, request: Request, dialog: Option<Usage>) {
        match self.require_proof(flow, &request, dialog) {
            Ok(()) => self.sip.let_in(self.cx.now, flow, request),
            Err(response) => self.sip.turn_away(flow, &request, response),
        }
    }

    fn require_proof(&mut self, flow: Flow, request: &Request, dialog: Option<Usage>) -> Result<(), Response> {
        if self.is_sip_core(flow) || request.method() == Method::Register {
            return Ok(());
        }
        let client = match dialog {
            // It must be the dialog's own user, whoever the request says that it is from.
            Some(dialog) => self.state.clients.on(flow).find(|client| client.takes_part_in(dialog)),
            None => self.claimant(flow, request),
        };
        let is_peer = || self.cx.directory.config.peers.iter().any(|peer| headers::comes_from(flow, peer.flow));
        match client.map(|client| client.user) {
            Some(user) => self.authenticate(flow, request, Some(user)).map(drop),
            None if dialog.is_some() && !is_peer() => Err(Response::new(481)),
            // The procedure serves a peer, and tells a stranger why it is refused.
            None => Ok(()),
        }
    }
}

impl Client {
    fn takes_part_in(&self, dialog: Usage) -> bool {
        match dialog {
            Usage::Session(id) => self.lines.contains(&id),
            Usage::Notifier(id) | Usage::Subscriber(id) => self.subscriptions.contains(&id),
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
