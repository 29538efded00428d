//! A handset makes a call: what every kind has in common, from its request to its answer (6.3.2.1).

use bodies::{Body, McpttInfo, Parts, ResourceLists, Sdp, SessionType};
use sip::{Flow, Request, Response, SessionId};

use super::CallsCx;
use super::dialog::{Call, HandsetDialog, Phase};
use super::redirection::PrivateEnd;
use crate::boundary::{
    Acceptance, CallRequest, Commencement, Content, Features, Lane, Media, Party, PrivateRequest, Progress,
    RoleDialogId, ToControlling,
};
use crate::config::Right;
use crate::context::session_of;
use crate::headers;
use crate::id::{Id, same_identity};
use crate::leg::read_offer;
use crate::participating::clients::Sender;
use crate::participating::content::read_content;
use crate::priority::{claims_priority, may_claim_priority};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// A call as the handset asks for it, by INVITE or by REFER.
pub(in crate::participating) struct Attempt<'r, 'cx> {
    pub(super) sender: Sender<'cx>,
    /// The INVITE, or the request that a REFER describes.
    pub(super) request: &'r Request,
    pub(super) parts: &'r Parts,
    /// The entries of its resource list.
    pub(super) targets: Vec<Id>,
    /// Its offer. A fault in it is refused at the step that checks the media.
    pub(super) offer: Result<Sdp, Refusal>,
    /// The session that it rejoins.
    pub(super) rejoins: Option<String>,
    pub(super) by_refer: bool,
}

/// An attempt that has passed the participating function's checks.
pub(in crate::participating) struct Admitted {
    pub(super) callee: Callee,
    pub(super) content: Content,
    pub(super) offer: Sdp,
}

pub(in crate::participating) enum Callee {
    Group {
        party: Party,
        session: Option<String>,
        features: Features,
        affiliates: bool,
    },
    Users {
        targets: Vec<Id>,
        commencement: Commencement,
    },
    /// The party's group is yet to be made.
    Adhoc {
        party: Party,
        features: Features,
    },
}

impl CallsCx<'_, '_> {
    pub(in crate::participating) fn originate(
        &mut self,
        session: SessionId,
        flow: Flow,
        request: &Request,
    ) -> Result<(), Refusal> {
        if same_identity(request.uri().as_str(), &self.cx.directory.config.pre_established_identity) {
            return self.pre_establish(session, flow, request);
        }
        let sender = self.senders().bound(flow, request, "10.1.1.3.1.1")?;
        self.call_by_invite(session, sender, request)
            .inspect_err(|why| self.list_refused_invite(sender, request, None, why))
    }

    fn call_by_invite(&mut self, session: SessionId, sender: Sender, request: &Request) -> Result<(), Refusal> {
        if let Err(refusal) = self.cx.require_capacity(Lane::Ordinary, "10.1.1.3.1.1") {
            require(may_claim_priority(request.body()), || refusal)?;
        }
        let parts = headers::parts(request)?;
        let is_understood = |media_type| parts.find(media_type).is_some();
        require(
            parts.parts.is_empty() || [Sdp::CONTENT_TYPE, McpttInfo::CONTENT_TYPE].into_iter().any(is_understood),
            || {
                Refusal::new(415, "RFC 3261 8.2.3", "the body is neither SDP nor MCPTT information")
                    .header("Accept", "application/sdp, application/vnd.3gpp.mcptt-info+xml, multipart/mixed")
            },
        )?;
        let attempt = Attempt {
            sender,
            request,
            parts: &parts,
            targets: Id::all(&parts.get::<ResourceLists>()?.unwrap_or_default().uris),
            offer: read_offer(&self.cx.directory.config, &parts, "6.3.2.1.1.1"),
            rejoins: session_of(request.uri()).map(str::to_owned),
            by_refer: false,
        };
        let admitted = self.admit_call(attempt)?;
        let leg = self.take_leg(sender.client, claims_priority(&admitted.content.info), "10.1.1.3.1.1");
        let mut leg = leg.inspect_err(|_| {
            admitted
                .implicit_affiliation()
                .into_iter()
                .for_each(|party| self.clients.cancel_affiliation(self.cx, party))
        })?;
        let media = leg.media(&admitted.offer);
        leg.adopt(admitted.offer.clone(), &media.voice);
        self.add_dialog(session, HandsetDialog::new(sender.client, sender.index, leg));
        let phase = Phase::Calling { offer: Box::new(admitted.offer.clone()) };
        self.forward_call(session, sender, admitted, media, phase);
        Ok(())
    }

