//! A MESSAGE for a user who may have handsets at several vehicles. It has one outcome.

use std::collections::BTreeMap;

use crate::boundary::ExchangeId;
use crate::refusal::Refusal;

/// Each entry stands for a SIP transaction, and so is bounded with those.
#[derive(Default)]
pub(crate) struct Deliveries {
    /// For each copy, the exchange that it is part of.
    copies: BTreeMap<ExchangeId, ExchangeId>,
    unanswered: BTreeMap<ExchangeId, usize>,
}

impl Deliveries {
    pub(crate) fn add_copy(&mut self, whole: ExchangeId, copy: ExchangeId) {
        self.copies.insert(copy, whole);
        *self.unanswered.entry(whole).or_default() += 1;
    }

    pub(crate) fn is_copy(&self, exchange: ExchangeId) -> bool {
        self.copies.contains_key(&exchange)
    }

    /// Returns the whole exchange if this decides it: the first success does, or else the last failure.
    pub(crate) fn answered(&mut self, copy: ExchangeId, outcome: &Result<(), Refusal>) -> Option<ExchangeId> {
        let whole = self.copies.remove(&copy)?;
        let others = self.unanswered.remove(&whole)? - 1;
        if outcome.is_err() && others > 0 {
            self.unanswered.insert(whole, others);
            return None;
        }
        Some(whole)
    }
}
