//! The registered handsets, and what each has told the gateway.

mod affiliations;
pub(super) mod contacts;
mod data;
mod location;
mod reach;
mod sender;
mod whereabouts;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Instant;

use bodies::location::Coordinate;
use sip::{Flow, Request, SessionId, SubscriptionId, Uri};

use self::contacts::Contacts;
pub(crate) use self::data::DataService;
pub(super) use self::data::offers_messaging;
pub(super) use self::reach::Reach;
pub(super) use self::sender::{Sender, Senders};
pub(crate) use self::whereabouts::{AreaSubject, Whereabouts};
use crate::boundary::{ClientId, Party};
use crate::config::{AnswerMode, User};
use crate::directory::{Directory, UserIndex};
use crate::fleet::users::Marks;
use crate::id::Id;
use crate::keys::ClientKeys;
use crate::refusal::{Refusal, require};

/// A user's oldest registration gives way past this, so that a handset that keeps restarting locks no one out.
pub(super) const MAX_CLIENTS_PER_USER: usize = 8;

pub(super) struct Client {
    pub(super) id: ClientId,
    pub(super) user: UserIndex,
    pub(super) registration: Registration,
    pub(super) contacts: Contacts,
    /// The CSeq of its last REGISTER, and when that came.
    pub(super) last_register: Option<(u32, Instant)>,
    pub(super) compatibility: floor::Profile,
    /// Whether it is bound to its user's MCPTT ID (7.3).
    pub(super) authorised: bool,
    /// The MCPTT client ID, once the handset has given one.
    pub(super) label: Option<String>,
    pub(super) settings: Option<Settings>,
    /// By group ID, as the directory spells it (9.2.2.2.2).
    pub(super) affiliations: BTreeMap<Id, Affiliation>,
    /// Those of them that only a call or an alert has asked for.
    pub(in crate::participating) implicit_affiliations: BTreeSet<Id>,
    /// The entity tag of its affiliation PUBLISH.
    pub(super) affiliation_tag: Option<String>,
    /// And of its functional alias PUBLISH.
    pub(super) alias_tag: Option<String>,
    pub(super) location: Option<Location>,
    /// The last position that it gave, and when. A later report may have had none.
    pub(super) fix: Option<(Instant, Coordinate)>,
    pub(super) whereabouts: Whereabouts,
    pub(super) reach: Reach,
    pub(super) dialogs: BTreeSet<SessionId>,
    pub(super) subscriptions: BTreeSet<SubscriptionId>,
    pub(super) roaming: Roaming,
    pub(super) keys: ClientKeys,
    pub(super) data: DataService,
}

/// What decides between this vehicle and another that has the same handset.
#[derive(Default)]
pub(super) struct Roaming {
    /// How many REGISTERs it has sent in this run.
    pub(super) registers: u32,
    /// If it has come back from storage, the latest that it can have registered.
    pub(super) restored: Option<Instant>,
    /// Its marks, its `registers` and whether it was authorised, when it was last looked for at other vehicles.
    pub(super) seen: Option<Box<(Marks, u32, bool)>>,
    pub(super) has_chosen_groups: bool,
    pub(super) has_logged_off: bool,
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Registration {
    pub(super) flow: Flow,
    pub(super) contact: Uri,
    /// `+sip.instance`. Behind a SIP core, the Contact of a handset that gives none.
    pub(super) instance: Option<String>,
    pub(super) call_id: String,
    pub(super) user_agent: Option<String>,
    /// Its Contact has a feature tag of MCData.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_messaging: bool,
}

pub(super) struct Settings {
    pub(super) tag: String,
    pub(super) answer_mode: Option<AnswerMode>,
    pub(super) profile_index: Option<u32>,
    /// `None` if they outlast any registration.
    pub(super) until: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Affiliation {
    Affiliating,
    Affiliated,
    Deaffiliating,
}

pub(super) struct Location {
    pub(super) at: Instant,
    pub(super) coordinate: Option<Coordinate>,
    pub(super) report: Option<Vec<u8>>,
}

impl Client {
    pub(super) fn new(id: ClientId, user: UserIndex, registration: Registration) -> Self {
        Self {
            id,
            user,
            registration,
            compatibility: floor::Profile::Standard,
            authorised: false,
            label: None,
            settings: None,
            affiliations: BTreeMap::new(),
            implicit_affiliations: BTreeSet::new(),
            affiliation_tag: None,
            location: None,
            fix: None,
            whereabouts: Whereabouts::default(),
            reach: Reach::new(true),
            contacts: Contacts::default(),
            last_register: None,
            dialogs: BTreeSet::new(),
            alias_tag: None,
            subscriptions: BTreeSet::new(),
            roaming: Roaming::default(),
            keys: ClientKeys::default(),
            data: DataService::default(),
        }
    }

