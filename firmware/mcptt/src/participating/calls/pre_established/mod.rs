//! Pre-established sessions (clause 8): a dialog that is set up ahead of any call, so that a call needs no INVITE.

mod call_control;
mod refer;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bodies::sdp::{self, Ice};
use bodies::{Builder, Sdp};
use contract::{Command, LegId, Stream};
use sip::{Flow, Request, RequestId, Response, SessionId};
use wire::call_control::{MediaStreams, ReasonCode};

pub(in crate::participating) use self::call_control::kind;
use super::CallsCx;
use super::changes::stand_in_for_offer;
use super::dialog::{HandsetDialog, HandsetDialogs};
use crate::boundary::{Invitation, Media, RoleDialogId};
use crate::context::{SESSION_PREFIX, session_of};
use crate::headers;
use crate::participating::clients::Client;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const MAX_PER_CLIENT: usize = 8;

/// How long a handset has to end a session that it has let another replace.
const REPLACED_GRACE: Duration = Duration::from_secs(32);

/// What makes a dialog pre-established.
pub(in crate::participating) struct PreEstablishedState {
    /// The user part of the URI that identifies the session.
    pub(super) name: String,
    pub(super) control: floor::PreEstablished,
    /// Every call by REFER asks for the floor, unless it says otherwise (6.4).
    pub(super) implicit_request: bool,
    /// What its call's Connect names, if the call has no floor control.
    streams: Option<MediaStreams>,
    /// Of the last Acknowledge.
    last_reason: Option<ReasonCode>,
    /// The INFO whose response a Disconnect waits for (11.1.6.3.2.3).
    release_info: Option<RequestId>,
    /// The handset has not acknowledged the end of its last call, and may think that it is still in it.
    pub(super) owes_acknowledge: bool,
    /// A Connect went unanswered, so calls go by SIP until a packet comes on the leg or the session passes a check.
    is_in_doubt: bool,
    /// The re-INVITE that rang for its last call, if that was given up.
    given_up: Option<RequestId>,
    /// The session of its last Disconnect, and until when a copy of that may be under way.
    disconnected: Option<(String, Instant)>,
    /// The call that came back from storage, until the handset has been sent its Connect again.
    pub(super) restored: Option<RoleDialogId>,
}

impl HandsetDialogs {
    /// Whether a pre-established dialog has no call and has not lent its leg.
    pub(super) fn is_unused(&self, session: SessionId) -> bool {
        self.get(session).is_some_and(|dialog| {
            let awaits_nothing =
                dialog.pre_established.as_ref().is_some_and(|pre_established| pre_established.release_info.is_none());
            awaits_nothing && dialog.call.is_none() && self.of_leg(dialog.leg.id) == Some(session)
        })
    }

    /// The handset's session that a Request-URI names.
    pub(in crate::participating) fn named_session(&self, client: &Client, request: &Request) -> Option<SessionId> {
        let name = session_of(request.uri())?;
        let is_named = |dialog: &HandsetDialog| {
            dialog.pre_established.as_ref().is_some_and(|pre_established| pre_established.name == name)
        };
        client.dialogs.iter().copied().find(|&session| self.get(session).is_some_and(is_named))
    }

    /// 6.3.2.2.5.1 step 1: the newest pre-established session that is not in use and whose media suit the call.
    pub(super) fn free_pre_established(
        &self,
        now: Instant,
        client: &Client,
        invitation: &Invitation,
    ) -> Option<SessionId> {
        let suits = |dialog: &HandsetDialog| {
            // A late Disconnect would end the new part in the same call, and the gateway would not know.
            let may_cross =
                |(focus, until): &(String, Instant)| invitation.focus.as_ref() == Some(focus) && now < *until;
            let is_free = dialog.pre_established.as_ref().is_some_and(|pre_established| {
                pre_established.control.is_free()
                    && !pre_established.is_in_doubt
                    && !pre_established.disconnected.as_ref().is_some_and(may_cross)
            }) && dialog.check.is_none();
            let own = dialog.leg.last_remote().map(|remote| dialog.leg.media(&remote));
            is_free && own.is_some_and(|own| carries(&own, invitation))
        };
        let mut sessions = client.dialogs.iter().copied().rev();
        sessions.find(|&session| self.is_unused(session) && self.get(session).is_some_and(suits))
    }
}

