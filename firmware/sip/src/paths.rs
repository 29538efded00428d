//! Peers that use more than one flow. RFC 3261 18.1.1 has a request of over 1300 bytes go by TCP, whatever the rest use.

use std::collections::{BTreeMap, VecDeque};

use crate::{Endpoint, Flow, Transport};

/// 18.1.1: the largest request that UDP is sure to carry.
const LARGEST_FOR_UDP: usize = 1300;

/// Past this many, a peer's oldest extra flow is untied.
const MAX_TIED: usize = 4;

#[derive(Default)]
pub(crate) struct Paths {
    /// By the flow that a peer's dialogs use.
    by_main: BTreeMap<Flow, Path>,
    /// The main flow of each extra one.
    main_of: BTreeMap<Flow, Flow>,
}

#[derive(Default)]
struct Path {
    /// Oldest first.
    tied: VecDeque<Flow>,
    /// TCP has carried a request that UDP had not.
    needs_tcp: bool,
}

impl Paths {
    pub(crate) fn main(&self, flow: Flow) -> Flow {
        self.main_of.get(&flow).copied().unwrap_or(flow)
    }

    pub(crate) fn has(&self, main: Flow) -> bool {
        self.by_main.contains_key(&main)
    }

    /// Where else a request for `flow` can go: over an open connection, or if it is large over a new one.
    pub(crate) fn tcp_beside(&self, flow: Flow, length: usize) -> Option<Flow> {
        let path = self.by_main.get(&flow).filter(|_| flow.transport == Transport::Udp)?;
        let open = path.tied.iter().rfind(|tied| tied.is_reliable());
        open.copied().or((length > LARGEST_FOR_UDP).then_some(Flow::tcp(flow.remote)))
    }

    pub(crate) fn needs_tcp(&self, flow: Flow) -> bool {
        self.by_main.get(&flow).is_some_and(|path| path.needs_tcp)
    }

    /// The copy of a request that went by TCP was the first to be answered.
    pub(crate) fn answered_by_tcp(&mut self, main: Flow, tcp: Flow) {
        if self.tcp_beside(main, usize::MAX) == Some(tcp) {
            self.tie(tcp, main);
            self.by_main.entry(main).or_default().needs_tcp = true;
        }
    }

    fn tie(&mut self, extra: Flow, main: Flow) {
        if self.by_main.contains_key(&extra) {
            return;
        }
        self.untie(extra);
        let Some(path) = self.by_main.get_mut(&main) else { return };
        if path.tied.len() == MAX_TIED
            && let Some(oldest) = path.tied.pop_front()
        {
            self.main_of.remove(&oldest);
        }
        path.tied.push_back(extra);
        self.main_of.insert(extra, main);
    }

    /// Returns the main flow that `extra` was tied to.
    pub(crate) fn untie(&mut self, extra: Flow) -> Option<Flow> {
        let main = self.main_of.remove(&extra)?;
        self.by_main.get_mut(&main)?.tied.retain(|&tied| tied != extra);
        Some(main)
    }
}

impl Endpoint {
    /// Makes `flow` the main flow of a peer that may use others, until [`Endpoint::remove_path`]. A request
    /// that UDP leaves unanswered there is also sent by TCP, and no request waits more than 4 s to be repeated.
    pub fn add_path(&mut self, flow: Flow) {
        let paths = &mut self.transactions.paths;
        paths.untie(flow);
        paths.by_main.entry(flow).or_default();
    }

    pub fn remove_path(&mut self, flow: Flow) {
        let paths = &mut self.transactions.paths;
        for extra in paths.by_main.remove(&flow).into_iter().flat_map(|path| path.tied) {
            paths.main_of.remove(&extra);
        }
    }

    /// Lets requests from `extra` into the dialogs of `main`, until it closes. Requests to the peer go over it
    /// only if `main` fails them.
    pub fn tie_flow(&mut self, extra: Flow, main: Flow) {
        self.transactions.paths.tie(extra, main);
    }

    /// The flows that are tied to `main`, newest first.
    pub fn tied_flows(&self, main: Flow) -> impl Iterator<Item = Flow> {
        self.transactions.paths.by_main.get(&main).into_iter().flat_map(|path| path.tied.iter().rev().copied())
    }

    /// The flow that `flow` is tied to, or else itself.
    pub fn main_flow(&self, flow: Flow) -> Flow {
        self.transactions.paths.main(flow)
    }
}
