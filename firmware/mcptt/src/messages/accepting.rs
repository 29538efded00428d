//! A message comes from a handset or a peer, is checked, and is kept for its recipients (9.2.2.3, 9.2.2.4).

use std::collections::{BTreeMap, BTreeSet};

use bodies::Builder;
use bodies::mcdata::{McdataInfo, RequestType};
use sip::{Flow, Request, Response, TransactionId};

use super::delivery::require_open;
use super::listing::{content_of, status_in};
use super::reading::{Bodies, Incoming, Words};
use super::saved::Octets;
use super::store::{Original, Stage};
use super::{
    LIFETIME, MAX_WAITING_FOR_USER, MAX_WAITING_FROM_USER, ShortMessagesCx, is_operator, service_identity, site_group,
    words_of,
};
use crate::boundary::{AliasRequest, ClientId, Lane, ToControlling};
use crate::config::{Right, Service, User};
use crate::directory::{PeerIndex, UserIndex};
use crate::headers;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::peers::{peer_asking, require_own};
use crate::refusal::{Refusal, require};
use crate::status::{Event, EventKind};
use crate::warning::Warning;

const ORIGINATING: &str = "TS 24.282 9.2.2.3.1";
const TERMINATING: &str = "TS 24.282 9.2.2.3.2";
const CONTROLLING: &str = "TS 24.282 9.2.2.4.2";

/// Who has sent a request.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Handset(ClientId, UserIndex),
    Peer(PeerIndex),
}

/// Each recipient, with its own group if the message is to a patch.
pub(super) type Recipients = BTreeMap<Id, Option<Id>>;

impl ShortMessagesCx<'_, '_> {
    pub(crate) fn handle_request(&mut self, tx: TransactionId, flow: Flow, request: &Request) {
        match self.serve(tx, flow, request) {
            Ok(Some(response)) => self.sip.respond(self.cx.now, tx, response),
            Ok(None) => {}
            Err(refusal) => {
                let response = self.cx.refuse_request(request, &refusal);
                self.sip.respond(self.cx.now, tx, response);
            }
        }
    }

    /// Returns the response, unless that waits for a peer's.
    fn serve(&mut self, tx: TransactionId, flow: Flow, request: &Request) -> Result<Option<Response>, Refusal> {
        let is_handsets = self.participating.is_registered(self.sip.main_flow(flow));
        let source = match peer_asking(self.cx.directory, flow, request, is_handsets) {
            Some(peer) => Source::Peer(
                peer.and_then(|it| self.cx.directory.require_service_from(it, Service::Messages).map(|()| it))?,
            ),
            None => {
                let (client, user) = self.participating.serve(self.cx, self.sip).data_sender(flow, request)?;
                Source::Handset(client, user)
            }
        };
        require(!self.cx.roles.is_congested(Lane::Ordinary), || {
            Refusal::congested(ORIGINATING, "the gateway is congested")
        })?;
        let Incoming { info, listed, bodies } = Incoming::read(request)?;
        match (bodies, source) {
            (Bodies::Reports(reports), _) => self.take_reports(source, &info, &listed, reports).map(Some),
            (Bodies::Message(words), Source::Handset(client, user)) => {
                self.originate(tx, (client, user), info, &listed, words)
            }
            (Bodies::Message(words), Source::Peer(peer)) => self.take_from_peer(tx, peer, info, &listed, words),
        }
    }

    /// 9.2.2.3.1.
    fn originate(
        &mut self,
        tx: TransactionId,
        (client, index): (ClientId, UserIndex),
        mut info: McdataInfo,
        listed: &[Id],
        words: Words,
    ) -> Result<Option<Response>, Refusal> {
        let directory = self.cx.directory;
        let (sender, user) = (directory.user_id(index), directory.user(index));
        let (target, is_to_group) = target_of(&info, listed)?;
        require(user.rights.allows(Right::TransmitData), || {
            let refusal = Refusal::new(403, ORIGINATING, "the user lacks the right transmit-data");
            refusal.warning(Warning::DATA_NOT_ALLOWED).setting("user.deny")
        })?;
        words.require_small()?;
        if !is_to_group && info.call_to_functional_alias_ind == Some(true) {
            let request = AliasRequest::ShortMessage { tx, sender: sender.clone(), alias: target };
            self.cx.roles.tell_controlling(ToControlling::Alias(Box::new(request)));
            return Ok(None);
        }
        info.functional_alias_uri.take_if(|alias| !self.participating.acts_as(directory, index, &Id::new(alias)));
        info.client_id.get_or_insert_with(|| sender.to_string());
        let mut original = self.original(sender, &target, info, &words);
        original.require_own_name()?;
        if let Some(serial) = self.state.store.find(&original) {
            return self.require_not_failed(serial).map(|()| Some(accepted()));
        }
        let peer = directory.peer_of(&target);
        let recipients = if is_to_group {
            let is_affiliated = |group: &Id| self.participating.takes_messages_of(directory, client, Some(group));
            match peer {
                Some(_) => {
                    original.is_controlled_by_peer = true;
                    Recipients::from([(target.to_canonical(), None)])
                }
                None => self.admit_to_group(sender, &target, is_affiliated)?,
            }
        } else {
            require_may_send_to(user, &target, is_operator(directory, &target))?;
            self.admit_to_user(sender, &target)?
        };
        peer.map_or(Ok(()), |peer| require_open(directory, peer, None))?;
        self.require_few_waiting_from(sender)?;
        let serial = self.keep(original, recipients)?;
        let awaits_peer = is_to_group && peer.is_some_and(|it| it.vehicle().is_none() && !self.peers.is_down(it));
        if awaits_peer {
            self.state.post.answer_later(self.cx.now, serial, tx);
        }
        Ok((!awaits_peer).then(accepted))
    }