impl CallsCx<'_, '_> {
    /// 8.2.2. The gateway is its own SIP core, so there is no resource sharing to check for.
    pub(super) fn pre_establish(&mut self, session: SessionId, flow: Flow, request: &Request) -> Result<(), Refusal> {
        const CLAUSE: &str = "8.2.2";
        let not_allowed = |cause: &str| Refusal::new(403, CLAUSE, cause).warning(Warning::FUNCTION_NOT_ALLOWED);
        let sender = self.senders().bound(flow, request, CLAUSE).map_err(|_| not_allowed("user authorisation"))?;
        let is_pre_established =
            |session: &SessionId| self.dialogs.get(*session).is_some_and(|dialog| dialog.pre_established.is_some());
        let earlier: Vec<_> = self.dialogs_of(sender.client).into_iter().filter(is_pre_established).collect();
        // Few handsets want two, so it has probably lost the others.
        earlier
            .iter()
            .for_each(|&earlier| self.on_dialog(Some(earlier), |me, earlier| me.check_dialog(earlier, false)));
        require(earlier.len() < MAX_PER_CLIENT, || {
            not_allowed("local policy: the handset has too many pre-established sessions")
        })?;
        let offer = self.read_pre_established_offer(request, CLAUSE)?;
        let mut dialog = HandsetDialog::new(sender.client, sender.index, self.take_leg(sender.client, false, CLAUSE)?);
        let name = format!("{SESSION_PREFIX}pre-{}", self.cx.ids.token());
        dialog.pre_established = Some(self.new_pre_established(name, false));
        self.add_dialog(session, dialog);
        if let Some(response) = self.answer_pre_established_offer(session, offer) {
            self.sip.accept(self.cx.now, session, response);
        }
        Ok(())
    }

    pub(super) fn new_pre_established(&mut self, name: String, implicit_request: bool) -> Box<PreEstablishedState> {
        let control = floor::PreEstablished::new(self.cx.ids.random(), self.cx.directory.config.floor_timers);
        Box::new(PreEstablishedState {
            name,
            control,
            implicit_request,
            streams: None,
            last_reason: None,
            release_info: None,
            owes_acknowledge: false,
            is_in_doubt: false,
            given_up: None,
            disconnected: None,
            restored: None,
        })
    }

    /// 8.3.2.1.
    pub(super) fn modify_pre_established(
        &mut self,
        session: SessionId,
        request: &Request,
    ) -> Result<Response, Refusal> {
        let offer = match self
            .dialogs
            .get(session)
            .and_then(|dialog| dialog.leg.last_remote())
            .filter(|_| request.body().is_empty())
        {
            Some(unchanged) => self.with_implicit_request(session, stand_in_for_offer(unchanged, request)),
            None => self.read_pre_established_offer(request, "8.3.2.1")?,
        };
        self.answer_pre_established_offer(session, offer)
            .ok_or_else(|| Refusal::new(481, "8.3.2.1", "the session has ended"))
    }

    fn read_pre_established_offer(&self, request: &Request, clause: &'static str) -> Result<Sdp, Refusal> {
        let offer = crate::leg::read_offer(&self.cx.directory.config, &headers::parts(request)?, clause)?;
        require(offer.floor.is_some(), || {
            Refusal::new(488, clause, "the session needs a media plane control channel")
        })?;
        Ok(offer)
    }

    /// A description of the handset's, with the implicit request that the session was set up with.
    fn with_implicit_request(&self, session: SessionId, mut description: Sdp) -> Sdp {
        let pre_established = self.dialogs.get(session).and_then(|dialog| dialog.pre_established.as_ref());
        if let Some(floor) = &mut description.floor {
            floor.implicit_request = pre_established.is_some_and(|pre_established| pre_established.implicit_request);
        }
        description
    }

