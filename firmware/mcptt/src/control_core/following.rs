//! Takes an invitation or a MESSAGE for one of our users to each vehicle where that user has a handset.

use bodies::SessionType;

use super::Dispatch;
use crate::boundary::{ClientId, Delivery, ExchangeId, Invitation, RoleDialogId, ToControlling, ToParticipating};
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

impl Dispatch<'_> {
    /// Returns whether the called user's settings have disposed of a call. The first vehicle that it reaches decides.
    pub(super) fn forwards(&mut self, dialog: RoleDialogId, invitation: &mut Invitation) -> bool {
        let directory = self.cx.directory;
        let is_private = invitation.content.info.session_type == Some(SessionType::Private);
        let user = is_private.then(|| directory.find_user(&invitation.user)).flatten();
        let Some((user, forwarding)) = user.and_then(|it| Some((it, directory.user(it).forwarding.as_ref()?))) else {
            return false;
        };
        if self.peers.trunks.peer_relayed(dialog).is_some_and(|peer| peer.vehicle().is_some()) {
            return false;
        }
        let alias = Some(Id::new(&forwarding.target))
            .filter(|it| forwarding.target_is_alias && directory.peer_of(it).is_none());
        let holders = alias.map(|alias| self.controlling.holders_of_alias(&self.cx, &alias));
        self.participating_cx().apply_forwarding(dialog, invitation, (user, forwarding), holders)
    }

    /// Returns false if the invitation is for the participating function here. What a vehicle has sent always is.
    pub(super) fn invite_elsewhere(&mut self, dialog: RoleDialogId, invitation: &Invitation) -> bool {
        if let Some(client) = invitation.client {
            if client.is_guest() && crate::adhoc::is_adhoc(&invitation.content.info) {
                self.invite_far_client(dialog, client, invitation);
                return true;
            }
            let far = self.cx.fleet.users.invited.remove(&client);
            return far.inspect(|&far| self.peers_cx().trunks().invite_far_handset(far, dialog, invitation)).is_some();
        }
        let Some(user) = self.cx.fleet.own.as_ref().and_then(|_| self.cx.directory.find_user(&invitation.user)) else {
            return false;
        };
        // A group of the fleet's is invited by each vehicle for itself.
        let from = self.peers.trunks.peer_relayed(dialog);
        if from.map_or(invitation.is_to_group_call(), |peer| peer.vehicle().is_some()) {
            return false;
        }
        let info = &invitation.content.info;
        let group = info.associated_group_id.as_ref().or(info.calling_group_id.as_ref()).map(Id::new);
        let group = group.filter(|_| invitation.is_to_group_call() && !crate::adhoc::is_adhoc(info));
        let here = self.participating.handsets_for(user, group.as_ref());
        let far = self.cx.fleet.users.elsewhere.handsets_of(&invitation.user);
        let far = far.filter(|(_, handset)| group.as_ref().is_none_or(|group| handset.groups.contains(group)));
        let far: Vec<_> = far.map(|(far, _)| far).collect();
        if far.is_empty() {
            let Some(refusal) = self.out_of_reach(&invitation.user).filter(|_| here.is_empty()) else { return false };
            self.cx.roles.tell_controlling(ToControlling::Refused(dialog, refusal));
            return true;
        }
        let mut clients = Vec::new();
        for far in far {
            let client = ClientId::Local(self.cx.ids.serial());
            self.cx.fleet.users.invited.insert(client, far);
            clients.push(client);
        }
        // Where only one can be invited, it is the last.
        let (silent, heard): (Vec<_>, Vec<_>) = here.into_iter().partition(|&(_, is_silent)| is_silent);
        clients.splice(..0, silent.into_iter().map(|(client, _)| client));
        clients.extend(heard.into_iter().map(|(client, _)| client));
        self.cx.roles.tell_controlling(ToControlling::Forked(dialog, clients));
        true
    }

    /// The same for a MESSAGE that someone waits for. Each vehicle makes its own notices of a group.
    pub(super) fn deliver_elsewhere(&mut self, delivery: &Delivery) -> bool {
        let is_for_user =
            self.cx.fleet.own.is_some() && delivery.client.is_none() && delivery.content.regroup.is_none();
        let Some(whole) = delivery.exchange.filter(|_| is_for_user) else { return false };
        let Some(user) = self.cx.directory.find_user(&delivery.user) else { return false };
        if self.peers.exchanges.is_from_vehicle(whole) {
            return false;
        }
        let is_here = self.participating.has_radio(user);
        let far = self.cx.fleet.users.elsewhere.handsets_of(&delivery.user);
        let mut places: Vec<_> = far.map(|(far, _)| Some(PeerIndex::of_vehicle(far.slot))).collect();
        places.dedup();
        if places.is_empty() {
            let Some(refusal) = self.out_of_reach(&delivery.user).filter(|_| !is_here) else { return false };
            self.cx.roles.tell_controlling(ToControlling::Delivered(whole, Err(refusal)));
            return true;
        }
        for place in places.into_iter().chain(is_here.then_some(None)) {
            let exchange = ExchangeId(self.cx.ids.serial());
            self.cx.fleet.users.deliveries.add_copy(whole, exchange);
            let (user, content) = (delivery.user.clone(), delivery.content.clone());
            let copy = Delivery { user, client: None, content, exchange: Some(exchange) };
            match place {
                Some(vehicle) => self.peers_cx().messages().deliver_at(vehicle, copy),
                None => self.participating_cx().handle(ToParticipating::Deliver(Box::new(copy))),
            }
        }
        true
    }

    pub(super) fn copy_delivered(&mut self, copy: ExchangeId, outcome: Result<(), Refusal>) {
        if let Some(whole) = self.cx.fleet.users.deliveries.answered(copy, &outcome) {
            self.cx.roles.tell_controlling(ToControlling::Delivered(whole, outcome));
        }
    }

    /// "Not registered" would be untrue of a user who was last at a vehicle that is lost.
    fn out_of_reach(&self, user: &Id) -> Option<Refusal> {
        let (vehicle, _) = self.cx.fleet.users.elsewhere.last_word_of(self.cx.now, user).next()?;
        let cause = format!("{user} was last at {}, which cannot be reached", vehicle.name);
        Some(Refusal::new(480, "RFC 3261 21.4.18", cause).absence(AbsenceReason::Link))
    }
}