    pub(super) fn admit_call(&mut self, attempt: Attempt) -> Result<Admitted, Refusal> {
        let content =
            read_content(self.cx, self.clients, self.aliases, attempt.sender, attempt.request, attempt.parts)?;
        let directory = self.cx.directory;
        // An ad hoc call goes on without those whom it cannot reach.
        let targets = attempt.targets.iter().filter(|_| !crate::adhoc::is_adhoc(&content.info));
        let mut peers = targets.filter_map(|target| directory.peer_of(target));
        peers.try_for_each(|peer| crate::keys::require_spk(directory, peer, None))?;
        // A call to a group is a group call whatever it is labelled, and is refused as one if the label is wrong.
        let names_group = matches!(&attempt.targets[..], [only] if self.cx.directory.find_group(only).is_some());
        match content.info.session_type {
            Some(SessionType::AmbientListening) => self.admit_ambient_listening(attempt, content),
            Some(SessionType::Adhoc) => self.admit_adhoc_call(attempt, content),
            Some(SessionType::Private | SessionType::FirstToAnswer) if !names_group => {
                self.admit_private_call(attempt, content)
            }
            _ => self.admit_group_call(attempt, content),
        }
    }

    /// 6.3.2.1.3 and 6.3.2.1.4: hands an admitted call to the controlling function.
    pub(super) fn forward_call(
        &mut self,
        session: SessionId,
        sender: Sender,
        admitted: Admitted,
        media: Media,
        phase: Phase,
    ) {
        let role_dialog = RoleDialogId(self.cx.ids.serial());
        let shows_location = sender.user.rights.allows(Right::LocationInfoWhenTalking);
        let position = self
            .clients
            .get(sender.client)
            .and_then(|client| client.location.as_ref()?.coordinate)
            .filter(|_| shows_location);
        let media = Media { position, ..media };
        let mut call = Call::new(role_dialog, admitted.content.info.session_type, None, phase);
        call.implicit_affiliation = admitted.implicit_affiliation();
        call.help = self.help_in(sender, &admitted);
        call.urgency = self.cx.directory.config.resource_priority.urgency_of(&admitted.content);
        let Admitted { callee, content, .. } = admitted;
        if let (Callee::Group { party, .. }, Some(reach)) = (&callee, self.clients.reach_mut(sender.client)) {
            reach.forget_miss(&party.group);
        }
        if let Callee::Users { targets, .. } = &callee {
            call.private = PrivateEnd::of_caller(&content.info, targets);
            call.private.iter().for_each(|end| self.use_permit(sender.client, &end.other, &content.info));
        }
        let mut to_group = |party: Party, session, features, content, media| {
            call.group = Some(party.group.clone());
            let (focus, vehicle, answer_mode) = (None, None, None);
            Box::new(CallRequest { party, session, features, focus, vehicle, answer_mode, content, media })
        };
        self.cx.roles.tell_controlling(match callee {
            Callee::Group { party, session, features, .. } => {
                ToControlling::Call(role_dialog, to_group(party, session, features, content, media))
            }
            Callee::Adhoc { party, features } => {
                ToControlling::AdhocCall(role_dialog, to_group(party, None, features, content, media))
            }
            Callee::Users { targets, commencement } => {
                let (caller, client) = (sender.id.clone(), sender.client);
                ToControlling::PrivateCall(
                    role_dialog,
                    Box::new(PrivateRequest { caller, client, targets, commencement, content, media }),
                )
            }
        });
        self.dialogs.begin_call(session, call);
    }

