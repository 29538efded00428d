//! A handset's dialog in a call, once it has one: changes within it (10.1.1.3.1.3, 10.1.1.3.6), and its end
//! (6.3.2.1.6, 6.3.2.2.8.1).

use std::collections::BTreeSet;

use bodies::{Builder, McpttInfo, Sdp};
use pipeline::control::{Command, LegId};
use sip::{Cause, Flow, Method, Request, RequestId, Response, SessionId, TransactionId};

use super::leg::{Leg, check_addresses};
use super::{Sender, Service, headers};
use crate::boundary::{Acceptance, ClientId, Content, LinkId, Party, ToControlling, Voice};
use crate::directory::UserIndex;
use crate::journal::Level;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;

pub(super) struct Dialog {
    pub(super) client: ClientId,
    pub(super) user: UserIndex,
    pub(super) group: String,
    pub(super) session: SessionId,
    /// The MCPTT session, once it is known.
    pub(super) focus: Option<String>,
    pub(super) leg: Leg,
    pub(super) phase: Phase,
    pub(super) reinvites: BTreeSet<RequestId>,
}

pub(super) enum Phase {
    /// The handset's INVITE is with the controlling function.
    Calling {
        offer: Box<Sdp>,
        implicit_affiliation: Option<Party>,
    },
    /// Our INVITE is with the handset.
    Invited {
        offered: Voice,
    },
    Established,
    /// The handset's re-INVITE or UPDATE is with the controlling function.
    Updating {
        tx: TransactionId,
        method: Method,
        offer: Box<Sdp>,
    },
}

impl Service<'_, '_> {
    pub(super) fn take_leg(&mut self, client: ClientId, clause: &'static str) -> Result<Leg, Refusal> {
        let compatibility = self.state.clients.get(client).map(|client| client.compatibility).unwrap_or_default();
        let mut free = std::iter::from_fn(|| self.state.legs.take(self.cx.now)).map(LegId);
        let id = free.find(|leg| !self.state.retired_legs.contains(leg));
        let id =
            id.ok_or_else(|| Refusal::congested(clause, "every media port is in use").setting("network.media_ports"))?;
        Ok(Leg::new(id, compatibility, self.cx.ids.random()))
    }

    pub(super) fn add_dialog(&mut self, link: LinkId, dialog: Dialog) {
        if let Some(client) = self.state.clients.get_mut(dialog.client) {
            client.calls.insert(link);
        }
        self.state.by_session.insert(dialog.session, link);
        self.state.dialogs.insert(link, dialog);
        self.sync_leg(link);
    }

    pub(super) fn remove_dialog(&mut self, link: LinkId) -> Option<Dialog> {
        let dialog = self.state.dialogs.remove(&link)?;
        self.state.by_session.remove(&dialog.session);
        self.state.no_answer.set(link, None);
        for request in &dialog.reinvites {
            self.state.reinvites.remove(request);
        }
        if let Some(client) = self.state.clients.get_mut(dialog.client) {
            client.calls.remove(&link);
        }
        self.cx.fast_path.send(Command::CloseLeg { leg: dialog.leg.id });
        self.state.legs.free(self.cx.now, dialog.leg.id.0);
        Some(dialog)
    }

    pub(super) fn flow_of(&self, link: LinkId) -> Option<Flow> {
        Some(self.state.clients.get(self.state.dialogs.get(&link)?.client)?.registration.flow)
    }

    pub(super) fn sync_leg(&mut self, link: LinkId) {
        let dialog = self.state.dialogs.get(&link).zip(self.flow_of(link));
        if let Some(command) = dialog.and_then(|(dialog, flow)| dialog.leg.open(flow.remote.ip())) {
            self.cx.fast_path.send(command);
        }
    }

    /// Lets the media of a handset that has moved come from its new address.
    pub(super) fn follow_client(&mut self, id: ClientId) {
        let calls = self.state.clients.get(id).map(|client| client.calls.clone()).unwrap_or_default();
        calls.into_iter().for_each(|link| self.sync_leg(link));
    }

    pub(super) fn set_listening(&mut self, link: LinkId, on: bool) {
        if let Some(dialog) = self.state.dialogs.get_mut(&link) {
            dialog.leg.paused = !on;
            self.sync_leg(link);
        }
    }

    /// Takes a leg out of use, and ends the dialog that has it: its handset would hear nothing.
    pub(crate) fn retire_leg(&mut self, leg: LegId) {
        self.state.retired_legs.insert(leg);
        let port = self.cx.directory.config.ports.port(leg, pipeline::control::Stream::Rtp);
        self.cx
            .journal
            .log(Level::Warn, format!("another program holds one of the media ports {port} to {}", port + 2));
        if let Some((&link, _)) = self.state.dialogs.iter().find(|(_, dialog)| dialog.leg.id == leg) {
            self.give_up(
                link,
                Refusal::new(480, "6.3.2.1.1.1", "a media port is taken").setting("network.media_ports"),
            );
        }
    }

