//! The active floor request queue: by rank, then by arrival.

use std::slice;

use super::party::Party;
use crate::Urgency;

/// The effective priority of 4.1.1.4. Fields compare in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub(super) precedence: Urgency,
    /// The implicit request of an emergency or imminent-peril upgrade (6.3.4.4.12). It lapses with the grant.
    pub(super) upgrade: bool,
    pub(super) priority: u8,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) id: Party,
    pub(super) rank: Rank,
    /// The index that the participant last heard of.
    told: Option<usize>,
}

/// Holds at most one request for each participant.
#[derive(Clone, Debug, Default)]
pub(super) struct Queue(Vec<Request>);

impl Queue {
    pub(super) fn iter(&self) -> slice::Iter<'_, Request> {
        self.0.iter()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn parties(&self) -> Vec<Party> {
        self.0.iter().map(|request| request.id).collect()
    }

    /// The index and rank of a participant's request.
    pub(super) fn find(&self, id: Party) -> Option<(usize, Rank)> {
        self.0.iter().enumerate().find_map(|(index, request)| (request.id == id).then_some((index, request.rank)))
    }

    /// Puts a request behind all of its rank or above, and returns its index.
    pub(super) fn insert(&mut self, id: Party, rank: Rank) -> usize {
        self.remove(id);
        let index = self.0.partition_point(|request| request.rank >= rank);
        self.0.insert(index, Request { id, rank, told: None });
        index
    }

    pub(super) fn remove(&mut self, id: Party) -> Option<Rank> {
        let (index, _) = self.find(id)?;
        Some(self.0.remove(index).rank)
    }

    /// Removes the requests that `unwanted` picks, given each one's index.
    pub(super) fn extract(&mut self, mut unwanted: impl FnMut(usize, &Request) -> bool) -> Vec<Party> {
        let mut indices = 0..;
        let picked = self.0.extract_if(.., |request| indices.next().is_some_and(|index| unwanted(index, request)));
        picked.map(|request| request.id).collect()
    }

    /// Makes every index news again.
    pub(super) fn forget_told(&mut self) {
        self.0.iter_mut().for_each(|request| request.told = None);
    }

    /// The requests whose index is news to their participant, which counts as told from now on.
    pub(super) fn take_moved(&mut self) -> Vec<(usize, Request)> {
        let requests = self.0.iter_mut().enumerate();
        requests
            .filter_map(|(index, request)| (request.told.replace(index) != Some(index)).then_some((index, *request)))
            .collect()
    }
}
