//! A handset goes into service, and out of it (7.3).

use bodies::McpttInfo;
use sip::{Flow, Method, Request, Response};

use crate::boundary::ClientId;
use crate::participating::ParticipatingCx;
use crate::participating::clients::Sender;
use crate::participating::registry::{Admission, SettingsPublication};
use crate::refusal::Refusal;

impl ParticipatingCx<'_, '_> {
    /// 7.3.2.
    pub(super) fn authorise_registration(&mut self, sender: Sender, info: &McpttInfo) {
        match self.authorise(sender, info, "7.3.2") {
            Ok((sender, is_new)) => self.go_into_service(sender, is_new),
            Err(refusal) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Register.as_str(), &refusal),
        }
    }

    /// 7.3.3, 7.3.4 and 7.3.5.
    pub(super) fn publish_settings(&mut self, flow: Flow, request: &Request) -> Result<Response, Refusal> {
        let sender = self.senders().registered(flow, request, "7.3.4")?;
        let Some(SettingsPublication { info, document }) = self.registry().admit_settings(sender, request)? else {
            self.log_off(sender.client, "it logged off");
            return Ok(Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", 0));
        };
        let (sender, is_new) = self.authorise(sender, &info, "7.3.3")?;
        if self.registry().publishes_afresh(sender, request) {
            self.calls().check_dialogs(sender.client, false);
        }
        let response = self.registry().keep_settings(sender, request, document.as_ref());
        if document.is_some() {
            self.state.subscriptions.settings_changed(sender.index);
            self.affiliate_to_configured_groups(sender);
        }
        self.go_into_service(sender, is_new);
        Ok(self.registry().mention_other_devices(sender, response))
    }

    /// Returns the handset, which may prove to be one that is known, and whether the binding is new.
    fn authorise<'s>(
        &mut self,
        sender: Sender<'s>,
        info: &McpttInfo,
        clause: &'static str,
    ) -> Result<(Sender<'s>, bool), Refusal> {
        match self.registry().admit_authorisation(sender, info, clause)? {
            Admission::Now => {}
            Admission::AfterToken => return Ok((sender, false)),
            Admission::InPlaceOf(former) if self.hand_registration_to(former, sender.client) => {
                return Ok((Sender { client: former, ..sender }, true));
            }
            Admission::InPlaceOf(former) => {
                self.log_off(former, "it has restarted");
                self.state.clients.get_mut(former).into_iter().for_each(|client| client.data = Default::default());
            }
        }
        Ok((sender, self.registry().authorise(sender.client, info)))
    }

    /// What follows when an authorised handset is heard from. It may have missed an invitation (10.1.1.4.6).
    pub(super) fn go_into_service(&mut self, sender: Sender, is_new: bool) {
        if is_new && !sender.client.is_console() {
            self.affiliate_to_configured_groups(sender);
            self.begin_reports(sender.client, sender.index);
            self.recall_regroups(sender);
            self.cx.give_awaited_all_clears(sender.id, sender.client);
        }
        self.state.clients.report_reachable(self.cx, sender.client);
    }

    /// 7.3.5: removes a handset's binding, and with it its settings, calls, affiliations and subscriptions.
    pub(super) fn log_off(&mut self, id: ClientId, reason: &str) {
        if let Some(client) = self.state.clients.get(id).filter(|client| client.reach.is_silent)
            && let Some(since) = client.reach.missed_from
        {
            self.cx.alerts.all_clears.await_sign_on(self.cx.directory.user_id(client.user), since);
        }
        self.end_reports(id);
        self.presence().keep_affiliations(id, &[]);
        self.registry().unbind(id, reason);
        self.calls().cut_dialogs_of(id, &Refusal::new(404, "10.1.1.3.2", "the handset has logged off"));
        self.presence().logged_off(id);
    }
}
