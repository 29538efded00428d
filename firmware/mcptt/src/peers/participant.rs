//! A trunk as a place in a call that is controlled here. Behind it is one of a peer's users, or another focus.

use bodies::info::AmbientType;
use bodies::location::Report;
use bodies::{Body, Builder, LocationInfo, McpttInfo, Parts, ResourceLists, SessionType};
use sip::{Method, Request, SessionId};

use super::listening::SILENT_ALERT;
use super::trunk::{Phase, Trunk, TrunksCx};
use super::trust::without_peers_users;
use super::{Role, guest_party};
use crate::adhoc::is_adhoc;
use crate::boundary::{
    CallRequest, ClientId, Content, Invitation, Media, PrivateRequest, RoleDialogId, ToControlling, ToParticipating,
    outside_dialog_to_participating,
};
use crate::context::session_of;
use crate::directory::PeerIndex;
use crate::fleet::users::FarHandset;
use crate::headers;
use crate::id::Id;

/// Between vehicles, the receiver's number for the handset that an INVITE is for.
pub(super) const HANDSET_HEADER: &str = "Talkgate-Handset";

impl TrunksCx<'_, '_> {
    /// 6.3.3.1.2, 10.1.1.4.1.2 and 6.3.4.1.4: invites a peer's user or group.
    pub(crate) fn invite_at(&mut self, peer: PeerIndex, role_dialog: RoleDialogId, invitation: &Invitation) {
        self.send_invitation(peer, None, role_dialog, invitation);
    }

    /// Invites one handset of one of our own users, at another vehicle.
    pub(crate) fn invite_far_handset(&mut self, far: FarHandset, role_dialog: RoleDialogId, invitation: &Invitation) {
        self.send_invitation(PeerIndex::of_vehicle(far.slot), Some(far.number), role_dialog, invitation);
    }

    fn send_invitation(
        &mut self,
        peer: PeerIndex,
        handset: Option<u64>,
        role_dialog: RoleDialogId,
        invitation: &Invitation,
    ) {
        let to = if invitation.to_group { Role::Controlling } else { Role::Terminating };
        let may_key = invitation.content.info.session_type == Some(SessionType::FirstToAnswer);
        let prepared = (self.cx.directory.require_service_with(peer, invitation.service()))
            .and_then(|()| self.links.request_to(self.cx.directory, peer, Method::Invite, Role::Controlling, to, None))
            .and_then(|(flow, request)| {
                Ok((
                    self.new_trunk(
                        peer,
                        flow,
                        role_dialog,
                        Phase::Inviting { offered: invitation.voice.clone(), may_key },
                    )?,
                    request,
                ))
            });
        let (mut trunk, mut request) = match prepared {
            Ok(prepared) => prepared,
            Err(refusal) => return self.cx.roles.tell_controlling(ToControlling::Refused(role_dialog, refusal)),
        };
        trunk.name = invitation.focus.clone().unwrap_or_default();
        let modes =
            [("Answer-Mode", invitation.commencement.asked), ("Priv-Answer-Mode", invitation.commencement.forced)];
        for (name, mode) in modes.into_iter().filter_map(|(name, mode)| Some((name, mode?))) {
            request = request.with(name, headers::mode_name(mode));
        }
        let request = handset.into_iter().fold(request, |request, number| request.with(HANDSET_HEADER, number));
        // 11.1.6.4.1 steps 6 and 7.
        let request = match invitation.content.info.ambient_listening_type {
            Some(AmbientType::RemoteInit) => request.with("Alert-Info", SILENT_ALERT),
            Some(AmbientType::LocalInit) => headers::with_ambient_release(request),
            None => request,
        };
        self.invite(trunk, request, &invitation.content, invitation.floor);
    }

