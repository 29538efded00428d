//! What a MESSAGE brings about beyond itself: an alert or a regroup affiliates, and a lost one shows a silent handset.

use bodies::Builder;
use sip::{Flow, Request, RequestId, Response, TransactionId};

use crate::boundary::{Delivery, ToControlling};
use crate::participating::ParticipatingCx;
use crate::participating::clients::Sender;
use crate::participating::messaging::{Handled, Regrouped};
use crate::redirection::Way;
use crate::refusal::Refusal;

const CLAUSE: &str = "12.1.2.1";

impl ParticipatingCx<'_, '_> {
    /// Returns the response, unless that has to wait for the outcome.
    pub(super) fn handle_message(
        &mut self,
        tx: TransactionId,
        flow: Flow,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        let sender = self.senders().bound(flow, request, CLAUSE)?;
        self.serve_message(tx, sender, request)
            .inspect_err(|why| self.messaging().list_refused_alert(sender, request, why))
    }

    fn serve_message(
        &mut self,
        tx: TransactionId,
        sender: Sender,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        match self.messaging().handle_message(tx, sender, request)? {
            Handled::Answered(response) => return Ok(Some(response)),
            Handled::Forwarded => {}
            Handled::Notification(message) => {
                let implicit_affiliation = self.begin_affiliation(sender.client, &message.party.group, CLAUSE)?;
                self.messaging().forward_to_group(tx, sender, message, implicit_affiliation);
            }
        }
        Ok(None)
    }

    /// 12.1.2.2, 12.1.2.3, 10.1.4.3.2 and 10.1.5.3.2.
    pub(super) fn deliver(&mut self, delivery: &Delivery) {
        if let Some(way) = Way::asked_by(&delivery.content.info) {
            return self.deliver_redirection(way, delivery);
        }
        let mut messaging = self.messaging();
        if messaging.repeats_regroup(delivery) {
            return;
        }
        messaging.deliver_with(delivery, &Builder::new());
        if let Some(regrouped) = messaging.note_regroup(delivery) {
            self.follow_regroup(regrouped);
        }
    }

    /// 11.1.8.3.2 and 11.1.9.3.2. Only the handset that has the call is asked, or each would place a new one.
    fn deliver_redirection(&mut self, way: Way, delivery: &Delivery) {
        let Delivery { user, content, exchange, .. } = delivery;
        match (self.calls().permit_redirection(way, user, &content.info), *exchange) {
            (Ok(client), exchange) => {
                let delivery =
                    Delivery { user: user.clone(), client: Some(client), content: content.clone(), exchange };
                self.messaging().deliver_with(&delivery, &Builder::new());
            }
            (Err(why), Some(exchange)) => self.cx.roles.tell_controlling(ToControlling::Delivered(exchange, Err(why))),
            (Err(_), None) => {}
        }
    }

    pub(super) fn message_answered(&mut self, id: RequestId, response: &Response) {
        if let Some(client) = self.messaging().note_missed_message(id, response) {
            self.calls().fall_silent(client);
        }
        self.messaging().message_answered(id, response);
    }

    fn follow_regroup(&mut self, Regrouped { user, id, is_removed }: Regrouped) {
        for client in self.state.clients.authorised_radios(user).map(|client| client.id).collect::<Vec<_>>() {
            if is_removed {
                let groups = self.state.clients.get(client).into_iter().flat_map(|client| client.groups());
                let kept: Vec<_> = groups.filter(|group| **group != id).cloned().collect();
                self.set_affiliations(client, &kept);
            } else {
                self.add_affiliations(client, [&id]);
            }
        }
    }

    pub(super) fn recall_regroups(&mut self, sender: Sender) {
        for (id, notification) in self.messaging().recall_regroups(sender) {
            self.messaging().deliver_with(&notification, &Builder::new());
            self.add_affiliations(sender.client, [&id]);
        }
    }
}