    /// 9.2.2.4.2 for one of our groups, and otherwise 9.2.2.3.2.
    fn take_from_peer(
        &mut self,
        tx: TransactionId,
        peer: PeerIndex,
        info: McdataInfo,
        listed: &[Id],
        words: Words,
    ) -> Result<Option<Response>, Refusal> {
        let directory = self.cx.directory;
        let [sender, addressed] = [&info.calling_user_id, &info.request_uri].map(|id| Id::or_empty(id.as_ref()));
        let far_group = info.calling_group_id.as_ref().map(Id::new).filter(|it| directory.peer_of(it).is_some());
        let speaker = far_group.as_ref().unwrap_or(&sender);
        require_own(directory, peer, Some(&speaker.to_string()))?;
        require(directory.peer_of(speaker).is_some() && info.calling_user_id.is_some(), || {
            Refusal::new(403, TERMINATING, "the message is from no user of a peer").setting("peer.domain")
        })?;
        words.require_small()?;
        let is_terminating =
            far_group.is_some() || (listed.is_empty() && info.request_type != Some(RequestType::Group));
        let (target, is_to_group) = match far_group {
            Some(group) => (group, true),
            None if is_terminating => (addressed.clone(), false),
            None => target_of(&info, listed)?,
        };
        if !is_to_group && info.call_to_functional_alias_ind == Some(true) && directory.find_alias(&target).is_some() {
            self.redirect_to_holder(tx, &sender, &target);
            return Ok(None);
        }
        let original = Original {
            is_to_group,
            is_controlled_by_peer: is_terminating,
            ..self.original(&sender, &target, info, &words)
        };
        original.require_own_name()?;
        let known = self.state.store.find(&original);
        let response = if is_terminating { Response::new(200) } else { accepted() };
        let recipients = match (is_to_group, is_terminating, known) {
            // A peer's group sends a copy for each member, and all are kept as one message.
            (true, true, _) => {
                let user = directory.site_user_id(&addressed).ok_or_else(|| no_such_user(&addressed))?;
                self.admit_copy(&original, known.is_some(), user)?;
                Recipients::from([(user.clone(), None)])
            }
            (.., Some(serial)) => return self.require_not_failed(serial).map(|()| Some(response)),
            _ if directory.peer_of(&target).is_some() => {
                return Err(Refusal::new(404, CONTROLLING, format!("{target} is not this gateway's")));
            }
            (true, false, None) => self.admit_to_group(&sender, &target, |group| self.is_affiliated(&sender, group))?,
            (false, _, None) => self.admit_to_user(&sender, &target)?,
        };
        if known.is_none() {
            self.require_few_waiting_from(&sender)?;
        }
        self.keep(original, recipients)?;
        Ok(Some(response))
    }

    /// A peer's group may pass back what a user of ours has sent it, but cannot put words in that user's mouth.
    fn admit_copy(&self, copy: &Original, is_known: bool, user: &Id) -> Result<(), Refusal> {
        let (directory, Original { sender, target, .. }) = (self.cx.directory, copy);
        let is_ours = directory.find_user(sender).is_some() || is_operator(directory, sender);
        require(!is_ours || is_known || self.state.store.has_sent_to_peer(copy), || {
            // The copy may overtake another vehicle's news of the message.
            let status = if self.cx.fleet.own.is_some() { 480 } else { 403 };
            Refusal::new(status, TERMINATING, format!("{sender} has sent no such message"))
        })?;
        require(self.is_affiliated(user, target), || {
            Refusal::new(480, TERMINATING, format!("{user} is not affiliated to {target}"))
        })
    }