    /// A peer's INVITE for the controlling function, or from a focus for the non-controlling function.
    pub(super) fn participant_for_caller(
        &mut self,
        trunk: &Trunk,
        request: &Request,
        parts: &Parts,
        mut content: Content,
        media: Media,
        from_focus: bool,
    ) {
        // The location in an alert is sent whether or not its user shows where they talk from.
        let position = match content.location.as_deref().map(LocationInfo::parse) {
            Some(Ok(LocationInfo::Report(report))) if !from_focus && content.info.alert_ind != Some(true) => {
                report.coordinate
            }
            _ => None,
        };
        let media = Media { position, ..media };
        let mut party = guest_party(self.cx.directory, trunk.peer, &content.info);
        let is_private = matches!(
            content.info.session_type,
            Some(SessionType::Private | SessionType::FirstToAnswer | SessionType::AmbientListening)
        );
        let named = content.info.request_uri.as_ref().map(Id::new).is_some_and(|it| it.is_adhoc_group());
        let makes_adhoc = is_adhoc(&content.info) && !from_focus && !named && session_of(request.uri()).is_none();

        if makes_adhoc {
            (party.group, content.listed) =
                (self.cx.new_adhoc_group(), crate::adhoc::listed(parts).unwrap_or_default());
        }
        if is_private && !from_focus {
            let targets = without_peers_users(
                self.cx.directory,
                Id::all(&parts.get::<ResourceLists>().ok().flatten().unwrap_or_default().uris),
            );
            let commencement = headers::commencement(request);
            let call =
                PrivateRequest { caller: party.user, client: party.client, targets, commencement, content, media };
            return self.cx.roles.tell_controlling(ToControlling::PrivateCall(trunk.role_dialog, Box::new(call)));
        }
        if from_focus {
            party.client = ClientId::Local(self.cx.ids.serial());
            party.group = Id::or_empty(content.info.request_uri.as_ref());
        }
        let call = CallRequest {
            party,
            session: session_of(request.uri()).map(str::to_owned),
            features: headers::features(request),
            focus: from_focus.then(|| self.cx.directory.peer(trunk.peer).mutual_aid),
            vehicle: trunk.peer.vehicle().filter(|_| from_focus),
            answer_mode: headers::commencement(request).asked.filter(|_| from_focus),
            content,
            media,
        };
        let message = if makes_adhoc { ToControlling::AdhocCall } else { ToControlling::Call };
        self.cx.roles.tell_controlling(message(trunk.role_dialog, Box::new(call)));
    }

    pub(crate) fn participant_from_controlling(&mut self, session: SessionId, message: ToParticipating) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        match message {
            ToParticipating::Progress { progress, warning, session: name, .. } => {
                trunk.name = name;
                trunk.is_focus &= progress != crate::boundary::Progress::Required;
                self.send_progress(session, progress, warning);
            }
            ToParticipating::Accept(_, acceptance) => {
                trunk.name.clone_from(&acceptance.session);
                // A non-controlling function does not answer as a focus (6.3.4.2.2.2).
                trunk.is_focus &= acceptance.info.as_ref().is_none_or(is_adhoc);
                self.send_acceptance(session, &acceptance, false);
            }
            ToParticipating::Refuse(_, refusal) => self.send_refusal(session, &refusal),
            ToParticipating::Reinvite(_, content) => self.send_change(session, Method::Invite, &content, false),
            // 6.3.3.1.8.
            ToParticipating::Reprioritise(_, value) => {
                let content = Content { resource_priority: Some(value), ..Content::default() };
                self.send_change(session, Method::Update, &content, false);
            }
            ToParticipating::Info(_, info) => {
                self.sip.session_request(
                    self.cx.now,
                    session,
                    headers::info_request("g.3gpp.mcptt-info", Builder::new().with(&*info)),
                );
            }
            ToParticipating::Claim(_, claim) => {
                let (info, talker): (McpttInfo, _) = *claim;
                let mut parts = Builder::new().with(&info).with(&talker.request);
                if let coordinate @ Some(_) = talker.position {
                    parts = parts.with(&LocationInfo::Report(Report { coordinate, ..Report::default() }));
                }
                self.sip.session_request(
                    self.cx.now,
                    session,
                    headers::info_request("g.3gpp.mcptt-floor-request", parts),
                );
            }
            ToParticipating::Listening(_, on) => {
                trunk.leg.paused = !on;
                self.sync_leg(session);
            }
            ToParticipating::SubscribeFar(_, group) => {
                let (peer, contact, role_dialog) = (trunk.peer, trunk.far_contact.clone(), trunk.role_dialog);
                self.subscriptions().subscribe_far((peer, contact), group, role_dialog);
            }
            ToParticipating::Release(_, reason) => self.send_bye(session, reason),
            outside_dialog_to_participating!() => {}
        }
    }
}
