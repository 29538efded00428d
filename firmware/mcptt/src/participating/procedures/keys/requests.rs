//! A handset's request is opened before any procedure sees it (6.6.1.4).

use bodies::Parts;
use bodies::protection::{self, Derivation, MIKEY, Opened, Style};
use sip::{Flow, Method, Request, Usage};

use super::upload::{Stage, Verdict, Waiting};
use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::headers;
use crate::keys::{ClientKeys, Csk, Fingerprint, xml};
use crate::participating::{ParticipatingCx, documents};
use crate::refusal::{Refusal, require};

/// What is made of a request's body.
pub(super) enum Reading {
    Plain,
    Opened(Box<Proof>),
    /// This upload has to be opened first.
    Awaits(Fingerprint),
}

/// A body that a key has opened.
pub(super) struct Proof {
    pub(super) parts: Parts,
    pub(super) csk: Csk,
    pub(super) style: Style,
    /// Whether only a holder of the key can have made it, or it brings the key.
    is_proof: bool,
    is_upload: bool,
}

fn follows_documents(request: &Request) -> bool {
    request.method() == Method::Subscribe && headers::event(request) == documents::EVENT
}

/// Such a request may bring a key of its own (TS 24.282 7.2.2), which must not displace that of the handset's calls.
fn is_for_data_alone(request: &Request) -> bool {
    crate::messages::has_data_xml(request.body()) && memchr::memmem::find(request.body(), b"mcpttInfo").is_none()
}

impl ParticipatingCx<'_, '_> {
    /// [`Self::screen`] on a site that has keys.
    pub(in crate::participating) fn screen_with_keys(&mut self, flow: Flow, request: Request, usage: Option<Usage>) {
        if self.state.keying.uploads.holds(flow, &request) {
            return;
        }
        let readable = self.peek(flow, &request);
        match self.identify(flow, readable.as_ref().unwrap_or(&request), usage) {
            Ok(Some(client)) => self.screen_keys_of(client, flow, request, usage, None),
            other => self.admit(other, flow, request, usage),
        }
    }

    /// On a new flow, what tells which handset this is, or that it calls for help, may be encrypted.
    fn peek(&self, flow: Flow, request: &Request) -> Option<Request> {
        if request.method() == Method::Register || self.state.clients.is_registered(self.sip.main_flow(flow)) {
            return None;
        }
        let parts = xml::parts(request);
        let (user, key) = (self.cx.claimed_user(request)?, protection::named_key(&parts)?);
        let csk = self.state.clients.of(user).find_map(|client| client.keys.named(key))?;
        Some(xml::with_parts(request.clone(), protection::open(parts, &csk.for_xml()).ok()?.parts))
    }

    /// The request has proved to be from this handset.
    pub(super) fn screen_keys_of(
        &mut self,
        id: ClientId,
        flow: Flow,
        request: Request,
        usage: Option<Usage>,
        verdict: Option<&Verdict>,
    ) {
        let Some(user) = self.state.clients.get(id).map(|client| client.user) else {
            // It has gone while the request waited, so this is no longer known to be its.
            return self.screen_with_keys(flow, request, usage);
        };
        self.note_exposed_token(user, flow, &request);
        let reading = self.read_body(user, Some(id), &request, verdict);
        let why = match reading {
            Ok(Reading::Plain) => {
                self.note_plain(id, &request);
                return self.admit(Ok(Some(id)), flow, request, usage);
            }
            Ok(Reading::Opened(mut proof)) => {
                let request = xml::with_parts(request, std::mem::take(&mut proof.parts));
                self.note_proof(id, &request, *proof);
                return self.admit(Ok(Some(id)), flow, request, usage);
            }
            Ok(Reading::Awaits(upload)) => {
                let waiting = Waiting { stage: Stage::Screening { client: id, usage }, flow, request: request.clone() };
                let Err(why) = self.state.keying.uploads.wait(user, upload, waiting) else { return };
                why
            }
            Err(why) => why,
        };
        self.record_key_failure(user, &why);
        self.list_unserved_call_for_help(id, &request, usage, &why);
        // Leaving must always work.
        if request.method() == Method::Bye {
            return self.admit(Ok(Some(id)), flow, xml::without_xml(request), usage);
        }
        let response = self.cx.refuse(&self.cx.directory.user(user).id, request.method(), &why);
        self.sip.turn_away(flow, &request, response);
    }