    /// 6.3.2.2.8.1: the controlling function has ended this client's part.
    pub(super) fn hang_up(&mut self, link: LinkId) {
        if let Some(dialog) = self.remove_dialog(link) {
            self.sip.end(self.cx.now, dialog.session);
        }
    }

    /// Ends a dialog that cannot go on, toward both sides.
    pub(super) fn give_up(&mut self, link: LinkId, why: Refusal) {
        if let Some(dialog) = self.remove_dialog(link) {
            self.sip.end(self.cx.now, dialog.session);
            self.report_end(link, dialog, why, false);
        }
    }

    /// 6.3.2.1.6, and every other way in which SIP ends a dialog.
    pub(super) fn ended(&mut self, link: LinkId, cause: &Cause) {
        let Some(dialog) = self.remove_dialog(link) else { return };
        let why = match cause {
            Cause::Refused(response) => headers::handset_refusal(response, "10.1.1.3.2"),
            _ => Refusal::new(480, "10.1.1.3.2", "the handset cannot be reached"),
        };
        self.report_end(link, dialog, why, matches!(cause, Cause::Bye(_) | Cause::Cancelled));
    }

    fn report_end(&mut self, link: LinkId, dialog: Dialog, why: Refusal, deliberate: bool) {
        match dialog.phase {
            Phase::Invited { .. } => self.refuse_invitation(link, &self.cx.directory.user(dialog.user).id, why),
            phase => {
                self.tell(ToControlling::Left { link, deliberate });
                if let Phase::Calling { implicit_affiliation: Some(party), .. } = phase {
                    self.cancel_affiliation(party);
                }
            }
        }
    }

    pub(super) fn confirmed(&mut self, link: LinkId, ack: &Request) {
        self.adopt_answer(link, ack);
        self.tell(ToControlling::Confirmed(link));
    }

    pub(super) fn handle_session_request(&mut self, link: LinkId, tx: TransactionId, request: &Request) {
        let Some(dialog) = self.state.dialogs.get(&link) else { return };
        let sender = Sender { client: dialog.client, index: dialog.user, user: self.cx.directory.user(dialog.user) };
        let outcome = match request.method() {
            Method::Invite | Method::Update => self.forward_update(link, sender, tx, request).map(|()| None),
            Method::Info if request.body().is_empty() => Ok(Some(Response::new(200))),
            Method::Info => {
                Err(Refusal::new(469, "RFC 6086 4.2.2", "no info package is served").header("Recv-Info", ""))
            }
            Method::Message => self.report_location(sender, request).map(Some),
            _ => Err(Refusal::new(481, "RFC 6665 4.1.3", "the gateway has no such subscription")),
        };
        match outcome {
            Ok(None) => {}
            Ok(Some(response)) => self.sip.respond(self.cx.now, tx, response),
            Err(refusal) => {
                let response = self.refuse(&sender.user.id, request.method(), &refusal);
                self.sip.respond(self.cx.now, tx, response);
            }
        }
    }

    /// 10.1.1.3.1.3 and 10.1.2.3.1.2.
    fn forward_update(
        &mut self,
        link: LinkId,
        sender: Sender,
        tx: TransactionId,
        request: &Request,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "10.1.1.3.1.3";
        let parts = headers::parts(request)?;
        let content = self.read_content(sender, request, &parts)?;
        if Wish::read(&content.info, Urgency::Normal).is_ok_and(|wish| wish != Wish::Nothing) {
            self.require_capacity(true, CLAUSE)?;
        }
        let Some(dialog) = self.state.dialogs.get_mut(&link) else { return Ok(()) };
        let busy = || Refusal::new(491, "RFC 3311 5.2", "an offer is outstanding");
        require(matches!(dialog.phase, Phase::Established), busy)?;
        let offer = parts.get::<Sdp>()?.or_else(|| dialog.leg.last_remote()).ok_or_else(busy)?;
        check_addresses(&self.cx.directory.config, &offer, CLAUSE)?;
        let media = dialog.leg.media(&offer);
        dialog.phase = Phase::Updating { tx, method: request.method(), offer: Box::new(offer) };
        self.tell(ToControlling::Update(link, Box::new((content, media))));
        Ok(())
    }

