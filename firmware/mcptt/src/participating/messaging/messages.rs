//! MESSAGE from and to handsets: emergency notifications (12.1.2), requests to another user's handset (10.1.4.3,
//! 10.1.5.3, 11.1.5.3, 11.1.7.3) and recommended affiliations (9.2.2.2.8).

use std::collections::BTreeMap;

use bodies::info::{RequestType, ResponseType};
use bodies::redirection::ForwardingReason;
use bodies::{AffiliationCommand, Builder, McpttInfo, Parts, Regroup, ResourceLists};
use sip::{Method, Request, RequestId, Response, TransactionId};

use super::MessagingCx;
use crate::alerts::CallForHelp;
use crate::boundary::{
    AliasBinding, AliasRequest, ClientId, Content, Delivery, ExchangeId, GroupMessage, Lane, Party, PrivateMessage,
    ToControlling,
};
use crate::config::Right;
use crate::directory::UserIndex;
use crate::headers;
use crate::id::Id;
use crate::names::Reader;
use crate::participating::clients::Sender;
use crate::participating::content::read_content;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// Each entry holds a SIP transaction, and so is bounded with those.
#[derive(Default)]
pub(in crate::participating) struct Exchanges {
    /// Handsets' MESSAGEs that await an outcome.
    received: BTreeMap<ExchangeId, Received>,
    /// Our MESSAGEs, each with its handset and any exchange that awaits its outcome.
    sent: BTreeMap<RequestId, (ClientId, Option<ExchangeId>)>,
    /// For each of those exchanges, how many handsets have yet to answer.
    unanswered: BTreeMap<ExchangeId, usize>,
}

struct Received {
    tx: TransactionId,
    user: UserIndex,
    implicit_affiliation: Option<Party>,
    help: Option<Box<CallForHelp>>,
    /// False when it goes straight to another handset that this gateway serves.
    via_controlling: bool,
}

impl Received {
    fn new(tx: TransactionId, sender: Sender) -> Self {
        Self { tx, user: sender.index, implicit_affiliation: None, help: None, via_controlling: true }
    }
}

/// What has become of a handset's MESSAGE.
pub(in crate::participating) enum Handled {
    Answered(Response),
    /// Its response waits for the outcome.
    Forwarded,
    /// An emergency notification, to be forwarded once its sender is affiliated to the group.
    Notification(Box<GroupMessage>),
}

impl MessagingCx<'_, '_> {
    pub(in crate::participating) fn handle_message(
        &mut self,
        tx: TransactionId,
        sender: Sender,
        request: &Request,
    ) -> Result<Handled, Refusal> {
        let parts = headers::parts(request)?;
        let content = read_content(self.cx, self.clients, self.aliases, sender, request, &parts)?;
        let info = &content.info;
        let selects = is_one_of(info, &[RequestType::GroupSelectionChange], &[ResponseType::GroupSelectionChange]);
        let initiates =
            is_one_of(info, &[RequestType::RemotelyInitiatedGroupCall], &[ResponseType::RemotelyInitiatedGroupCall]);
        if let Some(regroup) = parts.get::<Regroup>()? {
            let exchange = self.open_exchange(Received::new(tx, sender));
            self.request_regroup(
                exchange,
                sender,
                Content { regroup: Some(Box::new(regroup)), location: None, ..content },
            );
        } else if selects || initiates {
            let clause = if selects { "10.1.4.3.1" } else { "10.1.5.3.1" };
            self.cx.require_capacity(Lane::Ordinary, clause)?;
            let target = remote_target(sender, info, &parts, clause)?;
            let message = self.read_group_message(sender, request, content, Some(target), clause)?;
            self.forward_to_group(tx, sender, message, None);
        } else if is_about_private_call(info) {
            self.forward_private_message(tx, sender, request, &parts, content.info)?;
        } else if info.request_type == Some(RequestType::FunctionalAliasGroupBinding) {
            self.cx.require_capacity(Lane::Ordinary, "9A.4.2.2.2")?;
            sender.require_right(Right::FunctionalAliasBindingWithGroup, Warning::MAY_NOT_BIND, "9A.4.2.2.2")?;
            let groups = Id::all(&parts.get::<ResourceLists>().ok().flatten().unwrap_or_default().uris);
            let binding = AliasBinding::read(sender.id.clone(), info, groups)?;
            let exchange = self.open_exchange(Received::new(tx, sender));
            self.cx.roles.tell_controlling(AliasRequest::Bind(exchange, binding).into());
        } else if info.request_type.is_some() || info.response_type.is_some() {
            let cause = "local policy: this kind of request is not served";
            return Err(Refusal::new(403, "6.3.1", cause).warning(Warning::FUNCTION_NOT_ALLOWED));
        } else if let Some(command) = parts.get::<AffiliationCommand>()? {
            self.recommend_affiliation(tx, sender, info, &command)?;
        } else if info.adhoc_alert_ind.is_some() {
            // 12.1A.2.1. A new alert has no group yet, and none affiliates its sender.
            self.cx.require_capacity(Lane::Notices, "12.1A.2.1")?;
            let named = info.request_uri.as_ref().filter(|_| info.adhoc_alert_ind == Some(false));
            let party = self.clients.party(sender, &Id::or_empty(named));
            let message = GroupMessage { party, features: headers::features(request), target: None, content };
            self.forward_to_group(tx, sender, Box::new(message), None);
        } else if info.alert_ind.is_some() || info.emergency_ind.is_some() {
            self.cx.require_capacity(Lane::Notices, "12.1.2.1")?;
            return self.read_group_message(sender, request, content, None, "12.1.2.1").map(Handled::Notification);
        } else {
            return self.clients.report_location(self.cx, sender, request).map(Handled::Answered);
        }
        Ok(Handled::Forwarded)
    }