    /// Changes nothing, except that it may set an upload going. A handset that first registers has no `id` yet.
    pub(super) fn read_body(
        &mut self,
        user: UserIndex,
        id: Option<ClientId>,
        request: &Request,
        verdict: Option<&Verdict>,
    ) -> Result<Reading, Refusal> {
        let parts = xml::parts(request);
        let may_upload = matches!(request.method(), Method::Register | Method::Publish | Method::Subscribe);
        let uploaded = match parts.find(MIKEY).filter(|_| may_upload) {
            Some(upload) => match self.uploaded_key(user, upload, verdict)? {
                Ok(csk) => Some(csk),
                Err(fingerprint) => return Ok(Reading::Awaits(fingerprint)),
            },
            None if !xml::has_xml(&parts) => return Ok(Reading::Plain),
            None => None,
        };
        let (none, is_upload) = (ClientKeys::default(), uploaded.is_some());
        let keys = id.and_then(|id| self.state.clients.get(id)).map_or(&none, |client| &client.keys);
        let is_excused = follows_documents(request) || id.is_some_and(|id| !self.state.clients.may_move(id));
        let is_required = self.cx.directory.config.requires_protection() && !is_excused;
        let own = match follows_documents(request) {
            true => keys.of_subscription(request.call_id()),
            false if keys.has_data_key() && is_for_data_alone(request) => keys.for_data(),
            false => keys.current().map(|csk| (csk, keys.style)),
        };
        let is_marked = protection::is_marked(request.body());
        // A REGISTER has proved the password, and a handset that has restarted may do otherwise than it did.
        let may_do_less =
            !is_required && (keys.has_just_restarted(self.cx.now) || request.method() == Method::Register);
        let csk = match (uploaded, protection::named_key(&parts)) {
            (Some(csk), _) => csk,
            (None, Some(key)) => match (keys.named(key), self.state.keying.uploads.bringing(user, key)) {
                (Some(csk), _) => csk.clone(),
                (None, Some(upload)) => return Ok(Reading::Awaits(upload)),
                (None, None) => {
                    let cause =
                        format!("the gateway does not hold the key {key} for this handset, which must upload it");
                    return Err(xml::unknown_key(&parts, cause));
                }
            },
            (None, None) => match own.map(|(csk, _)| csk).or(keys.current().filter(|_| is_marked)) {
                Some(csk) if is_marked || !may_do_less => csk.clone(),
                _ if is_required && request.method() != Method::Register => return Err(super::demands::no_key()),
                _ => return Ok(Reading::Plain),
            },
        };
        let mut usual = own.filter(|_| !(may_do_less && is_upload)).map(|(_, style)| style).unwrap_or_default();
        if is_required {
            usual = xml::raised(Style::full(Derivation::ForUser), usual);
        }
        let opened = xml::open(parts, &csk.for_xml(), usual)?;
        require_hidden_token(&opened, is_required)?;
        let mut style = xml::raised(usual, opened.style);
        // Where it has shown only one derivation, that is taken for both.
        if own.is_none() || is_upload {
            style.encrypted =
                style.encrypted.map(|assumed| opened.style.encrypted.or(opened.style.signed).unwrap_or(assumed));
        }
        style.hides_paths = opened.style.hides_paths || own.is_some_and(|(_, usual)| usual.hides_paths);
        let is_proof = is_upload || !opened.style.is_plain();
        Ok(Reading::Opened(Box::new(Proof { parts: opened.parts, csk, style, is_proof, is_upload })))
    }

    /// The handset holds the key, and this is how it uses it.
    pub(super) fn note_proof(&mut self, id: ClientId, request: &Request, proof: Proof) {
        let Proof { mut csk, style, is_proof, is_upload, .. } = proof;
        let Some(keys) = self.state.clients.get(id).map(|client| &client.keys).filter(|_| is_proof) else { return };
        let is = |other: Option<&Csk>| other.is_some_and(|other| other.key == csk.key);
        let is_offered = is(keys.offered());
        if follows_documents(request) {
            if is_offered {
                self.use_key(id, csk.clone());
            }
            let Some(client) = self.state.clients.get_mut(id) else { return };
            return client.keys.protect_subscription(request.call_id(), csk, style);
        }
        let is_of_calls = is(keys.current()) || is(keys.previous()) || is_offered;
        if (keys.has_data_key() || !is_of_calls) && is_for_data_alone(request) {
            let own = (!is_of_calls).then_some((csk, style));
            let is_news = own.as_ref().map(|(csk, style)| (csk, *style)) != keys.for_data();
            let client = is_news.then(|| self.state.clients.get_mut(id)).flatten();
            return client.into_iter().for_each(|client| client.keys.set_data_key(own.clone()));
        }
        if is(keys.current()) && (keys.style, keys.restarted, keys.is_unproved) == (style, None, false) {
            return;
        }
        if is(keys.previous()) && self.has_ignored_download(keys) {
            // Each further try would leave it deaf until it next spoke.
            csk.expiry = None;
            self.fail_download(
                id,
                Refusal::new(0, "7.3.7", "the handset accepted a new key and does not use it"),
                true,
            );
        } else if is(keys.previous()) && !is_upload {
            return;
        }
        if let Some(keys) = self.state.clients.get_mut(id).map(|client| &mut client.keys) {
            (keys.style, keys.restarted, keys.is_unproved) = (style, None, false);
        }
        self.use_key(id, csk);
        self.time_keys(id, self.cx.now);
        // It may have refused invitations that it could not open.
        if is_upload {
            self.state.clients.invite_again(self.cx, id);
        }
    }

    /// A handset that has just restarted and sends plain XML has no key any more.
    pub(super) fn note_plain(&mut self, id: ClientId, request: &Request) {
        let is_dropped = |keys: &ClientKeys| keys.is_protected() && keys.has_just_restarted(self.cx.now);
        if self.state.clients.get(id).is_some_and(|client| is_dropped(&client.keys))
            && !self.cx.directory.config.requires_protection()
            && request.method() != Method::Register
            && !follows_documents(request)
            && xml::has_xml(&xml::parts(request))
        {
            self.replace_keys(id, ClientKeys::default());
        }
    }
}

/// 7.3.1A and 7.3.3: the token and the client ID are encrypted together or not at all.
fn require_hidden_token(opened: &Opened, is_required: bool) -> Result<(), Refusal> {
    let [token, client] = ["-access-token", "-client-id"].map(|end| opened.exposed.iter().any(|it| it.ends_with(end)));
    require(!(is_required && token), || {
        xml::not_decrypted("the access token is plain, and this site requires protection").setting("keys.protection")
    })?;
    let has_both = || {
        let info = headers::info(&opened.parts).ok();
        info.is_some_and(|info| info.access_token.is_some() && info.client_id.is_some())
    };
    require(token == client || !has_both(), || Refusal {
        clause: "7.3.1A",
        ..xml::not_decrypted("only one of the access token and the client ID is encrypted")
    })
}
