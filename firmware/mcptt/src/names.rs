//! The display names that handsets and peers are sent.
//!
//! A request names its caller in From and P-Asserted-Identity, and its group in Subject. A roster has `<display-text>`.
//! A peer's names are learned from the same places, and handsets get them with the peer's domain, so that its chief
//! cannot be taken for ours.

use std::borrow::Cow;
use std::collections::BTreeMap;

use bodies::info::AmbientType;
use bodies::{ConferenceInfo, McpttInfo};
use sip::{Address, Request};

use crate::context::Context;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;

/// Past this many, one is forgotten for each that is learned.
const MOST_KEPT: usize = 20_000;
/// As in the site file.
const LONGEST: usize = 100;

/// The names that peers have given their users and groups.
#[derive(Default)]
pub(crate) struct PeersNames(BTreeMap<Id, String>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reader {
    Handset,
    Peer,
}

/// One line that reads from left to right and is fit for XML, or `None` if nothing is left.
fn tidied(name: &str) -> Option<String> {
    let is_unfit = |c: char| {
        c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    let name: String = name.chars().filter(|&c| !is_unfit(c)).take(LONGEST).collect();
    Some(name.trim().to_owned()).filter(|name| !name.is_empty())
}

fn own_name<'a>(directory: &'a Directory, id: &Id) -> Option<&'a str> {
    match directory.profile_of(id) {
        Some(user) => user.name.as_deref(),
        None => directory.group(directory.find_group(id)?).name.as_deref(),
    }
}

impl Context<'_> {
    fn knows_no_names(&self) -> bool {
        !self.directory.has_names && self.peers_names.0.is_empty()
    }

    /// `given` is what a peer calls the user in the same document.
    fn name_for(&self, reader: Reader, id: &str, given: Option<&str>) -> Option<Cow<'_, str>> {
        let id = Id::new(id);
        let Some(peer) = self.directory.peer_of(&id) else { return own_name(self.directory, &id).map(Cow::from) };
        let name = given.and_then(tidied).or_else(|| self.peers_names.0.get(&id).cloned())?;
        let domain = id.domain().filter(|_| peer.vehicle().is_some()).unwrap_or(&self.directory.peer(peer).domain);
        Some(if reader == Reader::Handset { format!("{name} ({domain})") } else { name }.into())
    }

    pub(crate) fn name_of(&self, user: &str) -> Option<String> {
        self.name_for(Reader::Handset, user, None).map(Cow::into_owned)
    }

    /// For a request outside a dialog. A handset that is being listened to must show nothing.
    pub(crate) fn with_names(&self, reader: Reader, mut request: Request, info: &McpttInfo) -> Request {
        if self.knows_no_names() || info.ambient_listening_type == Some(AmbientType::RemoteInit) {
            return request;
        }
        let name = |id: &Option<String>| self.name_for(reader, id.as_ref()?, None);
        let group = name(&info.associated_group_id).or_else(|| name(&info.calling_group_id));
        // A peer would take the group's name for the caller's.
        let caller = name(&info.calling_user_id).or_else(|| group.clone().filter(|_| reader == Reader::Handset));
        if let Some(caller) = caller {
            let mut from = Address::new(request.from_address().uri);
            from.name = Some(caller.into_owned());
            for header in ["From", "P-Asserted-Identity"] {
                request = request.without(header).with(header, &from);
            }
        }
        group.into_iter().fold(request, |request, group| request.with("Subject", group))
    }

    pub(crate) fn name_roster(&self, reader: Reader, roster: &mut ConferenceInfo) {
        let name = |id: &str, given: &mut Option<String>| {
            if given.is_some() || !self.knows_no_names() {
                *given = self.name_for(reader, id, given.as_deref()).map(Cow::into_owned);
            }
        };
        name(&roster.entity, &mut roster.display_text);
        roster.users.iter_mut().for_each(|user| name(&user.entity, &mut user.display_text));
    }

    /// A peer names only its own users and groups. A request that names nobody takes back its caller's name.
    pub(crate) fn learn_names(&mut self, peer: PeerIndex, request: &Request) {
        let is_named = |header: &&str| request.header(header).is_some_and(|value| !value.starts_with('<'));
        let named = ["P-Asserted-Identity", "From"].into_iter().find(is_named);
        let subject = request.header("Subject");
        if named.is_none() && subject.is_none() && self.peers_names.0.is_empty() {
            return;
        }
        let Ok(info) = headers::parts(request).and_then(|parts| headers::info(&parts)) else { return };
        let caller = named.and_then(|header| request.addresses(header).next()?.name);
        let is_its = |id: &Id| self.directory.peer_of(id) == Some(peer);
        let group = info.associated_group_id.or(info.calling_group_id).filter(|_| subject.is_some());
        for (id, name) in [(info.calling_user_id, caller.as_deref()), (group, subject)] {
            let (Some(id), names) = (id.map(Id::new).filter(is_its), &mut self.peers_names.0) else { continue };
            names.remove(&id);
            if names.len() >= MOST_KEPT {
                names.pop_first();
            }
            // An ID has no bound of its own.
            let name = name.and_then(tidied).filter(|_| id.as_str().len() <= 4 * LONGEST);
            names.extend(name.map(|name| (id, name)));
        }
    }
}