    /// A repeat is not sent on, so it must not be accepted if the first has reached no one.
    fn require_not_failed(&self, serial: u64) -> Result<(), Refusal> {
        let entries = || self.state.store.get(serial).into_iter().flat_map(|kept| kept.entries.values());
        let has_failed = |stage| matches!(stage, Stage::NoMessaging | Stage::Expired | Stage::Refused);
        let failed = entries().next().filter(|_| entries().all(|entry| has_failed(entry.progress.stage)));
        failed.map_or(Ok(()), |entry| {
            let cause = entry.progress.cause.as_deref().unwrap_or_default();
            Err(Refusal::new(403, CONTROLLING, format!("this message has failed, so send a new one: {cause}")))
        })
    }

    fn original(&self, sender: &Id, target: &Id, info: McdataInfo, words: &Words) -> Original {
        let directory = self.cx.directory;
        let group = directory.find_group(target).map(|index| &directory.group_identities(index).group);
        // Whether its own user holds an alias is for a peer to say.
        let is_held = |alias: &String| {
            directory.peer_of(target).is_some()
                || directory.find_user(target).is_some()
                    && self.controlling.holders_of_alias(self.cx, &Id::new(alias)).contains(target)
        };
        Original {
            sender: sender.clone(),
            target: directory.site_user_id(target).or(group).unwrap_or(target).clone(),
            is_to_group: info.request_type == Some(RequestType::Group),
            is_controlled_by_peer: false,
            signalling: Octets(words.signalling.clone()),
            payload: Octets(words.payload.clone()),
            key: words.key.clone().map(Octets),
            client_id: info.client_id,
            alias: info.functional_alias_uri,
            called_alias: info.called_functional_alias_uri.filter(is_held),
            priority: info.used_priority.or(info.user_requested_priority),
            date: self.unix_time(),
            lifetime_s: LIFETIME.as_secs(),
            plain: None,
        }
    }

    /// 9.2.2.4.2 step 5b-ii: the sender is to send it again, to someone who holds the alias.
    pub(crate) fn redirect_to_holder(&mut self, tx: TransactionId, sender: &Id, alias: &Id) {
        let holders = self.controlling.holders_of_alias(self.cx, alias);
        let holder = holders.into_iter().filter(|holder| holder != sender).min_by_key(|it| self.lacks_messaging(it));
        let Some(holder) = holder else {
            let refusal = Refusal::new(403, CONTROLLING, format!("no one else holds {alias}"));
            return self.refuse_later(tx, sender, &refusal.warning(Warning::NO_CALLED_PARTY));
        };
        let mut info = McdataInfo::default();
        info.request_uri = Some(holder.to_string());
        let contact = format!("<{}>", service_identity(&self.cx.directory.config.domain));
        let response = headers::with_parts(Response::new(300).with("Contact", contact), Builder::new().with(&info));
        self.sip.respond(self.cx.now, tx, response);
    }

    pub(crate) fn refuse_later(&mut self, tx: TransactionId, sender: &Id, why: &Refusal) {
        self.cx.journal.refused(self.cx.now, sender.as_str(), "MESSAGE", why);
        self.sip.respond(self.cx.now, tx, headers::refusal(self.cx.directory, why));
    }

    /// 9.2.2.3.2 steps 2 and 3. A user who has no handset is not refused, since the message can wait.
    fn admit_to_user(&self, sender: &Id, target: &Id) -> Result<Recipients, Refusal> {
        let directory = self.cx.directory;
        if let Some(user) = directory.profile_of(target) {
            let is_open = user.rights.allows(Right::ToReceivePrivateCallFromAnyUser) || user.callable_from.is_empty();
            require(is_open || sender.is_listed_in(&user.callable_from), || {
                Refusal::new(403, TERMINATING, format!("{target} takes nothing from {sender}"))
                    .warning(Warning::DATA_NOT_FROM_THIS_USER)
                    .setting("user.callable_from")
            })?;
            require(!self.lacks_messaging(target), || {
                Refusal::new(404, TERMINATING, format!("the handset of {target} has no messaging; call instead"))
            })?;
        } else {
            require(is_operator(directory, target) || directory.peer_of(target).is_some(), || no_such_user(target))?;
        }
        let store = &self.state.store;
        require(
            store.waiting_for(target) < MAX_WAITING_FOR_USER || store.oldest_of_groups_for(target).is_some(),
            || Refusal::new(480, TERMINATING, format!("{MAX_WAITING_FOR_USER} messages wait for {target} already")),
        )?;
        Ok(Recipients::from([(directory.site_user_id(target).unwrap_or(target).clone(), None)]))
    }