    /// A MESSAGE is refused here, which may have raised an alert.
    pub(in crate::participating) fn list_refused_alert(&mut self, sender: Sender, request: &Request, why: &Refusal) {
        let Ok(info) = headers::parts(request).and_then(|parts| headers::info(&parts)) else { return };
        let is_adhoc =
            info.adhoc_alert_ind == Some(true) && sender.user.rights.allows(Right::ActivateAdhocGroupEmergencyAlert);
        let place = is_adhoc.then(|| crate::alerts::Place::Group(self.cx.new_adhoc_group()));
        let adhoc =
            place.map(|place| Box::new(self.cx.call_for_help(crate::status::AlertKind::Alert, sender.id, place)));
        if let Some(help) = adhoc.or_else(|| self.cx.help_by_alert(sender.id, &info)) {
            self.cx.list_refused(&help, &Content { info, ..Content::default() }, why);
        }
    }

    fn read_group_message(
        &self,
        sender: Sender,
        request: &Request,
        content: Content,
        target: Option<Id>,
        clause: &'static str,
    ) -> Result<Box<GroupMessage>, Refusal> {
        let named = Id::or_empty(content.info.request_uri.as_ref());
        let group = self.cx.directory.group_id(&named).unwrap_or(named);
        self.cx.require_controlling_function(&group, clause)?;
        let party = self.clients.party(sender, &group);
        Ok(Box::new(GroupMessage { party, features: headers::features(request), target, content }))
    }

    pub(in crate::participating) fn forward_to_group(
        &mut self,
        tx: TransactionId,
        sender: Sender,
        message: Box<GroupMessage>,
        implicit_affiliation: Option<Party>,
    ) {
        let help = self.cx.help_by_alert(sender.id, &message.content.info).filter(|_| message.target.is_none());
        let exchange = self.open_exchange(Received { implicit_affiliation, help, ..Received::new(tx, sender) });
        self.cx.roles.tell_controlling(ToControlling::Message(exchange, message));
    }

    /// 11.1.5.3.1, 11.1.7.3.1, 11.1.8.3.1 and 11.1.9.3.1.
    fn forward_private_message(
        &mut self,
        tx: TransactionId,
        sender: Sender,
        request: &Request,
        parts: &Parts,
        mut info: McpttInfo,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "11.1.5.3.1";
        self.cx.require_capacity(Lane::Ordinary, CLAUSE)?;
        match info.request_type {
            Some(RequestType::PrivateCallCallBack) => {
                sender.require_right(Right::RequestPrivateCallCallBack, Warning::NO_CALL_BACK, CLAUSE)?
            }
            Some(RequestType::PrivateCallCallBackCancel) => {
                sender.require_right(Right::CancelPrivateCallCallBack, Warning::NO_CALL_BACK_CANCEL, CLAUSE)?
            }
            Some(RequestType::TransferPrivateCall) => require_may_transfer(sender, &info)?,
            Some(RequestType::ForwardPrivateCall) => {
                sender.require_right(Right::CallForwardManualInput, Warning::NO_FORWARDING, "11.1.9.3.1")?;
                // Whatever the handset says, so that it cannot pass for the user's settings.
                let asked = info.redirection.get_or_insert_default();
                (asked.forwarding.reason, asked.earlier) = (Some(ForwardingReason::ManualInput), Vec::new());
            }
            Some(_) => sender.require_right(
                Right::RequestRemoteInitPrivateCall,
                Warning::NO_REMOTE_PRIVATE_CALLS,
                "11.1.7.3.1",
            )?,
            None => {}
        }
        let targets = Id::all(&parts.get::<ResourceLists>()?.unwrap_or_default().uris);
        let exchange = self.open_exchange(Received::new(tx, sender));
        self.cx.roles.tell_controlling(ToControlling::PrivateMessage(
            exchange,
            Box::new(PrivateMessage { features: headers::features(request), targets, info }),
        ));
        Ok(())
    }

