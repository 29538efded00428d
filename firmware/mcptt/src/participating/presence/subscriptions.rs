//! Handsets' subscriptions: to affiliation status (9.2.2.2.4), functional aliases (9A.2.2.2.4), service
//! settings (7.3.6), a group's dynamic data
//! (9.2.2.2.16) and a call's roster (10.1.3.3).

mod saved;

use std::collections::{BTreeMap, BTreeSet};

use bodies::info::RequestType;
use bodies::{AliasPresence, Body, Builder, PocSettings, Presence, SimpleFilter, settings};
use sip::{Flow, Method, Request, Response, SubscriptionId};

pub(crate) use self::saved::SavedInterest;
use super::PresenceCx;
use crate::boundary::{ClientId, Notice, RoleSubscriptionId, ToControlling, Topic};
use crate::config::{AnswerMode, Right};
use crate::context::session_of;
use crate::directory::{Directory, UserIndex};
use crate::headers;
use crate::id::Id;
use crate::journal::shortened;
use crate::names::Reader;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// A handset's oldest subscription gives way past this.
const MAX_PER_CLIENT: usize = 64;

#[derive(Default)]
pub(in crate::participating) struct Subscriptions {
    all: BTreeMap<SubscriptionId, Subscription>,
    by_served: BTreeMap<(UserIndex, Aspect), BTreeSet<SubscriptionId>>,
    by_role_subscription: BTreeMap<RoleSubscriptionId, SubscriptionId>,
    /// What has changed about whom, each with the `p-id` of the PUBLISH that did it.
    changed: BTreeMap<(UserIndex, Aspect), Option<String>>,
}

/// What a subscription about a user follows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Aspect {
    Affiliations,
    Aliases,
    Settings,
    /// The groups whose short messages the user gets.
    DataAffiliations,
}

impl Aspect {
    /// Any of these lets a user follow it in another.
    fn rights(self) -> &'static [Right] {
        match self {
            Self::Affiliations | Self::DataAffiliations => {
                &[Right::RequestToAffiliateOtherUsers, Right::RequestAffiliatedGroups]
            }
            Self::Aliases => &[Right::QueryFunctionalAliasOtherUser],
            Self::Settings => &[],
        }
    }

    fn is_open_to(self, directory: &Directory, subscriber: UserIndex, served: UserIndex) -> bool {
        subscriber == served || self.rights().iter().any(|&right| directory.user(subscriber).rights.allows(right))
    }
}

struct Subscription {
    client: ClientId,
    subject: Subject,
}

enum Subject {
    User {
        served: UserIndex,
        aspect: Aspect,
        /// The MCPTT ID as the subscriber spelled it. One handset ignores any other spelling.
        entity: Option<String>,
        only_client: Option<String>,
    },

    /// State that the controlling function holds. It is accepted when the first notice comes.
    Relayed { role_subscription: RoleSubscriptionId, topic: Topic, asked: Option<u32>, notices: u32 },
}

impl Subscriptions {
    pub(in crate::participating) fn client_of(&self, id: SubscriptionId) -> Option<ClientId> {
        self.all.get(&id).map(|subscription| subscription.client)
    }

    pub(super) fn affiliation_changed(&mut self, user: UserIndex, p_id: Option<String>) {
        self.note(user, Aspect::Affiliations, p_id);
        self.data_affiliation_changed(user, None);
    }

    pub(in crate::participating) fn data_affiliation_changed(&mut self, user: UserIndex, p_id: Option<String>) {
        if self.by_served.contains_key(&(user, Aspect::DataAffiliations)) {
            self.note(user, Aspect::DataAffiliations, p_id);
        }
    }

    pub(super) fn aliases_changed(&mut self, user: UserIndex, p_id: Option<String>) {
        self.note(user, Aspect::Aliases, p_id);
    }

    pub(super) fn aliases_changed_for_others(&mut self, user: UserIndex) {
        if self.by_served.get(&(user, Aspect::Aliases)).is_some_and(|watchers| !watchers.is_empty()) {
            self.aliases_changed(user, None);
        }
    }

    pub(in crate::participating) fn settings_changed(&mut self, user: UserIndex) {
        self.note(user, Aspect::Settings, None);
    }

    fn note(&mut self, user: UserIndex, aspect: Aspect, p_id: Option<String>) {
        let pending = self.changed.entry((user, aspect)).or_default();
        *pending = p_id.or(pending.take());
    }
}

