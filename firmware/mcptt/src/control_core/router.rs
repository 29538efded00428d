//! Decides where each message goes: to a local role, to a peer, or back into this box by a hairpin.
//!
//! No match here has a wildcard arm, so a new message does not compile until it has been given a route.

#![deny(clippy::wildcard_enum_match_arm)]

use bodies::info::ReleaseReason;
use contract::Event;
use sip::{Flow, Uri};

use super::Dispatch;
use crate::boundary::{RoleDialogId, ToControlling, ToParticipating, Topic};
use crate::controlling::FloorInput;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::peers::{Question, is_for_a_server};

impl Dispatch<'_> {
    pub(super) fn route_fast_path(&mut self, event: Event) {
        match event {
            Event::Floor { leg, message } if self.peers.trunks.relays(leg) => {
                self.peers_cx().trunks().forward_floor(leg, message)
            }
            Event::Floor { leg, message } if self.controlling.has_leg(leg) => {
                let kind = message.kind;
                self.controlling.handle_floor(&mut self.cx, leg, FloorInput::Message(message));
                if self.roll_calls.is_busy() {
                    self.roll_call_cx().floor_message_served(leg, kind);
                }
            }
            Event::Floor { leg, message } => self.participating_cx().answer_stray_floor(leg, &message),
            Event::Voice { leg } => {
                self.peers_cx().trunks().note_voice(leg);
                self.controlling.handle_floor(&mut self.cx, leg, FloorInput::Voice);
            }
            Event::Sip { from, message } => self.receive(Flow::udp(from), &message),
            Event::CallControl { leg, reason } => self.participating_cx().acknowledged(leg, reason),
            Event::Stun { leg, stream, from, packet } => match self.peers.checked_on(leg) {
                Some(peer) => self.peers_cx().pinged(peer, leg, stream, from, &packet),
                None => self.participating_cx().check_connectivity(leg, stream, from, &packet),
            },
            Event::Verified { leg, place } => self.cx.fast_path.keys.note_verified(leg, place),
            Event::Heard { leg } => self.participating_cx().heard_on_leg(leg),
            Event::PortTaken { leg } => {
                self.retire_leg(leg);
                self.peers_cx().abandon_check_leg(leg);
            }
        }
    }

    pub(super) fn route_sip(&mut self, event: sip::Event) {
        use sip::Event as E;
        if let E::Screen { flow, request, dialog: None } = &event
            && let Some(question) = Question::of(request)
        {
            return self.peers_cx().answer_probe(*flow, request, &question);
        }
        if self.cx.directory.config.keys.is_some()
            && let E::Screen { flow, request, dialog } = event
        {
            let screen = self.screen_peers_keys(flow, request).map(|request| E::Screen { flow, request, dialog });
            return screen.into_iter().for_each(|event| self.participating_cx().handle_sip(event));
        }
        if let E::Response { id, response } = &event
            && self.peers.is_probe(*id)
        {
            let has_dropped_us = self.peers_cx().probe_answered(*id, response);
            return has_dropped_us.into_iter().for_each(|peer| self.controlling.leave_regroups_of(&mut self.cx, peer));
        }
        if let E::Invite { flow, request, .. } = &event {
            self.make_room_for_call(*flow, request);
        }
        if let E::Invite { flow, request, .. } | E::Request { flow, request, .. } = &event {
            self.peers_cx().note_requester(*flow, request);
        }
        if let E::Request { tx, flow, request } = &event
            && crate::messages::is_short_message(request)
        {
            return self.messages_cx().handle_request(*tx, *flow, request);
        }
        if let E::Response { id, response } = &event
            && self.messages.awaits(*id)
        {
            return self.messages_cx().handle_response(*id, response);
        }
        let concerns_peer = match &event {
            E::Invite { flow, request, .. } | E::Request { flow, request, .. } | E::Subscribe { flow, request, .. } => {
                is_for_a_server(self.cx.directory, *flow, request)
            }
            E::Response { id, .. } => self.peers.awaits(*id),
            E::Notified { subscription, .. } | E::SubscriptionEnded { subscription, .. } => {
                self.peers.has_subscription(*subscription) || self.peers.aliases.has(*subscription)
            }
            E::Progress { session, .. }
            | E::Answered { session, .. }
            | E::Confirmed { session, .. }
            | E::Refreshed { session, .. }
            | E::SessionRequest { session, .. }
            | E::Ended { session, .. } => self.peers.trunks.has(*session),
            E::Screen { .. } | E::RequestProgress { .. } | E::Closed { .. } | E::AnsweredLate { .. } => false,
        };
        if concerns_peer { self.peers_cx().handle_sip(event) } else { self.participating_cx().handle_sip(event) }
    }

    /// What watches messages on their way to the controlling function. `None` if one has kept the message.
    #[inline(always)]
    fn offer_to_services(&mut self, message: ToControlling) -> Option<ToControlling> {
        use ToControlling as M;
        let message = self.await_holders(message)?;
        if let M::Left { role_dialog, .. } | M::Lost(role_dialog, _) = message {
            self.peers.aliases.abandon_lookup(role_dialog);
        }
        if let M::Call(_, request) = &message {
            self.make_room_for_relay(request);
            if self.roll_calls.is_busy() {
                self.roll_call_cx().call_requested(request);
            }
        }
        if self.participating.may_forward_calls() {
            let is_relayed = matches!(message, M::Forked(dialog, _) if self.peers.trunks.relay_of(dialog).is_some());
            if self.participating_cx().keeps_for_forwarding(&message, is_relayed) {
                return None;
            }
        }
        Some(message)
    }

    /// What a peer asks is passed on only from another vehicle to a peer of the site file's, so requests cannot circle.
    pub(super) fn route_to_controlling(&mut self, message: ToControlling) {
        use ToControlling as M;
        let directory = self.cx.directory;
        let is_far = |id: &Id| directory.peer_of(id).is_some();
        let Some(message) = self.offer_to_services(message) else { return };
        match message {
            M::Forked(dialog, _)
            | M::Progress(dialog, ..)
            | M::Warned(dialog, _)
            | M::Named(dialog, _)
            | M::Answered(dialog, _)
            | M::Refused(dialog, _)
            | M::Confirmed(dialog)
            | M::Update(dialog, _)
            | M::Lost(dialog, _)
            | M::ReleaseForAll(dialog)
            | M::Left { role_dialog: dialog, .. } => match self.peers.trunks.relay_of(dialog) {
                Some(trunk) => self.peers_cx().trunks().relay_from_handset(trunk, message),
                None => self.controlling.handle(&mut self.cx, message),
            },
            M::Affiliate(party) | M::Reachable { party, .. } if is_far(&party.group) => {
                self.peers_cx().affiliations().publish(party, true)
            }
            M::Deaffiliate(party) if is_far(&party.group) => self.peers_cx().affiliations().publish(party, false),
            M::Affiliate(party) if self.participating.is_checking(directory, &party) => {
                self.controlling.affiliate_to_check(&mut self.cx, party)
            }
            M::Call(dialog, request) if self.peers.trunks.participant_of(dialog).is_none() => {
                self.end_peers_listening_to(&request.party.user);
                match self.far_target(request.session.as_deref(), Some(&request.party.group)) {
                    Some(target) => self.peers_cx().trunks().relay_call(dialog, *request, target),
                    None => self.controlling.handle(&mut self.cx, M::Call(dialog, request)),
                }
            }
            M::Call(dialog, request) => {
                let from = self.peers.trunks.peer_participating(dialog);
                let target = self.far_target(request.session.as_deref(), Some(&request.party.group));
                match target.filter(|&(to, _)| request.focus.is_none() && from.is_some_and(|it| it.leads_on_to(to))) {
                    Some(target) => self.peers_cx().trunks().relay_call(dialog, *request, target),
                    None => self.controlling.handle(&mut self.cx, M::Call(dialog, request)),
                }
            }
            M::SearchFromPeer(exchange, peer, content) => self.take_search_message(exchange, peer, &content),
            M::SearchToPeer(exchange, peer, content) => {
                self.peers_cx().messages().send_about_search(exchange, peer, &content)
            }
            M::AdhocCall(dialog, request) => {
                self.end_peers_listening_to(&request.party.user);
                self.place_adhoc_call(dialog, *request);
            }
            M::PrivateCall(_, ref request) => {
                self.end_peers_listening_to(&request.caller);
                self.controlling.handle(&mut self.cx, message);
            }
            M::ActivateAlias { user, alias, take_over } if directory.owner_of_alias(&alias).is_some() => {
                self.peers_cx().aliases().activate(user, alias, take_over)
            }
            M::DeactivateAlias { user, alias } if directory.owner_of_alias(&alias).is_some() => {
                self.peers_cx().aliases().deactivate(user, alias)
            }
            M::Alias(request) => self.route_alias_request(*request),
            M::PeerUp(ref domain) => {
                self.repeat_bindings(domain);
                self.tell_watchers_where(None, |_| true);
                self.controlling.handle(&mut self.cx, message);
            }
            M::Message(exchange, message) if is_far(&message.party.group) => {
                self.peers_cx().messages().send_group_message(exchange, *message)
            }
            M::Message(exchange, message) if message.content.info.adhoc_alert_ind.is_some() => {
                self.handle_adhoc_alert(exchange, &message)
            }
            M::Regroup(exchange, content)
                if content.regroup.as_ref().is_some_and(|regroup| is_far(&Id::new(&regroup.uri))) =>
            {
                self.peers_cx().messages().send_regroup_request(exchange, &content)
            }
            M::Constituents { exchange, domain, content } if directory.peer_in(&domain).is_some() => {
                self.peers_cx().messages().send_to_constituents(exchange, &domain, &content)
            }
            M::AlertRelay(content)
                if content.info.request_uri.as_deref().is_some_and(|group| is_far(&Id::new(group))) =>
            {
                self.peers_cx().messages().relay_alert(&content)
            }
            M::Delivered(copy, outcome) if self.cx.fleet.users.deliveries.is_copy(copy) => {
                self.copy_delivered(copy, outcome)
            }
            M::Delivered(exchange, outcome) | M::ConstituentsAnswered(exchange, outcome)
                if self.peers.exchanges.is_from_peer(exchange) =>
            {
                self.peers_cx().messages().answer_message(exchange, outcome)
            }
            M::Subscribe { role_subscription, user, topic } => {
                let (session, group) = match &topic {
                    Topic::Conference { session } => (Some(session.as_str()), None),
                    Topic::GroupData { group } | Topic::Affiliation { group } => (None, Some(group.clone())),
                    Topic::Aliases { of } => (None, Some(of.clone())),
                };
                let from = self.peers.subscriptions.peer_served(role_subscription);
                let target = self.far_target(session, group.as_ref());
                match target.filter(|&(to, _)| from.is_none_or(|from| from.leads_on_to(to))) {
                    Some(target) => {
                        self.peers_cx().subscriptions().subscribe_for_handset(role_subscription, user, &topic, target)
                    }
                    None => self.controlling.handle(&mut self.cx, M::Subscribe { role_subscription, user, topic }),
                }
            }
            M::Unsubscribe(role_subscription) if self.peers.subscriptions.relays(role_subscription) => {
                self.peers_cx().subscriptions().unsubscribe_handset(role_subscription)
            }
            M::Affiliate(_)
            | M::Deaffiliate(_)
            | M::Reachable { .. }
            | M::Resume(..)
            | M::Message(..)
            | M::PrivateMessage(..)
            | M::ActivateAlias { .. }
            | M::DeactivateAlias { .. }
            | M::Delivered(..)
            | M::Unsubscribe(_)
            | M::Claim(..)
            | M::FarRoster(..)
            | M::Regroup(..)
            | M::Constituents { .. }
            | M::ConstituentsAnswered(..)
            | M::AlertRelay(_)
            | M::Busy(..)
            | M::RepeatRemovals(_)
            | M::RegroupsRepeated(..) => self.controlling.handle(&mut self.cx, message),
        }
    }

    pub(super) fn route_to_participating(&mut self, message: ToParticipating) {
        use ToParticipating as M;
        let directory = self.cx.directory;
        if let M::Release(dialog, _) = message {
            self.participating_cx().stop_awaiting_answer(dialog);
        }
        match message {
            M::Progress { role_dialog: dialog, .. }
            | M::Accept(dialog, _)
            | M::Refuse(dialog, _)
            | M::Reinvite(dialog, _)
            | M::Reprioritise(dialog, _)
            | M::Info(dialog, _)
            | M::Listening(dialog, _)
            | M::Claim(dialog, _)
            | M::SubscribeFar(dialog, _)
            | M::Release(dialog, _) => self.route_in_dialog(dialog, message),
            M::Invite(dialog, mut invitation) => {
                if self.forwards(dialog, &mut invitation) {
                    return;
                }
                self.make_room_for_invitation(&invitation);
                match invitation.vehicle.map(PeerIndex::of_vehicle).or_else(|| directory.peer_of(&invitation.user)) {
                    None if self.invite_elsewhere(dialog, &invitation) => {}
                    None if invitation.to_group => self.hairpins.invite(&mut self.cx, dialog, *invitation),
                    Some(peer) if self.peers.trunks.peer_relayed(dialog).is_none_or(|from| from.leads_on_to(peer)) => {
                        self.peers_cx().trunks().invite_at(peer, dialog, &invitation)
                    }
                    Some(_) | None => {
                        self.peers_cx().trunks().disturb_called(dialog, &invitation);
                        self.participating_cx().handle(M::Invite(dialog, invitation));
                    }
                }
            }
            M::Deliver(delivery) => match directory.peer_of(&delivery.user) {
                Some(peer) => self.peers_cx().messages().deliver_at(peer, *delivery),
                None if self.deliver_elsewhere(&delivery) => {}
                None => self.participating_cx().handle(M::Deliver(delivery)),
            },
            M::Affiliation(party, outcome) if party.client.is_guest() => {
                self.peers_cx().affiliations().answer_publication(&party, outcome)
            }
            M::Alias { user, alias, outcome } => self.alias_decided(user, alias, outcome),
            M::Outcome(step, outcome) if self.controlling.bindings.pending.contains_key(&step) => {
                self.binding_answered(step, outcome)
            }
            M::Outcome(exchange, outcome) if self.peers.exchanges.is_from_peer(exchange) => {
                self.peers_cx().messages().answer_message(exchange, outcome)
            }
            M::Notify(id, notice) if self.hairpins.has_subscription(id) => {
                self.hairpins.notify(&mut self.cx, id, *notice)
            }
            M::Notify(id, notice) if self.peers.subscriptions.serves(id) => {
                self.peers_cx().subscriptions().notify_peer(id, *notice)
            }
            M::EndSubscription(id, _) if self.hairpins.has_subscription(id) => self.hairpins.end_subscription(id),
            M::EndSubscription(id, refusal) if self.peers.subscriptions.serves(id) => {
                self.peers_cx().subscriptions().end_peers_subscription(id, refusal)
            }
            M::Affiliation(..) | M::Outcome(..) | M::Notify(..) | M::EndSubscription(..) => {
                self.participating_cx().handle(message)
            }
        }
    }

    fn route_in_dialog(&mut self, dialog: RoleDialogId, message: ToParticipating) {
        if self.hairpins.has_role_dialog(dialog) {
            self.hairpins.reflect(&mut self.cx, dialog, message);
        } else if let Some(trunk) = self.peers.trunks.participant_of(dialog) {
            self.peers_cx().trunks().participant_from_controlling(trunk, message);
        } else {
            self.participating_cx().handle(message);
        }
    }

    /// Where a call goes if a peer controls it: to the session that it rejoins, or else to the group's server.
    fn far_target(&self, session: Option<&str>, group: Option<&Id>) -> Option<(PeerIndex, Option<Uri>)> {
        match session {
            Some(name) => self.peers.trunks.far_session(name).map(|(peer, uri)| (peer, Some(uri))),
            None => {
                let vehicle = || self.cx.fleet.vehicle_with(group?).map(PeerIndex::of_vehicle);
                Some((self.cx.directory.peer_of(group?).or_else(vehicle)?, None))
            }
        }
    }

    /// 11.1.6.4.3: a user who makes a call is no longer listened to.
    fn end_peers_listening_to(&mut self, caller: &Id) {
        self.peers_cx().trunks().stop_listening_to(caller, ReleaseReason::CallByListenedTo, None);
    }
}