    /// 9.2.2.2.8.
    fn recommend_affiliation(
        &mut self,
        tx: TransactionId,
        sender: Sender,
        info: &McpttInfo,
        command: &AffiliationCommand,
    ) -> Result<(), Refusal> {
        let served = self.cx.served_user(sender, info, &[Right::RecommendToAffiliateOtherUsers], "9.2.2.2.8")?;
        let user = self.cx.directory.user_id(served).clone();
        let info = McpttInfo {
            request_uri: Some(user.to_string()),
            calling_user_id: Some(sender.user.id.clone()),
            ..Default::default()
        };
        let exchange = self.open_exchange(Received { via_controlling: false, ..Received::new(tx, sender) });
        let delivery =
            Delivery { user, client: None, content: Content { info, ..Content::default() }, exchange: Some(exchange) };
        self.deliver_with(&delivery, &Builder::new().with(command));
        Ok(())
    }

    fn open_exchange(&mut self, received: Received) -> ExchangeId {
        let exchange = ExchangeId(self.cx.ids.serial());
        self.exchanges.received.insert(exchange, received);
        exchange
    }

    /// Answers a handset's MESSAGE.
    pub(in crate::participating) fn conclude(&mut self, exchange: ExchangeId, outcome: Result<(), Refusal>) {
        let Some(received) = self.exchanges.received.remove(&exchange) else { return };
        let directory = self.cx.directory;
        let response = match outcome {
            Ok(()) => headers::asserted(directory, Response::new(200)),
            Err(refusal) => {
                received.help.iter().for_each(|help| self.cx.list_refused(help, &Content::default(), &refusal));
                received
                    .implicit_affiliation
                    .into_iter()
                    .for_each(|party| self.clients.cancel_affiliation(self.cx, party));
                self.cx.refuse(&directory.user(received.user).id, Method::Message, &refusal)
            }
        };
        self.sip.respond(self.cx.now, received.tx, response);
    }

    /// 6.3.2.2.11, with `parts` beside the content. Returns how many handsets it goes to.
    pub(in crate::participating) fn deliver_with(&mut self, delivery: &Delivery, parts: &Builder) -> usize {
        let directory = self.cx.directory;
        let bound = directory.find_user(&delivery.user).into_iter().flat_map(|user| self.clients.authorised(user));
        let mut count = 0;
        // A console would take what is for the user's radio, and show it to nobody.
        for client in bound.filter(|it| delivery.client.map_or(!it.id.is_console(), |only| it.id == only)) {
            let request = headers::to_handset(
                directory,
                Method::Message,
                directory.user(client.user),
                client.contact(self.cx.now),
            );
            let request = self.cx.with_names(Reader::Handset, request, &delivery.content.info);
            let request = headers::with_content(request, parts.clone(), &delivery.content);
            let id = self.sip.request(self.cx.now, client.registration.flow, request);
            self.exchanges.sent.insert(id, (client.id, delivery.exchange));
            count += 1;
        }
        match delivery.exchange {
            Some(exchange) if count == 0 => {
                let elsewhere = self.cx.fleet.served_elsewhere(&delivery.user);
                let cause = elsewhere.unwrap_or_else(|| format!("{} is not registered", delivery.user));
                self.delivered(exchange, Err(Refusal::new(404, "10.1.4.3.2", cause)));
            }
            Some(exchange) => drop(self.exchanges.unanswered.insert(exchange, count)),
            None => {}
        }
        count
    }