    /// 9.2.2.4.2 step 6.
    fn admit_to_group(
        &self,
        sender: &Id,
        group: &Id,
        is_affiliated: impl Fn(&Id) -> bool,
    ) -> Result<Recipients, Refusal> {
        let refusal = |warning, cause: String| Refusal::new(403, CONTROLLING, cause).warning(warning);
        let audience = self.controlling.audience_of_messages(self.cx.directory, group)?;
        let own: Vec<_> = audience.iter().filter(|member| member.id == sender).collect();
        require(!own.is_empty(), || {
            refusal(Warning::DATA_NOT_A_MEMBER, format!("{sender} is not a member of {group}")).setting("group.members")
        })?;
        require(own.iter().any(|member| member.may_send), || {
            refusal(Warning::DATA_NOT_IN_THIS_GROUP, format!("{sender} may only receive in {group}"))
                .setting("group.members")
        })?;
        require(own.iter().any(|member| is_affiliated(member.group)), || {
            refusal(Warning::NOT_AFFILIATED, format!("{sender} is not affiliated to {group}"))
        })?;
        let recipients = self.affiliated_to(group, sender)?;
        // A console is sent no messages, and shows all that are kept.
        let has_console = || audience.iter().any(|member| self.has_console_in(member.id, member.group));
        require(recipients.keys().any(|user| !self.lacks_messaging(user)) || has_console(), || {
            refusal(Warning::DATA_NO_ONE_AFFILIATED, format!("no one else in {group} has a handset with messaging"))
        })?;
        Ok(recipients)
    }

    /// 6.3.4: the members, other than the sender, who are affiliated anywhere in the fleet or at a peer.
    pub(super) fn affiliated_to(&self, group: &Id, sender: &Id) -> Result<Recipients, Refusal> {
        let audience = self.controlling.audience_of_messages(self.cx.directory, group)?;
        let affiliated = audience.into_iter().filter(|it| it.id != sender && self.is_affiliated(it.id, it.group));
        Ok(affiliated.map(|it| (it.id.clone(), (it.group != group).then(|| it.group.clone()))).collect())
    }

    /// A user at a vehicle that is lost counts, since the message can wait.
    fn is_affiliated(&self, user: &Id, group: &Id) -> bool {
        let (directory, fleet) = (self.cx.directory, &*self.cx.fleet);
        let Some(index) = directory.find_user(user) else {
            return self.controlling.has_affiliated(directory, group, user)
                || fleet.groups.of(group).any(|(_, part)| part.affiliated.contains(user));
        };
        self.participating.is_in_group_for_messages(index, group)
            || fleet.far_radios(self.cx.now, user).any(|it| it.data.is_in(group, it.groups.contains(group)))
    }

    fn has_console_in(&self, user: &Id, group: &Id) -> bool {
        self.cx.directory.find_user(user).is_some_and(|index| self.participating.has_console_in(index, group))
            || self.cx.fleet.has_far_console_in(self.cx.now, user, group)
    }

    fn lacks_messaging(&self, user: &Id) -> bool {
        self.reader().lacks_messaging(user)
    }

    fn require_few_waiting_from(&self, sender: &Id) -> Result<(), Refusal> {
        let own = self.state.store.from(0).filter(|(_, kept)| kept.waiting > 0 && kept.original.sender == *sender);
        require(own.count() < MAX_WAITING_FROM_USER, || {
            Refusal::new(486, CONTROLLING, format!("{MAX_WAITING_FROM_USER} messages from {sender} still wait"))
        })
    }

    /// Keeps a message, or adds recipients to one that is kept. Returns its serial number.
    pub(super) fn keep(&mut self, original: Original, recipients: Recipients) -> Result<u64, Refusal> {
        self.require_one_meaning(&original, &recipients)?;
        let (now, store) = (self.cx.now, &mut self.state.store);
        let full = || Refusal::congested(CONTROLLING, "too many messages wait for handsets that are out of reach");
        let known = store.find(&original);
        require(store.make_room(usize::from(known.is_none()), recipients.len(), known), full)?;
        let serial = store.insert(None, original, now).ok_or_else(full)?;
        if known.is_none() {
            self.record(serial);
            self.share_whole(serial);
        }
        for (user, via) in recipients {
            if self.state.store.get(serial).is_some_and(|kept| kept.entries.contains_key(&user)) {
                continue;
            }
            let is_full = self.make_way_for(&user).is_none();
            self.state.store.change(now, serial, &user, |progress| progress.via = via);
            if known.is_some() {
                self.share_entry(serial, &user);
            }
            if is_operator(self.cx.directory, &user) {
                self.deliver_to_operator(serial, &user);
            } else if self.lacks_messaging(&user) {
                self.give_up(serial, &user, Stage::NoMessaging, "the handset has no messaging");
            } else if is_full {
                self.give_up(serial, &user, Stage::Refused, "too many messages wait for the user already");
            }
        }
        Ok(serial)
    }