    /// The latest that it can have last registered.
    pub(super) fn registered_by(&self) -> Option<Instant> {
        self.last_register.map(|(_, at)| at).or(self.roaming.restored)
    }

    /// The Request-URI of a request to it.
    pub(super) fn contact(&self, now: Instant) -> &Uri {
        self.contacts.preferred(now).unwrap_or(&self.registration.contact)
    }

    pub(super) fn current_settings(&self, now: Instant) -> Option<&Settings> {
        self.settings.as_ref().filter(|settings| settings.until.is_none_or(|until| now < until))
    }

    /// MCOP publishes settings only after signing in at an identity server, and a vehicle has none.
    pub(super) fn answer_mode(&self, user: &User, now: Instant) -> Option<AnswerMode> {
        let published = self.current_settings(now).and_then(|settings| settings.answer_mode);
        let assumed = (self.compatibility == floor::Profile::Mcop).then_some(AnswerMode::Automatic);
        published.or(user.answer_mode).or(assumed)
    }

    /// The MCPTT client ID. Handsets that have given none use their MCPTT ID.
    pub(super) fn label_or_id<'a>(&'a self, user: &'a User) -> &'a str {
        self.label.as_deref().unwrap_or(&user.id)
    }

    pub(super) fn party(&self, directory: &Directory, group: &Id) -> Party {
        Party {
            user: directory.user_id(self.user).clone(),
            client: self.id,
            label: self.label_or_id(directory.user(self.user)).to_owned(),
            group: group.clone(),
        }
    }

    /// 9.2.2.2.11.
    pub(super) fn groups(&self) -> impl Iterator<Item = &Id> {
        self.affiliations.iter().filter(|&(_, &status)| status != Affiliation::Deaffiliating).map(|(group, _)| group)
    }
}

#[derive(Default)]
pub(super) struct Clients {
    /// Boxed, because IDs only rise, which leaves every node half empty.
    by_id: BTreeMap<ClientId, Box<Client>>,
    by_user: BTreeSet<(UserIndex, ClientId)>,
    by_flow: BTreeSet<(Flow, ClientId)>,
    /// When and why a handset of each user was last signed off.
    pub(super) last_sign_off: BTreeMap<UserIndex, (Instant, String)>,
    /// The handsets on the gateway itself, each with its user and the group that it checks.
    pub(super) vouched_for: BTreeMap<Flow, (UserIndex, Id)>,
    /// The connections within the gateway that consoles have, each with the user who has signed in.
    pub(super) consoles: BTreeMap<Flow, UserIndex>,
    /// Those that may have changed during this input.
    pub(super) changed: Vec<ClientId>,
    /// The users of those of them that are gone.
    pub(super) users_of_removed: Vec<UserIndex>,
    /// The one whose request, which is in hand, has given a position.
    pub(super) moved: Option<ClientId>,
}

impl Clients {
    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(super) fn get(&self, id: ClientId) -> Option<&Client> {
        self.by_id.get(&id).map(Box::as_ref)
    }

    /// Use [`Self::move_to`] to change its flow, which is indexed.
    pub(super) fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.changed.push(id);
        self.by_id.get_mut(&id).map(Box::as_mut)
    }

    pub(super) fn reach_mut(&mut self, id: ClientId) -> Option<&mut Reach> {
        self.by_id.get_mut(&id).map(|client| &mut client.reach)
    }

    /// They are not in the client's stored row, so it is not marked as changed.
    pub(super) fn dialogs_mut(&mut self, id: ClientId) -> Option<&mut BTreeSet<SessionId>> {
        self.by_id.get_mut(&id).map(|client| &mut client.dialogs)
    }

    /// For a change that need not be stored.
    pub(super) fn keys_mut(&mut self, id: ClientId) -> Option<&mut ClientKeys> {
        self.by_id.get_mut(&id).map(|client| &mut client.keys)
    }