impl PresenceCx<'_, '_> {
    pub(in crate::participating) fn subscribe(
        &mut self,
        id: SubscriptionId,
        flow: Flow,
        request: &Request,
    ) -> Result<(), Refusal> {
        let event = headers::event(request);
        let clause = match event.as_str() {
            "presence" => "9.2.2.2.4",
            "poc-settings" => "7.3.6.1",
            "conference" => "10.1.3.3",
            _ => {
                return Err(
                    headers::bad_event("RFC 6665 4.2.1").header("Allow-Events", "presence, poc-settings, conference")
                );
            }
        };
        let is_for_data = event != "conference" && crate::messages::is_for_data(request);
        let sender = match is_for_data {
            true => self.senders().bound_for_data(flow, request, clause)?,
            false => self.senders().bound(flow, request, clause)?,
        };
        let parts = headers::parts(request)?;
        let info = headers::info(&parts)?;
        let directory = self.cx.directory;
        let is_group = |uri: &Id| directory.find_group(uri).is_some() || directory.peer_of(uri).is_some();
        let group = info.request_uri.as_ref().map(Id::new).filter(is_group);
        let subject = match (event.as_str(), group) {
            ("conference", _) => {
                let session = session_of(request.uri()).map(str::to_owned).ok_or_else(|| {
                    Refusal::new(404, clause, "the Request-URI is no session identity").warning(Warning::NO_SUCH_CALL)
                })?;
                self.subscribe_at_controlling(sender.id, request.expires(), 0, Topic::Conference { session })
            }
            ("presence", Some(of)) if info.request_type == Some(RequestType::FunctionalAliasStatusDetermination) => {
                require(sender.user.rights.allows(Right::QueryFunctionalAliasOtherUser), || {
                    Refusal::new(403, "9A.2.2.2.9", format!("the user may not act for {of}")).setting("user.allow")
                })?;
                self.subscribe_at_controlling(sender.id, request.expires(), 0, Topic::Aliases { of })
            }
            ("presence", Some(group)) => {
                require(matches!(request.expires(), Some(0 | u32::MAX)), || {
                    Refusal::new(423, "9.2.2.3.9", "the subscription must ask never to expire")
                        .header("Min-Expires", "4294967295")
                })?;
                self.subscribe_at_controlling(sender.id, request.expires(), 0, Topic::GroupData { group })
            }
            (event, _) => {
                let aspect = match (event, info.request_type) {
                    ("presence", Some(RequestType::FunctionalAliasStatusDetermination)) => Aspect::Aliases,
                    ("presence", _) if is_for_data => Aspect::DataAffiliations,
                    ("presence", _) => Aspect::Affiliations,
                    _ => Aspect::Settings,
                };
                let served = self.cx.served_user(sender, &info, aspect.rights(), clause)?;
                let only_client =
                    parts.get::<SimpleFilter>()?.and_then(|filter| filter.tuple_id).as_deref().map(shortened);
                Subject::User { served, aspect, entity: info.request_uri.as_deref().map(shortened), only_client }
            }
        };
        let is_relayed = matches!(subject, Subject::Relayed { .. });
        self.remember_subscription(id, Subscription { client: sender.client, subject });
        if !is_relayed {
            self.sip.accept_subscription(self.cx.now, id, self.cx.grant(request.expires()), Response::new(200));
            self.notify(id, None);
        }
        Ok(())
    }

    fn subscribe_at_controlling(&mut self, user: &Id, asked: Option<u32>, notices: u32, topic: Topic) -> Subject {
        let role_subscription = RoleSubscriptionId(self.cx.ids.serial());
        self.cx.roles.tell_controlling(ToControlling::Subscribe {
            role_subscription,
            user: user.clone(),
            topic: topic.clone(),
        });
        Subject::Relayed { role_subscription, topic, asked, notices }
    }

    fn remember_subscription(&mut self, id: SubscriptionId, subscription: Subscription) {
        let Some(client) = self.clients.get_mut(subscription.client) else { return };
        let surplus = client.subscriptions.first().copied().filter(|_| client.subscriptions.len() >= MAX_PER_CLIENT);
        client.subscriptions.insert(id);
        let table = &mut *self.subscriptions;
        match subscription.subject {
            Subject::Relayed { role_subscription, .. } => {
                table.by_role_subscription.insert(role_subscription, id);
            }
            Subject::User { served, aspect, .. } => {
                table.by_served.entry((served, aspect)).or_default().insert(id);
            }
        }
        table.all.insert(id, subscription);
        surplus.into_iter().for_each(|oldest| self.end_subscription(oldest));
    }

    pub(in crate::participating) fn forget_subscription(&mut self, id: SubscriptionId) {
        let table = &mut *self.subscriptions;
        let Some(subscription) = table.all.remove(&id) else { return };
        match subscription.subject {
            Subject::Relayed { role_subscription, .. } => {
                table.by_role_subscription.remove(&role_subscription);
                self.cx.roles.tell_controlling(ToControlling::Unsubscribe(role_subscription));
            }
            Subject::User { served, aspect, .. } => {
                table.by_served.entry((served, aspect)).or_default().remove(&id);
            }
        }
        if let Some(client) = self.clients.get_mut(subscription.client) {
            client.subscriptions.remove(&id);
        }
    }

    pub(super) fn end_subscription(&mut self, id: SubscriptionId) {
        self.sip.end_subscription(self.cx.now, id, "noresource");
        self.forget_subscription(id);
    }