    /// 6.3.2.1.5.2: the 200 to a handset's INVITE or re-INVITE.
    pub(super) fn accept(&mut self, link: LinkId, acceptance: &Acceptance) {
        let (directory, flow) = (self.cx.directory, self.flow_of(link));
        let (Some(dialog), Some(flow)) = (self.state.dialogs.get_mut(&link), flow) else { return };
        let (offer, tx) = match std::mem::replace(&mut dialog.phase, Phase::Established) {
            Phase::Calling { offer, .. } => (offer, None),
            Phase::Updating { offer, tx, .. } => (offer, Some(tx)),
            other => return dialog.phase = other,
        };
        let answer = dialog.leg.answer(&directory.config, &offer, &acceptance.voice, acceptance.floor);
        dialog.leg.adopt(*offer, &acceptance.voice);
        dialog.focus = Some(acceptance.session.clone());
        let session = dialog.session;
        self.sync_leg(link);

        let response =
            headers::as_focus(self.cx, flow, &acceptance.session, headers::asserted(directory, Response::new(200)));
        let warn = |response, &warning| headers::with_warning(directory, response, warning);
        let mut response =
            headers::with_parts(acceptance.warnings.iter().fold(response, warn), Builder::new().with(&answer));
        if acceptance.unconfirmed {
            response = response.with("P-Answer-State", "Unconfirmed");
        }
        match tx {
            None => self.sip.accept(self.cx.now, session, response),
            Some(tx) => {
                self.sip.respond(self.cx.now, tx, response);
                self.tell(ToControlling::Confirmed(link));
            }
        }
    }

    /// The controlling function has refused a handset's INVITE or re-INVITE.
    pub(super) fn refuse_call(&mut self, link: LinkId, refusal: &Refusal) {
        let Some(dialog) = self.state.dialogs.get_mut(&link) else { return };
        let user = &self.cx.directory.user(dialog.user).id;
        if let Phase::Updating { tx, method, .. } = dialog.phase {
            dialog.phase = Phase::Established;
            let response = self.refuse(user, method, refusal);
            return self.sip.respond(self.cx.now, tx, response);
        }
        let Some(dialog) = self.remove_dialog(link) else { return };
        let response = self.refuse(user, Method::Invite, refusal);
        self.sip.reject(self.cx.now, dialog.session, response);
        if let Phase::Calling { implicit_affiliation: Some(party), .. } = dialog.phase {
            self.cancel_affiliation(party);
        }
    }

    /// 10.1.1.3.6, 10.1.2.3.1.4 and 6.3.2.2.10.
    pub(super) fn reinvite(&mut self, link: LinkId, content: &Content) {
        let flow = self.flow_of(link);
        let (Some(dialog), Some(flow)) = (self.state.dialogs.get_mut(&link), flow) else { return };
        let Some(focus) = &dialog.focus else { return };
        let request = headers::as_focus(self.cx, flow, focus, Request::in_dialog(Method::Invite));
        let request = headers::with_content(request, Builder::new().with(&dialog.leg.repeat_offer()), content);
        let id = self.sip.session_request(self.cx.now, dialog.session, request);
        dialog.reinvites.insert(id);
        self.state.reinvites.insert(id, link);
    }

    pub(super) fn reinvite_answered(&mut self, link: LinkId, id: RequestId, response: &Response) {
        if let Some(dialog) = self.state.dialogs.get_mut(&link) {
            dialog.reinvites.remove(&id);
        }
        // A handset that refuses stays in the call as it was, and still hears the emergency.
        if response.is_success() {
            self.adopt_answer(link, response);
        }
    }

    fn adopt_answer<Start>(&mut self, link: LinkId, message: &sip::Message<Start>) {
        if let (Ok(answer), Some(dialog)) = (self.read_answer(message), self.state.dialogs.get_mut(&link)) {
            dialog.leg.adopt_answer(answer);
            self.sync_leg(link);
        }
    }

    /// 6.3.3.1.8, done once the call is up, so that an emergency does not wait two round trips for it.
    pub(super) fn reprioritise(&mut self, link: LinkId, value: &str) {
        self.send_in_dialog(link, Request::in_dialog(Method::Update).with("Resource-Priority", value));
    }

    /// 6.3.3.1.18.
    pub(super) fn send_info(&mut self, link: LinkId, info: &McpttInfo) {
        let request = Request::in_dialog(Method::Info)
            .with("Info-Package", "g.3gpp.mcptt-info")
            .with("Content-Disposition", "Info-Package");
        self.send_in_dialog(link, headers::with_parts(request, Builder::new().with(info)));
    }

    fn send_in_dialog(&mut self, link: LinkId, request: Request) {
        if let Some(dialog) = self.state.dialogs.get(&link) {
            self.sip.session_request(self.cx.now, dialog.session, request);
        }
    }
}
