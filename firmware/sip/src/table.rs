//! State under typed IDs, also found by flow.

use std::collections::{BTreeMap, BTreeSet};

use crate::Flow;

macro_rules! ids {
    ($($(#[$doc:meta])* $visibility:vis $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $visibility struct $name(pub(crate) u64);
    )*};
}

ids! {
    /// A received request that waits for [`Endpoint::respond`](crate::Endpoint::respond).
    pub TransactionId;
    /// An INVITE session, in either role.
    pub SessionId;
    /// A subscription, in either role.
    pub SubscriptionId;
    /// A client transaction. A request that is retried has several.
    pub(crate) ClientId;
}

/// A request of the application's that waits for [`Event::Response`](crate::Event::Response).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId {
    pub(crate) serial: u64,
    pub(crate) session: Option<SessionId>,
}

pub(crate) trait OnFlow {
    fn flow(&mut self) -> &mut Flow;
}

pub(crate) struct Table<Id, Row> {
    /// Boxed, because IDs only rise, which leaves every node half empty.
    rows: BTreeMap<Id, Box<Row>>,
    /// `None` sorts first, and starts the search for a flow's rows.
    by_flow: BTreeSet<(Flow, Option<Id>)>,
    /// The rows that may have changed, if anyone asks.
    changed: Option<Vec<Id>>,
}

impl<Id: Ord + Copy, Row: OnFlow> Table<Id, Row> {
    pub(crate) fn new() -> Self {
        Self { rows: BTreeMap::new(), by_flow: BTreeSet::new(), changed: None }
    }

    pub(crate) fn note_changes(&mut self) {
        self.changed.get_or_insert_default();
    }

    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = Id> {
        self.changed.iter_mut().flat_map(|changed| changed.drain(..))
    }

    pub(crate) fn change_all(&mut self) {
        self.changed.iter_mut().for_each(|changed| changed.extend(self.rows.keys()));
    }

    fn note(&mut self, id: Id) {
        self.changed.iter_mut().filter(|changed| changed.last() != Some(&id)).for_each(|changed| changed.push(id));
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn get(&self, id: Id) -> Option<&Row> {
        self.rows.get(&id).map(Box::as_ref)
    }

    pub(crate) fn get_mut(&mut self, id: Id) -> Option<&mut Row> {
        self.note(id);
        self.rows.get_mut(&id).map(Box::as_mut)
    }

    pub(crate) fn insert(&mut self, id: Id, mut row: Row) {
        self.note(id);
        self.by_flow.insert((*row.flow(), Some(id)));
        self.rows.insert(id, Box::new(row));
    }

    pub(crate) fn remove(&mut self, id: Id) -> Option<Row> {
        let mut row = self.rows.remove(&id)?;
        self.note(id);
        self.by_flow.remove(&(*row.flow(), Some(id)));
        Some(*row)
    }

    pub(crate) fn on_flow(&self, flow: Flow) -> Vec<Id> {
        let rows = self.by_flow.range((flow, None)..).take_while(|(found, _)| *found == flow);
        rows.filter_map(|(_, id)| *id).collect()
    }

    /// Returns the rows that moved.
    pub(crate) fn move_flow(&mut self, old: Flow, new: Flow) -> Vec<Id> {
        let moved = self.on_flow(old);
        for &id in &moved {
            self.move_row(id, new);
        }
        moved
    }

    /// Returns the flow that it had.
    pub(crate) fn move_row(&mut self, id: Id, new: Flow) -> Option<Flow> {
        let mut row = self.remove(id)?;
        let old = std::mem::replace(row.flow(), new);
        self.insert(id, row);
        Some(old)
    }
}
