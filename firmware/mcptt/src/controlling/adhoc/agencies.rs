//! Finding participants by criteria among another agency's users (17.4.6, 17.4.5.2), and ours for its calls (17.3.6, 17.3.5.2).
//!
//! A search for a peer is an ad hoc group that has no call. It is reviewed like any other, and its changes are reported.

use std::time::{Duration, Instant};

use bodies::McpttInfo;

use super::criteria::Criteria;
use super::placing::undetermined;
use super::{Adhoc, Basis, Handsets, MAX_MEMBERS};
use crate::adhoc::{MAX_PARTICIPANTS, Step};
use crate::boundary::{Content, ExchangeId, ToControlling, ToParticipating};
use crate::context::Context;
use crate::controlling::{Controlling, GroupCx};
use crate::directory::{GroupIndex, PeerIndex};
use crate::id::Id;
use crate::journal::shortened;
use crate::refusal::{Refusal, require};
use crate::status::{AbsenceReason, EventKind};
use crate::warning::Warning;

/// A peer that has restarted has forgotten the search, and word of a change may be lost.
const ASKING_INTERVAL: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// Past this many searches for one peer the oldest ends, since word of its end may have been lost.
const MAX_SEARCHES: usize = 16;

/// Another agency that the criteria name.
pub(super) struct Agency {
    pub(super) domain: String,
    due: Instant,
    /// Why its users could not be asked for.
    pub(super) trouble: Option<Refusal>,
}

/// The peer for whose call a group only searches.
pub(super) struct Asker {
    domain: String,
    owes_list: bool,
}

fn send(
    cx: &mut Context,
    domain: &str,
    step: Step,
    group: &Id,
    criteria: Option<String>,
    listed: Vec<String>,
) -> Option<ExchangeId> {
    let peer = cx.directory.peer_in(domain)?;
    let mut info =
        McpttInfo { request_uri: Some(group.to_string()), participants_criteria: criteria, ..McpttInfo::default() };
    step.write(&mut info);
    let exchange = ExchangeId(cx.ids.serial());
    let content = Box::new(Content { info, listed, ..Content::default() });
    cx.roles.tell_controlling(ToControlling::SearchToPeer(exchange, peer, content));
    Some(exchange)
}

impl Adhoc {
    /// 17.4.6.2.
    pub(in crate::controlling) fn stop_searches(&self, cx: &mut Context, group: &Id) {
        self.agencies.iter().for_each(|agency| _ = send(cx, &agency.domain, Step::Stop, group, None, Vec::new()));
    }

    /// Whether the group stands when it has no call.
    pub(in crate::controlling) fn is_kept(&self) -> bool {
        self.has_alert || self.asker.is_some()
    }
}

impl Controlling {
    /// The MESSAGE is about a search, at either end of it.
    pub(crate) fn take_search_message(
        &mut self,
        cx: &mut Context,
        handsets: &mut Handsets,
        (exchange, peer): (ExchangeId, PeerIndex),
        content: &Content,
    ) -> Result<(), Refusal> {
        let (directory, id) =
            (cx.directory, Id::new(shortened(content.info.request_uri.as_deref().unwrap_or_default())));
        let domain = &directory.peer(peer).domain;
        let adhoc = |index| self.groups.entry(index)?.state.kind.adhoc();
        let known = self.groups.find(directory, &id).and_then(|index| Some((index, adhoc(index)?)));
        match Step::of(&content.info) {
            Some(step @ (Step::Ask | Step::Stop)) => {
                let is_its = |adhoc: &Adhoc| adhoc.asker.as_ref().is_some_and(|asker| asker.domain == *domain);
                require(directory.peer_of(&id) == Some(peer), || {
                    Refusal::new(403, "4.2", format!("{domain} cannot speak for {id}"))
                })?;
                let own = known.filter(|(_, adhoc)| is_its(adhoc)).map(|(index, _)| index);
                if step == Step::Ask {
                    return self.search_for_peer(cx, handsets, exchange, (own, &id, domain), content);
                }
                own.into_iter().for_each(|index| self.end_search(cx, index));
            }
            step => {
                let asked = known.filter(|(_, adhoc)| adhoc.agencies.iter().any(|agency| agency.domain == *domain));
                let (index, _) = asked
                    .ok_or_else(|| Refusal::new(403, "17.4.5.2.1", format!("no call of {id} has asked {domain}")))?;
                require(step == Some(Step::List) || !content.listed.is_empty(), || {
                    undetermined("17.4.5.2.1", "it lists no user")
                })?;
                self.take_found(cx, index, peer, step, &content.listed);
            }
        }
        cx.roles.tell_participating(ToParticipating::Outcome(exchange, Ok(())));
        Ok(())
    }