    /// 6.3.2.1.5.1. A call made by REFER has no one to tell.
    pub(in crate::participating) fn relay_progress(
        &mut self,
        session: SessionId,
        progress: Progress,
        warning: Option<Warning>,
        focus: &str,
    ) {
        let is_invite = self.dialogs.call_mut(session).is_some_and(|call| matches!(call.phase, Phase::Calling { .. }));
        let Some(flow) = self.flow_of(session).filter(|_| is_invite) else { return };
        let response = Response::new(if progress == Progress::Ringing { 180 } else { 183 });
        let response = warning
            .into_iter()
            .fold(response, |response, warning| headers::with_warning(self.cx.directory, response, warning));
        let response = headers::as_focus(self.cx, flow, focus, headers::asserted(self.cx.directory, response));
        self.sip.progress(self.cx.now, session, response);
    }

    /// 6.3.2.1.5.2: the controlling function has accepted a handset's call, or a change to it.
    pub(in crate::participating) fn accept(&mut self, session: SessionId, acceptance: &Acceptance) {
        let Some(call) = self.dialogs.call_mut(session) else { return };
        call.focus = Some(acceptance.session.clone());
        (call.implicit_affiliation, call.help) = (None, None);
        if let Some((answerer, _)) = &acceptance.answerer {
            call.private = Some(PrivateEnd::with(answerer.clone()));
        }
        // A handset that rejoins need not have said which call it is.
        if let Some(info) = acceptance.info.as_ref().filter(|info| crate::adhoc::is_adhoc(info)) {
            (call.kind, call.group) =
                (info.session_type, info.calling_group_id.as_ref().map(Id::new).or(call.group.take()));
        }
        match std::mem::replace(&mut call.phase, Phase::Established) {
            Phase::Calling { offer } => {
                let is_to_group = call.group.is_some();
                if let Some(response) = self.answer(session, *offer, acceptance) {
                    self.sip.accept(self.cx.now, session, response);
                }
                if is_to_group {
                    self.sip.chase_ack(self.cx.now, session);
                }
                self.time_check(session);
            }
            Phase::Updating { offer, tx, method } => {
                let role_dialog = call.role_dialog;
                if let Some(response) = self.answer(session, *offer, acceptance) {
                    self.sip.respond(self.cx.now, tx, response);
                }
                if method == sip::Method::Update {
                    self.cx.roles.tell_controlling(ToControlling::Confirmed(role_dialog));
                }
            }
            Phase::Referred { held } => self.accept_referred(session, held, acceptance),
            other => call.phase = other,
        }
    }

    fn answer(&mut self, session: SessionId, offer: Sdp, acceptance: &Acceptance) -> Option<Response> {
        let (directory, flow) = (self.cx.directory, self.flow_of(session)?);
        let dialog = self.dialogs.get_mut(session)?;
        // A pre-established session keeps its floor line for call control, even in a call without floor control.
        let floor =
            acceptance.floor.or_else(|| dialog.pre_established.as_ref().and(offer.floor).map(|_| Default::default()));
        let answer = dialog.leg.answer(&directory.config, &offer, &acceptance.voice, floor);
        dialog.leg.adopt(offer, &acceptance.voice);
        let response =
            headers::as_focus(self.cx, flow, dialog.contact_name()?, headers::asserted(directory, Response::new(200)));
        self.sync_leg(session);

        Some(headers::with_acceptance(directory, response, answer, acceptance))
    }
}

impl Admitted {
    fn implicit_affiliation(&self) -> Option<Party> {
        match &self.callee {
            Callee::Group { party, affiliates: true, .. } => Some(party.clone()),
            _ => None,
        }
    }
}
