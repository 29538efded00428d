//! A handset goes from one vehicle of a fleet to another.
//!
//! The new vehicle gives it the settings, groups and aliases that it had, as one gateway does for a handset that
//! registers from a new address. The old vehicle lets it go only when the new one has the later REGISTER and hears the
//! handset. "Later" compares how long ago each came, and a delay on the link can only make that test stricter, so the
//! two never both let go. In doubt both keep it.

use std::time::Duration;

use sip::{RequestId, Response};

use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::fleet::Slot;
use crate::fleet::users::{Binding, Handset, Marks, Presence, UserMessage};
use crate::id::Id;
use crate::participating::ParticipatingCx;
use crate::participating::clients::{Client, Sender, Settings};
use crate::participating::timers::Timer;

/// How often a vehicle asks again while another has the same handset.
const ASK_INTERVAL: Duration = Duration::from_secs(40);
/// A handset that has registered this lately is not asked whether it is there.
const JUST_HEARD: Duration = Duration::from_secs(2);
/// Two vehicles' timers may differ in speed by one part in this many.
const DRIFT: u32 = 1000;

/// A question from another vehicle, whose answer waits for the handset.
pub(in crate::participating) struct Question {
    slot: Slot,
    binding: Binding,
    client: ClientId,
}

impl ParticipatingCx<'_, '_> {
    /// Looks among the other vehicles for each handset that has registered, or has said more of which it is.
    pub(crate) fn welcome_roamers(&mut self) {
        for id in self.state.clients.changed.clone() {
            let Some(client) = self.state.clients.get(id) else { continue };
            let (index, marks, now) = (client.user, self.marks_of(client), self.cx.now);
            let (user, elsewhere) = (self.cx.directory.user_id(index), &self.cx.fleet.users.elsewhere);
            let seen = (marks, client.roaming.registers, client.authorised);
            if client.roaming.seen.as_deref() == Some(&seen) {
                continue;
            }
            let has_it = |presence: &&Presence| presence.handset_with(&seen.0).is_some();
            let in_reach = elsewhere.of(user).map(|(_, presence)| presence).find(has_it);
            let lost = || elsewhere.last_word_of(now, user).map(|(_, presence)| presence).find(has_it);
            let (is_shared, former) = (in_reach.is_some(), in_reach.or_else(lost).cloned());
            if is_shared {
                // Even if nothing else has changed, so that the other vehicle asks again.
                self.cx.fleet.users.told.entry(index).and_modify(|hash| *hash = !*hash);
            }
            former.inspect(|former| self.inherit(id, former, &seen.0));
            self.state
                .clients
                .get_mut(id)
                .into_iter()
                .for_each(|client| client.roaming.seen = Some(seen.clone().into()));
        }
    }

    /// Another vehicle has told of a user, of whom it had said `old`.
    pub(crate) fn compare_handsets(&mut self, slot: Slot, new: &Presence, old: Option<&Presence>) {
        let own = self.cx.directory.find_user(&new.user).into_iter().flat_map(|user| self.state.clients.of(user));
        for (id, marks) in own.map(|client| (client.id, self.marks_of(client))).collect::<Vec<_>>() {
            if new.handset_with(&marks).is_none() {
                continue;
            }
            if old.is_none_or(|old| old.handset_with(&marks).is_none()) {
                self.inherit(id, new, &marks);
            }
            self.ask_whether_moved(id, Some(slot));
        }
    }

    /// What the handset has itself published here stands.
    fn inherit(&mut self, id: ClientId, former: &Presence, marks: &Marks) {
        if let Some(old) = former.handset_with(marks).filter(|old| !old.data.is_blank())
            && self.state.clients.get(id).is_some_and(|client| client.data.is_blank())
        {
            self.state.clients.get_mut(id).into_iter().for_each(|client| client.data = old.data.clone());
        }
        let Some(Handset { authorised: true, answer_mode, groups, marks, keys, whereabouts, .. }) =
            former.handset_with(marks)
        else {
            return;
        };
        let Some(client) = self.state.clients.get(id).filter(|client| !client.roaming.has_logged_off) else { return };
        let sender = Sender::new(self.cx.directory, id, client.user);
        let signed_on = self.state.clients.authorised_radios(sender.index).count();
        if !client.authorised && sender.user.max_authorisations.is_some_and(|limit| signed_on >= limit) {
            return;
        }
        let (has_chosen_groups, has_chosen_aliases) = (
            client.roaming.has_chosen_groups || client.affiliation_tag.is_some(),
            self.state.clients.of(sender.index).any(|client| client.alias_tag.is_some()),
        );
        // One that has published here with no key has none.
        let has_published = client.settings.is_some() || client.affiliation_tag.is_some();
        let keys = keys.as_ref().filter(|_| self.cx.directory.config.keys.is_some() && !has_published);
        let (now, registered) = (self.cx.now, client.last_register.map(|(_, at)| at));
        if keys.zip(self.state.clients.get_mut(id)).is_some_and(|(keys, it)| it.keys.inherit(now, keys, registered)) {
            self.keys_changed(id);
        }
        if self.state.clients.require_protection(self.cx.directory, id, None).is_err() {
            return;
        }
        let tag = self.cx.ids.token();
        if let Some(client) = self.state.clients.get_mut(id) {
            client.label = client.label.take().or_else(|| marks.client_id.clone());
            if client.settings.is_none() && answer_mode.is_some() {
                client.settings = Some(Settings { tag, answer_mode: *answer_mode, profile_index: None, until: None });
            }
        }
        let is_new = self.registry().authorise(id, &Default::default());
        if !has_chosen_groups {
            self.add_affiliations(id, groups);
        }
        if !has_chosen_aliases && !former.aliases.is_empty() {
            let own = self.state.aliases.of(sender.index).map(|(alias, _)| alias);
            let wanted: Vec<Id> = own.chain(former.aliases.keys()).cloned().collect();
            self.presence().set_aliases(sender.index, &wanted, false);
        }
        if is_new {
            self.go_into_service(sender, true);
        }
        // With another Call-ID it may have restarted on the way.
        let remembers = self.state.clients.get(id).is_some_and(|it| self.marks_of(it).call_id == marks.call_id);
        self.inherit_whereabouts(id, &if remembers { whereabouts.clone() } else { whereabouts.doubted() });
    }