    /// Ends the subscriptions to a user who is gone, and those to others whom the user may no longer follow.
    pub(in crate::participating) fn review_subscriptions(&mut self, user: UserIndex) {
        let (directory, clients) = (self.cx.directory, &*self.clients);
        let has_lapsed = |subscription: &Subscription| match (&subscription.subject, clients.get(subscription.client)) {
            (&Subject::User { served, aspect, .. }, Some(client)) => {
                !directory.has_user(served) || !aspect.is_open_to(directory, client.user, served)
            }
            _ => false,
        };
        let table = &*self.subscriptions;
        let to_user =
            table.by_served.range((user, Aspect::Affiliations)..).take_while(|((served, _), _)| *served == user);
        let ids = to_user.flat_map(|(_, ids)| ids).chain(clients.of(user).flat_map(|client| &client.subscriptions));
        let lapsed = ids.copied().filter(|id| table.all.get(id).is_some_and(has_lapsed));
        lapsed.collect::<BTreeSet<_>>().into_iter().for_each(|id| self.end_subscription(id));
    }

    /// Sends the NOTIFYs for all that has changed, once both roles have had their say. Returns whether anything had.
    pub(in crate::participating) fn notify_subscribers(&mut self) -> bool {
        let changed = std::mem::take(&mut self.subscriptions.changed);
        for (about, p_id) in &changed {
            let ids = self.subscriptions.by_served.get(about).cloned().unwrap_or_default();
            ids.into_iter().for_each(|id| self.notify(id, p_id.as_deref()));
        }
        !changed.is_empty()
    }

    fn notify(&mut self, id: SubscriptionId, p_id: Option<&str>) {
        let Some(subscription) = self.subscriptions.all.get(&id) else { return };
        let Subject::User { served, aspect, entity, only_client } = &subscription.subject else { return };
        let (reader, p_id) = (subscription.client, p_id.map(str::to_owned));
        let entity = entity.clone().unwrap_or_else(|| self.cx.directory.user(*served).id.clone());
        let body = match aspect {
            Aspect::Affiliations => Builder::new().with(&Presence {
                entity,
                p_id,
                ..self.affiliation_document(*served, reader, only_client.as_deref())
            }),
            Aspect::Aliases => {
                Builder::new().with(&AliasPresence { entity, p_id, ..self.alias_document(*served, reader) })
            }
            Aspect::DataAffiliations => {
                let document = self.data_affiliation_document(*served, reader, only_client.as_deref());
                Builder::new()
                    .with_bytes(Presence::CONTENT_TYPE, Presence { entity, p_id, ..document }.to_mcdata_bytes())
            }
            Aspect::Settings => Builder::new().with(&self.settings_document(*served)),
        };
        self.sip.notify(self.cx.now, id, headers::with_parts(Request::in_dialog(Method::Notify), body));
    }

    /// 7.3.6.2.
    fn settings_document(&self, served: UserIndex) -> PocSettings {
        let user = self.cx.directory.user(served);
        let entities = self.clients.authorised(served).map(|client| settings::Entity {
            id: client.label_or_id(user).to_owned(),
            answer_mode: client.answer_mode(user, self.cx.now).map(|mode| match mode {
                AnswerMode::Automatic => settings::AnswerMode::Automatic,
                AnswerMode::Manual => settings::AnswerMode::Manual,
            }),
            user_profile_index: client
                .current_settings(self.cx.now)
                .and_then(|settings| settings.profile_index)
                .or(Some(0)),
            multiplex_support: None,
        });
        PocSettings { entities: entities.collect() }
    }

    /// 10.1.3.3 and 6.3.3.4.
    pub(in crate::participating) fn relay_notice(&mut self, role_subscription: RoleSubscriptionId, notice: Notice) {
        let Some(&id) = self.subscriptions.by_role_subscription.get(&role_subscription) else { return };
        let Some(subscription) = self.subscriptions.all.get_mut(&id) else { return };
        let Subject::Relayed { topic, asked, notices, .. } = &mut subscription.subject else { return };
        *notices += 1;
        let (version, asked) = (*notices, *asked);
        if version == 1 {
            let flow = self.clients.get(subscription.client).map(|client| client.registration.flow);
            let response = match (&*topic, flow) {
                (Topic::Conference { session }, Some(flow)) => {
                    headers::as_focus(self.cx, flow, session, Response::new(200))
                }
                _ => Response::new(200),
            };
            self.sip.accept_subscription(self.cx.now, id, self.cx.grant(asked), response);
        }
        let request = headers::notice(self.cx, Reader::Handset, &self.cx.directory.own_identity(), notice, version);
        self.sip.notify(self.cx.now, id, request);
    }

    pub(in crate::participating) fn end_relayed_subscription(
        &mut self,
        role_subscription: RoleSubscriptionId,
        refusal: Option<Refusal>,
    ) {
        let Some(&id) = self.subscriptions.by_role_subscription.get(&role_subscription) else { return };
        let Some(refusal) = refusal else { return self.end_subscription(id) };
        let client = self.subscriptions.all.get(&id).and_then(|entry| self.clients.get(entry.client));
        let user = client.map_or("", |client| &self.cx.directory.user(client.user).id);
        let response = self.cx.refuse(user, Method::Subscribe, &refusal);
        self.sip.reject_subscription(self.cx.now, id, response);
        self.forget_subscription(id);
    }
}