    /// 17.3.6.1.
    fn search_for_peer(
        &mut self,
        cx: &mut Context,
        handsets: &mut Handsets,
        exchange: ExchangeId,
        (own, id, domain): (Option<GroupIndex>, &Id, &str),
        content: &Content,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "17.3.6.1";
        cx.directory.config.require_adhoc_calls(CLAUSE)?;
        let text = content.info.participants_criteria.as_deref().unwrap_or_default();
        let criteria = Criteria::parse(text).map_err(|cause| undetermined(CLAUSE, cause))?;
        require(criteria.within.is_none(), || {
            undetermined(CLAUSE, "a distance finds only the caller's own agency's users")
        })?;
        let index = own.unwrap_or_else(|| {
            let is_its = |adhoc: &Adhoc| adhoc.asker.as_ref().is_some_and(|asker| asker.domain == domain);
            let all = self.groups.made().filter(|(_, _, entry)| entry.state.kind.adhoc().is_some_and(is_its));
            let all: Vec<_> = all.map(|(index, ..)| index).collect();
            all.iter().rev().skip(MAX_SEARCHES - 1).for_each(|&index| self.end_search(cx, index));
            self.make_adhoc_group(id, id, Adhoc::default())
        });
        if let Some(roll) = self.roll(index) {
            roll.adhoc.asker = Some(Asker { domain: domain.to_owned(), owes_list: true });
            roll.adhoc.set_criteria(criteria);
        }
        self.search(cx, handsets, index);
        self.try_visit(cx, index, |group| {
            if let Some(refusal) = group.read().no_one_found(group.cx.now) {
                group.state.kind.adhoc_mut().into_iter().for_each(|adhoc| adhoc.asker = None);
                return Err(refusal);
            }
            group.tell(ToParticipating::Outcome(exchange, Ok(())));
            group.review(handsets);
            Ok(())
        })
    }

    fn end_search(&mut self, cx: &mut Context, index: GroupIndex) {
        self.visit(cx, index, |group| group.state.kind.adhoc_mut().into_iter().for_each(|adhoc| adhoc.asker = None));
    }

    /// 17.4.6.1 and 17.4.5.2.1. Neither undoes what a participant has done by name.
    fn take_found(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        peer: PeerIndex,
        step: Option<Step>,
        listed: &[String],
    ) {
        // A full list may go on in another message, so it proves nothing about those whom it lacks.
        let is_whole = listed.len() < MAX_PARTICIPANTS;
        let is_its = |user: &Id| cx.directory.peer_of(user) == Some(peer);
        let listed = listed.iter().take(MAX_MEMBERS).map(|user| Id::new(shortened(user)).to_canonical());
        let listed: std::collections::BTreeSet<_> = listed.filter(is_its).collect();
        let Some(mut roll) = self.roll(index) else { return };
        for (user, invitee) in roll.identities.members.iter().zip(&mut roll.adhoc.invitees) {
            let has_lapsed = match step {
                Some(Step::List) => is_whole && is_its(user) && !listed.contains(user),
                Some(Step::Remove) => listed.contains(user),
                _ => false,
            };
            invitee.has_lapsed_at_peer = has_lapsed || (invitee.has_lapsed_at_peer && !listed.contains(user));
        }
        for user in listed.iter().filter(|_| step != Some(Step::Remove)) {
            if roll.adhoc.basis_of(user).is_none_or(|basis| basis == Basis::NoLongerMeetsCriteria) {
                roll.enrol(user, Basis::MeetsCriteria);
            }
        }
        roll.adhoc.review_at = Some(cx.now);
        self.visit(cx, index, |_| ());
    }

    /// Returns whether the exchange was one of a search.
    pub(in crate::controlling) fn search_message_answered(
        &mut self,
        cx: &mut Context,
        exchange: ExchangeId,
        outcome: &Result<(), Refusal>,
    ) -> bool {
        let Some((index, domain)) = self.routes.adhoc_searches.remove(&exchange) else { return false };
        let has_no_one = outcome.as_ref().is_err_and(|why| why.warning == Some(Warning::NO_ADHOC_PARTICIPANTS));
        if let Some(peer) = cx.directory.peer_in(&domain).filter(|_| has_no_one) {
            self.take_found(cx, index, peer, Some(Step::List), &[]);
        }
        let trouble = outcome.clone().err().filter(|_| !has_no_one);
        self.visit(cx, index, |group| group.note_answer(&domain, trouble));
        true
    }
}