    /// Asks the vehicle in `only`, or else each that has the handset too.
    pub(super) fn ask_whether_moved(&mut self, id: ClientId, only: Option<Slot>) {
        let Some(client) = self.state.clients.get(id) else { return };
        let (now, user, marks) = (self.cx.now, self.cx.directory.user_id(client.user), self.marks_of(client));
        let others = self.cx.fleet.users.elsewhere.of(user).filter(|(_, it)| it.handset_with(&marks).is_some());
        let slots: Vec<_> = others.map(|(slot, _)| slot).filter(|&slot| only.is_none_or(|it| it == slot)).collect();
        let age = client.registered_by().map_or(Duration::ZERO, |at| now.saturating_duration_since(at));
        let within_ms = (age - age / DRIFT).as_millis().try_into().unwrap_or_default();
        for slot in slots {
            let binding = Binding { user: user.clone(), handset: id.to_stored(), registers: client.roaming.registers };
            self.cx.fleet.tell_of_users(slot, UserMessage::HasMoved { binding, marks: marks.clone(), within_ms });
            self.state.timers.set(Timer::Roaming(id), Some(now + ASK_INTERVAL));
        }
    }

    /// A binding from storage is never the later one: it may be older than its row says.
    pub(crate) fn answer_whether_moved(&mut self, slot: Slot, binding: Binding, marks: &Marks, within: Duration) {
        let age = |client: &Client| client.last_register.map(|(_, at)| self.cx.now.saturating_duration_since(at));
        let own = self.cx.directory.find_user(&binding.user).into_iter().flat_map(|user| self.state.clients.of(user));
        let mut own = own.filter(|client| self.marks_of(client).fit(marks));
        let Some(client) = own.find(|client| age(client).is_some_and(|age| age < within)) else { return };
        if age(client).is_some_and(|age| age < JUST_HEARD) {
            self.cx.fleet.tell_of_users(slot, UserMessage::Moved(binding));
        } else {
            let question = Question { slot, binding, client: client.id };
            self.state.questions.insert(client.probe(self.cx, self.sip), question);
        }
    }

    /// Returns whether the response is to a probe for another vehicle.
    pub(super) fn roamer_answered(&mut self, id: RequestId, response: &Response) -> bool {
        let Some(Question { slot, binding, client }) = self.state.questions.remove(&id) else { return false };
        if !response.is_local() && self.state.clients.get(client).is_some() {
            self.cx.fleet.tell_of_users(slot, UserMessage::Moved(binding));
        }
        true
    }

    pub(crate) fn forget_questions_of(&mut self, slot: Slot) {
        self.state.questions.retain(|_, question| question.slot != slot);
    }

    /// The answer is void if the handset has registered here again since the question.
    pub(crate) fn let_go(&mut self, slot: Slot, Binding { user, handset, registers }: Binding) {
        let (id, user) = (ClientId::from_stored(handset), self.cx.directory.find_user(&user));
        if self.state.clients.get(id).is_some_and(|it| Some(it.user) == user && it.roaming.registers == registers) {
            let reason = format!("it has registered at {}", self.cx.fleet.name_of(slot));
            self.deregister(id, &reason);
        }
    }

    /// One behind a SIP core may be known at several vehicles at once, and each vehicle has its own radio check.
    pub(super) fn marks_of(&self, client: &Client) -> Marks {
        if self.cx.is_sip_core(client.registration.flow) || !self.state.clients.may_move(client.id) {
            return Marks::default();
        }
        let user = self.cx.directory.user_id(client.user);
        Marks {
            instance: client.registration.instance.clone(),
            // Every handset of the user that has no ID of its own gives the user's.
            client_id: client.label.clone().filter(|label| !user.is_named_by(label)),
            call_id: Some(client.registration.call_id.clone()),
        }
    }

    /// What the other vehicles are told of a user.
    pub(crate) fn presence_of(&self, index: UserIndex) -> Presence {
        /// With these a user fits in one message, whatever its handsets ask for.
        const MOST_LISTED: usize = 256;
        const LONGEST_ID: usize = 256;

        let (now, user) = (self.cx.now, self.cx.directory.user_id(index));
        let describe = |client: &Client| Handset {
            number: client.id.to_stored(),
            marks: self.marks_of(client),
            authorised: client.authorised,
            answer_mode: client.current_settings(now).and_then(|settings| settings.answer_mode),
            groups: client.groups().filter(|it| it.as_str().len() <= LONGEST_ID).take(MOST_LISTED).cloned().collect(),
            keys: client.keys.portable(),
            whereabouts: client.whereabouts.clone(),
            has_messaging: client.has_messaging(),
            data: client.data.clone(),
        };
        let aliases = self.state.aliases.of(index).map(|(alias, _)| alias);
        let active = aliases.filter(|alias| self.state.aliases.active(self.cx.directory, index, alias).is_some());
        Presence {
            user: user.clone(),
            handsets: self.state.clients.of(index).map(describe).collect(),
            aliases: active.map(|alias| (alias.clone(), self.cx.fleet.users.own_claim(alias, user))).collect(),
        }
    }
}