    /// 6.3.2.1.2.2. Each call's floor limits the priority again, to what the user has in that group.
    fn answer_pre_established_offer(&mut self, session: SessionId, mut offer: Sdp) -> Option<Response> {
        let (directory, flow) = (self.cx.directory, self.flow_of(session)?);
        let dialog = self.dialogs.get_mut(session)?;
        let asked = offer.floor?;
        let pre_established = dialog.pre_established.as_mut()?;
        (pre_established.implicit_request, pre_established.is_in_doubt) = (asked.implicit_request, false);
        let restarts = offer.ice.as_ref().map(|ice| &ice.ufrag) != dialog.leg.remote_ice_ufrag();
        if restarts {
            let password = self.cx.ids.token() + &self.cx.ids.token();
            dialog.leg.ice = offer.ice.as_ref().map(|_| Ice { ufrag: self.cx.ids.token(), password, lite: true });
        }
        offer.speech.formats.truncate(1);
        let voice = dialog.leg.media(&offer).voice;
        let floor_ssrc = asked.floor_ssrc.map(|_| dialog.leg.floor_ssrc());
        let floor = sdp::Floor { granted: false, ssrc: None, floor_ssrc, ..asked };
        let answer = dialog.leg.answer(&directory.config, &offer, &voice, Some(floor));
        dialog.leg.adopt(offer, &voice);
        let response =
            headers::as_focus(self.cx, flow, dialog.contact_name()?, headers::asserted(directory, Response::new(200)));
        self.sync_leg(session);
        Some(headers::with_parts(response, Builder::new().with(&answer)))
    }

    /// 8.2.2 step 12: answers an ICE connectivity check, and sends to the address that the handset nominates.
    pub(in crate::participating) fn check_connectivity(
        &mut self,
        leg: LegId,
        stream: Stream,
        from: SocketAddr,
        packet: &[u8],
    ) {
        let dialogs = &mut *self.dialogs;
        let Some(dialog) = dialogs.of_leg(leg).and_then(|session| dialogs.get_mut(session)) else { return };
        let Some(ice) = &dialog.leg.ice else { return };
        let Some(reply) = ice::Agent::new(&ice.ufrag, &ice.password).answer(packet, from) else { return };
        if let Some(nomination) = dialog.leg.checked(self.cx.now, stream, from, &reply) {
            self.cx.fast_path.send(nomination);
        }
        self.cx.fast_path.send(Command::SendStun { leg, stream, to: from, packet: reply.packet });
    }

    pub(super) fn trust_pre_established(&mut self, session: SessionId) {
        let is_in_doubt = |dialog: &HandsetDialog| {
            dialog.pre_established.as_ref().is_some_and(|pre_established| pre_established.is_in_doubt)
        };
        if self.dialogs.get(session).is_some_and(is_in_doubt) {
            let pre_established = self.dialogs.get_mut(session).and_then(|dialog| dialog.pre_established.as_mut());
            pre_established.into_iter().for_each(|pre_established| pre_established.is_in_doubt = false);
        }
    }

    /// The handset has accepted an INVITE with Replaces, and is to end the session that it replaces.
    pub(super) fn retire_replaced(&mut self, session: SessionId) {
        let replaced = self.dialogs.get_mut(session).and_then(|dialog| dialog.replaces.take());
        self.on_dialog(replaced, |me, replaced| {
            if let Some(dialog) = me.dialogs.get_mut(replaced) {
                dialog.expires = Some(me.cx.now + REPLACED_GRACE);
            }
        });
    }

    /// 8.4.2.2.
    pub(in crate::participating) fn release_pre_established_sessions(&mut self) {
        for session in self.dialogs.sessions() {
            self.cut_dialog(session, Refusal::new(503, "8.4.2.2", "the gateway is stopping"));
        }
    }
}

/// Whether a leg negotiated as `own` can take a call.
fn carries(own: &Media, invitation: &Invitation) -> bool {
    let call = &invitation.voice;
    let fits = |format: &sdp::Format| {
        let mut formats = own.voice.formats.iter();
        formats.any(|own| own.packing == format.packing && (!call.protected || own.payload_type == format.payload_type))
    };
    // A handset that overlooked a key or Media Streams would accept the Connect, and then be deaf or mute.
    let reads_all_fields = own.compatibility == floor::Profile::Standard && !invitation.is_to_group_call();
    let takes_key = |key: &str| reads_all_fields && call_control::key_for_connect(key).is_some();
    (own.floor.is_some() == invitation.floor.is_some() || (own.floor.is_some() && reads_all_fields))
        && own.voice.profile == call.profile
        && call.key_mgmt.as_deref().is_none_or(takes_key)
        && call.formats.iter().any(fits)
}
