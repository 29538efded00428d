//! RFC 3261 26.3.2.4: a datagram with a forged source must not turn us against the host that it names.

use super::Transactions;
use crate::timers::Timer;
use crate::{Endpoint, Flow, TransactionId};

/// The most bytes that answer each byte from a source that has proved nothing. QUIC has the same (RFC 9000 section 8).
pub const MOST_AMPLIFICATION: usize = 3;

/// What an endpoint had done before a datagram came.
#[derive(Clone, Copy)]
pub struct Mark {
    transmits: usize,
    last_id: u64,
}

impl Endpoint {
    /// To be taken just before [`Endpoint::handle_message`], for [`Endpoint::limit_amplification`].
    pub fn mark(&self) -> Mark {
        Mark { transmits: self.transactions.transmits.len(), last_id: self.transactions.last_id }
    }

    /// Cuts the answers to a stranger's datagram of `length` bytes down to one, and that only if it is short enough.
    /// It is sent again only when the request is. Call this once the events are handled, and before polling to transmit.
    pub fn limit_amplification(&mut self, since: Mark, flow: Flow, length: usize) {
        let Transactions { transmits, timers, last_id, .. } = &mut self.transactions;
        (since.last_id + 1..=*last_id).for_each(|id| timers.stop(Timer::ServerResend(TransactionId(id))));
        let new = transmits.split_off(since.transmits.min(transmits.len()));
        let (mut answers, others): (Vec<_>, Vec<_>) = new
            .into_iter()
            .partition(|sent| sent.flow.remote.ip() == flow.remote.ip() && sent.bytes.starts_with(b"SIP/"));
        // The last is the final response. A 100 before it would stop the repeats that make up for its loss.
        transmits.extend(answers.pop().filter(|answer| answer.bytes.len() <= MOST_AMPLIFICATION * length));
        transmits.extend(others);
    }

    #[deprecated = "use `limit_amplification`"]
    pub fn stint(&mut self, since: Mark, flow: Flow, length: usize) {
        self.limit_amplification(since, flow, length);
    }
}