    /// Returns the handset, if the response shows that it has missed a MESSAGE.
    pub(in crate::participating) fn note_missed_message(
        &mut self,
        id: RequestId,
        response: &Response,
    ) -> Option<ClientId> {
        let &(client, _) = self.exchanges.sent.get(&id).filter(|_| response.is_local())?;
        self.clients.reach_mut(client)?.missed_notices = true;
        Some(client)
    }

    /// The first success is the outcome, or else the last failure.
    pub(in crate::participating) fn message_answered(&mut self, id: RequestId, response: &Response) {
        let exchanges = &mut *self.exchanges;
        let Some((_, Some(exchange))) = exchanges.sent.remove(&id) else { return };
        let Some(unanswered) = exchanges.unanswered.remove(&exchange) else { return };
        if response.is_success() {
            self.delivered(exchange, Ok(()));
        } else if unanswered == 1 {
            self.delivered(exchange, Err(headers::handset_refusal(response, "10.1.4.3.2")));
        } else {
            exchanges.unanswered.insert(exchange, unanswered - 1);
        }
    }

    fn delivered(&mut self, exchange: ExchangeId, outcome: Result<(), Refusal>) {
        if self.exchanges.received.get(&exchange).is_some_and(|received| !received.via_controlling) {
            self.conclude(exchange, outcome);
        } else {
            self.cx.roles.tell_controlling(ToControlling::Delivered(exchange, outcome));
        }
    }
}

/// 10.1.4.3.1 and 10.1.5.3.1 step 3: the user whose handset is addressed, if the sender may address it.
fn remote_target(sender: Sender, info: &McpttInfo, parts: &Parts, clause: &'static str) -> Result<Id, Refusal> {
    let target = parts.get::<ResourceLists>()?.and_then(|lists| lists.uris.first().map(Id::new));
    match info.request_type {
        Some(RequestType::GroupSelectionChange) => {
            let is_listed = |target: &Id| target.is_listed_in(&sender.user.remote_group_selection);
            require(target.as_ref().is_some_and(is_listed), || {
                Refusal::new(403, clause, "the user may not change this user's selected group")
                    .warning(Warning::MAY_NOT_SELECT_GROUP)
                    .setting("user.remote_group_selection")
            })?;
        }
        Some(_) => {
            sender.require_right(Right::RequestRemoteInitGroupCall, Warning::MAY_NOT_INITIATE_REMOTELY, clause)?
        }
        None => {}
    }
    target.ok_or_else(|| Refusal::new(403, clause, "the MESSAGE names no user").warning(Warning::NO_CALLED_PARTY))
}

/// 11.1.8.3.1 step 4.
fn require_may_transfer(sender: Sender, info: &McpttInfo) -> Result<(), Refusal> {
    const CLAUSE: &str = "11.1.8.3.1";
    sender.require_right(Right::CallTransfer, Warning::NO_TRANSFER, CLAUSE)?;
    let (list, key) = match info.call_to_functional_alias_ind {
        Some(true) => (&sender.user.may_transfer_to_aliases, "user.may_transfer_to_aliases"),
        _ => (&sender.user.may_transfer_to, "user.may_transfer_to"),
    };
    let target = Id::or_empty(info.called_party_id.as_ref());
    require(sender.user.rights.allows(Right::CallTransferToAnyUser) || target.is_listed_in(list), || {
        let cause = format!("the user may not transfer a call to {target}");
        Refusal::new(403, CLAUSE, cause).warning(Warning::NO_TRANSFER).setting(key)
    })
}

/// A request type decides alone, so that a response type beside it cannot have it checked as something else.
fn is_one_of(info: &McpttInfo, requests: &[RequestType], responses: &[ResponseType]) -> bool {
    match info.request_type {
        Some(request) => requests.contains(&request),
        None => info.response_type.is_some_and(|response| responses.contains(&response)),
    }
}

pub(crate) fn is_about_private_call(info: &McpttInfo) -> bool {
    is_one_of(
        info,
        &[
            RequestType::PrivateCallCallBack,
            RequestType::PrivateCallCallBackCancel,
            RequestType::RemotelyInitiatedPrivateCall,
            RequestType::TransferPrivateCall,
            RequestType::ForwardPrivateCall,
        ],
        &[
            ResponseType::PrivateCallCallBack,
            ResponseType::PrivateCallCallBackCancel,
            ResponseType::RemotelyInitiatedPrivateCall,
            ResponseType::TransferPrivateCall,
            ResponseType::ForwardPrivateCall,
        ],
    )
}