impl GroupCx<'_, '_> {
    fn note_answer(&mut self, domain: &str, trouble: Option<Refusal>) {
        let (now, Some(adhoc)) = (self.cx.now, self.state.kind.adhoc_mut()) else { return };
        if let Some(asker) = &mut adhoc.asker {
            asker.owes_list |= trouble.is_some();
            // Its call is over.
            adhoc.asker.take_if(|_| trouble.is_some_and(|why| why.status == 403));
        } else if let Some(agency) = adhoc.agencies.iter_mut().find(|agency| agency.domain == domain) {
            if trouble.as_ref().is_some_and(|why| why.absence.is_some()) {
                agency.due = now + RETRY_INTERVAL;
            }
            let was_well = std::mem::replace(&mut agency.trouble, trouble.clone()).is_none();
            if let Some(why) = trouble.filter(|_| was_well) {
                let cause = format!("the users of {domain} could not be asked for: {}", why.cause);
                let (caller, entry) = (&self.config.members[0].id, Refusal { status: 0, cause, ..why });
                self.cx.journal.floor_trouble(now, caller, "INVITE", &entry);
                self.call_log().record_alarm(EventKind::Gateway, None, format_args!("{}", entry.cause));
            }
        }
    }

    /// 17.4.6.1: asks each agency that the criteria name, and stops asking those that they no longer do.
    pub(super) fn ask_agencies(&mut self) {
        let (now, id) = (self.cx.now, self.id());
        let Some(adhoc) = self.state.kind.adhoc_mut().filter(|adhoc| adhoc.asker.is_none()) else { return };
        let Some(criteria) = &adhoc.criteria else { return };
        let (text, named) = (criteria.text.clone(), criteria.agencies(self.cx.directory));
        for former in adhoc.agencies.extract_if(.., |agency| !named.contains(&agency.domain)) {
            send(self.cx, &former.domain, Step::Stop, id, None, Vec::new());
        }
        for domain in named {
            if adhoc.agencies.iter().all(|agency| agency.domain != domain) {
                adhoc.agencies.push(Agency { domain, due: now, trouble: None });
            }
        }
        let (has_changed, mut unlinked) = (std::mem::take(&mut adhoc.has_new_criteria), Vec::new());
        for agency in adhoc.agencies.iter_mut().filter(|agency| has_changed || agency.due <= now) {
            agency.due = now + ASKING_INTERVAL;
            match send(self.cx, &agency.domain, Step::Ask, id, Some(text.clone()), Vec::new()) {
                Some(exchange) => _ = self.routes.adhoc_searches.insert(exchange, (self.index, agency.domain.clone())),
                None => unlinked.push(agency.domain.clone()),
            }
        }
        for domain in unlinked {
            let why =
                Refusal::new(480, "17.4.6.1", "only another vehicle has the link to it").absence(AbsenceReason::Link);
            self.note_answer(&domain, Some(why));
        }
    }

    /// 17.3.6.1 step 8 and 17.3.5.2.1. Returns whether the group is a search for a peer.
    pub(super) fn report_to_asker(&mut self) -> bool {
        let (now, id) = (self.cx.now, self.id());
        let Some(adhoc) = self.state.kind.adhoc_mut() else { return false };
        let (is_searching, criteria) = (adhoc.is_searching(now), adhoc.criteria.as_ref().map(|it| it.text.clone()));
        let Some(asker) = adhoc.asker.as_mut() else { return false };
        if is_searching {
            return true;
        }
        let (owes_list, mut added, mut removed) = (std::mem::take(&mut asker.owes_list), Vec::new(), Vec::new());
        for (user, invitee) in self.identities.members.iter().zip(&mut adhoc.invitees).skip(1) {
            let meets = invitee.basis.is_wanted() && self.cx.directory.find_user(user).is_some();
            let was_reported = std::mem::replace(&mut invitee.is_reported, meets);
            if meets && (owes_list || !was_reported) {
                added.push(user.to_string());
            } else if !meets && was_reported {
                removed.push(user.to_string());
            }
        }
        if owes_list && added.len() < MAX_PARTICIPANTS {
            removed.clear();
        }
        let mut added = added.chunks(MAX_PARTICIPANTS);
        let list = owes_list.then(|| (Step::List, criteria, added.next().unwrap_or_default()));
        let additions = added.map(|users| (Step::Add, None, users));
        let removals = removed.chunks(MAX_PARTICIPANTS).map(|users| (Step::Remove, None, users));
        for (step, criteria, users) in list.into_iter().chain(additions).chain(removals) {
            let exchange = send(self.cx, &asker.domain, step, id, criteria, users.to_vec());
            self.routes.adhoc_searches.extend(exchange.map(|it| (it, (self.index, asker.domain.clone()))));
        }
        true
    }
}