    pub(super) fn ids_after(&self, last: Option<ClientId>) -> impl Iterator<Item = ClientId> {
        self.by_id.range((last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded)).map(|(&id, _)| id)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = ClientId> {
        self.by_id.keys().copied()
    }

    /// The first user after `last` who has a handset.
    pub(super) fn user_after(&self, last: Option<UserIndex>) -> Option<UserIndex> {
        let start = last.map_or(Bound::Unbounded, |user| Bound::Excluded((user, ClientId::MAX)));
        self.by_user.range((start, Bound::Unbounded)).next().map(|&(user, _)| user)
    }

    /// Oldest first.
    pub(super) fn of(&self, user: UserIndex) -> impl Iterator<Item = &Client> {
        self.by_user.range((user, ClientId::MIN)..=(user, ClientId::MAX)).filter_map(|&(_, id)| self.get(id))
    }

    pub(super) fn authorised(&self, user: UserIndex) -> impl Iterator<Item = &Client> {
        self.of(user).filter(|client| client.authorised)
    }

    /// All but consoles, which count against no limit of the user's and are no sign of the user's radio.
    pub(super) fn radios(&self, user: UserIndex) -> impl Iterator<Item = &Client> {
        self.of(user).filter(|client| !client.id.is_console())
    }

    pub(super) fn authorised_radios(&self, user: UserIndex) -> impl Iterator<Item = &Client> {
        self.radios(user).filter(|client| client.authorised)
    }

    pub(super) fn is_console_of(&self, flow: Flow, user: UserIndex) -> bool {
        self.consoles.get(&flow) == Some(&user)
    }

    pub(super) fn on(&self, flow: Flow) -> impl Iterator<Item = &Client> {
        self.ids_on(flow).filter_map(|id| self.get(id))
    }

    pub(super) fn ids_on(&self, flow: Flow) -> impl Iterator<Item = ClientId> {
        self.by_flow.range((flow, ClientId::MIN)..).map_while(move |&(found, id)| (found == flow).then_some(id))
    }

    /// `None` unless the operator vouches for the handset.
    pub(super) fn checked_group(&self, id: ClientId) -> Option<&Id> {
        let is_its_own =
            |&(&flow, (user, _)): &(&Flow, &(UserIndex, Id))| self.on(flow).any(|it| (it.id, it.user) == (id, *user));
        self.vouched_for.iter().find(is_its_own).map(|(_, (_, group))| group)
    }

    pub(super) fn needs_no_token(&self, id: ClientId) -> bool {
        id.is_console() || self.checked_group(id).is_some()
    }

    /// What a handset on the gateway is excused must not follow it onto the network.
    pub(super) fn may_move(&self, id: ClientId) -> bool {
        !self.needs_no_token(id)
    }

    pub(super) fn is_registered(&self, flow: Flow) -> bool {
        self.ids_on(flow).next().is_some()
    }

    pub(super) fn insert(&mut self, client: Client) {
        self.changed.push(client.id);
        self.by_user.insert((client.user, client.id));
        self.by_flow.insert((client.registration.flow, client.id));
        self.by_id.insert(client.id, Box::new(client));
    }

    /// Returns the flow that the client had.
    pub(super) fn move_to(&mut self, id: ClientId, flow: Flow) -> Option<Flow> {
        self.changed.push(id);
        let client = self.by_id.get_mut(&id)?;
        let old = std::mem::replace(&mut client.registration.flow, flow);
        self.by_flow.remove(&(old, id));
        self.by_flow.insert((client.registration.flow, id));
        Some(old)
    }

    pub(super) fn remove(&mut self, id: ClientId) -> Option<Client> {
        self.changed.push(id);
        let client = self.by_id.remove(&id)?;
        self.users_of_removed.push(client.user);
        self.by_user.remove(&(client.user, id));
        self.by_flow.remove(&(client.registration.flow, id));
        if id.is_console() {
            self.consoles.remove(&client.registration.flow);
        }
        Some(*client)
    }
}

/// RFC 3903 6 step 3. MCOP is not known to recover from a 412, so a wrong tag from it is let by when the request does
/// not depend on the earlier state.
pub(super) fn check_precondition(
    request: &Request,
    client: &Client,
    tag: Option<&str>,
    is_complete: bool,
) -> Result<(), Refusal> {
    let stands_alone = is_complete || request.expires() == Some(0);
    let forgiven = stands_alone && client.compatibility == floor::Profile::Mcop;
    require(forgiven || request.header("SIP-If-Match").is_none_or(|asked| Some(asked) == tag), || {
        Refusal::new(412, "RFC 3903 6", "SIP-If-Match names no current publication")
    })
}