    /// TS 24.282 14.2.1.2: a handset looks a status up in its own group's document, and a patch has several groups.
    fn require_one_meaning(&self, original: &Original, recipients: &Recipients) -> Result<(), Refusal> {
        let Some(status) = status_in(original) else { return Ok(()) };
        let words_in = |group| words_of(site_group(self.cx.directory, group), status);
        let groups: BTreeSet<_> = recipients.values().flatten().collect();
        groups.into_iter().find(|group| words_in(group) != words_in(&original.target)).map_or(Ok(()), |group| {
            let cause = format!("status {status} has another meaning in {group}, so send a text instead");
            Err(Refusal::new(403, CONTROLLING, cause).setting("group.statuses"))
        })
    }

    /// At the limit the oldest group message gives way, since the user may have left that group. `None` if none can.
    fn make_way_for(&mut self, user: &Id) -> Option<()> {
        if self.state.store.waiting_for(user) >= MAX_WAITING_FOR_USER {
            let oldest = self.state.store.oldest_of_groups_for(user)?;
            self.give_up(oldest, user, Stage::Refused, "too many later messages wait for the user");
        }
        Some(())
    }

    /// The words go in the lasting record, and not in the log.
    fn record(&mut self, serial: u64) {
        let Some(kept) = self.state.store.get(serial) else { return };
        let Original { sender, target, is_to_group, .. } = &kept.original;
        let event = Event {
            user: Some(sender.to_string()),
            group: is_to_group.then(|| target.to_string()),
            detail: Some(shortened(&format!("to {target}: {}", content_of(self.cx.directory, &kept.original)))),
            ..Event::new(EventKind::Message)
        };
        let text = format!("{sender} sends the message {} to {target}", kept.signalling.message);
        self.cx.journal.record(Level::Info, text, event);
    }
}

impl Original {
    /// The signalling is passed on as it is, and a handset may show the sender that it names.
    fn require_own_name(&self) -> Result<(), Refusal> {
        let named = self.read_signalling().and_then(|signalling| signalling.sender);
        require(named.is_none_or(|named| self.sender.is_named_by(&named)), || {
            Refusal::new(403, CONTROLLING, "the message is in another user's name")
        })
    }
}

pub(super) fn accepted() -> Response {
    Response::new(202)
}

/// 9.2.2.4.2 steps 5b-i and 6: whom the message is for, and whether that is a group.
fn target_of(info: &McdataInfo, listed: &[Id]) -> Result<(Id, bool), Refusal> {
    match (info.request_type, listed, &info.request_uri) {
        (Some(RequestType::Group), _, Some(group)) => Ok((Id::new(group), true)),
        (Some(RequestType::Group), ..) => {
            Err(Refusal::new(404, ORIGINATING, "the message names no group").warning(Warning::NO_CONTROLLING_FUNCTION))
        }
        (Some(RequestType::OneToOne), [user], _) => Ok((user.clone(), false)),
        (Some(RequestType::OneToOne), [], Some(user)) => Ok((Id::new(user), false)),
        (Some(RequestType::OneToOne), ..) => {
            Err(Refusal::new(403, CONTROLLING, "the message must name exactly one user")
                .warning(Warning::DATA_NO_TARGET))
        }
        (None, ..) => Err(Refusal::new(403, ORIGINATING, "local policy: only one-to-one-sds and group-sds are served")
            .warning(Warning::FUNCTION_NOT_ALLOWED)),
    }
}

/// 9.2.2.3.1 step 7. Whom a user may call is whom the user may write to, and anyone may answer the operator.
fn require_may_send_to(user: &User, target: &Id, is_operator: bool) -> Result<(), Refusal> {
    let is_free = is_operator || user.rights.allows(Right::PrivateCallToAnyUser) || user.may_call.is_empty();
    require(is_free || target.is_listed_in(&user.may_call), || {
        Refusal::new(403, ORIGINATING, format!("the user may not write to {target}"))
            .warning(Warning::DATA_NOT_TO_THIS_USER)
            .setting("user.may_call")
    })
}

fn no_such_user(id: &Id) -> Refusal {
    Refusal::new(404, TERMINATING, format!("there is no user {id}")).setting("user.id")
}
