//! What an endpoint tells the application.

use crate::{Flow, Request, RequestId, Response, SessionId, SubscriptionId, TransactionId, Usage};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// With [`Config::screen_requests`](crate::Config::screen_requests), a new request other than ACK or CANCEL, which
    /// has changed nothing yet. `dialog` is the one that it names, on whatever flow. Answer with `let_in` or `turn_away`.
    Screen { flow: Flow, request: Request, dialog: Option<Usage> },
    /// A REGISTER, PUBLISH, MESSAGE or REFER outside any dialog. Answer with `respond`.
    Request { tx: TransactionId, flow: Flow, request: Request },
    /// The final response to `request` or `session_request`. A timeout is a local 408, a dead flow or a full table a
    /// local 503. None comes for a request whose session has ended.
    Response { id: RequestId, response: Response },
    /// A provisional response, other than 100, to a re-INVITE from `session_request`. A reliable one has had its PRACK.
    RequestProgress { id: RequestId, response: Response },
    /// A new call. Answer with `progress`, then `accept` or `reject`.
    Invite { session: SessionId, flow: Flow, request: Request },
    /// The ACK has come, for `accept` or for the 2xx to a re-INVITE.
    Confirmed { session: SessionId, ack: Request },
    /// A provisional response to `invite`, other than 100.
    Progress { session: SessionId, response: Response },
    /// The 2xx to `invite`, already acknowledged. If only a provisional response had the SDP answer, it is added here.
    Answered { session: SessionId, response: Response },
    /// A re-INVITE, an UPDATE with a body, or an INFO, MESSAGE, REFER or NOTIFY in a session. Answer with `respond`.
    SessionRequest { session: SessionId, tx: TransactionId, request: Request },
    /// The last event of every session that the application did not `end` or `reject`.
    Ended { session: SessionId, cause: Cause },
    /// The 2xx to a session refresh of the endpoint's own. Any SDP in it is an answer like any other.
    Refreshed { session: SessionId, response: Response },
    /// After [`Endpoint::report_closing`](crate::Endpoint::report_closing): an answered session is gone. If its peer
    /// may not know that, `undelivered` is a BYE for [`Endpoint::request`](crate::Endpoint::request).
    Closed { session: SessionId, undelivered: Option<Request> },
    /// After the same: a 2xx has crossed the CANCEL of an `invite`, and has been sent a BYE.
    AnsweredLate { flow: Flow },
    /// A new subscription. Answer with `accept_subscription` and `notify`, or with `reject_subscription`.
    Subscribe { subscription: SubscriptionId, flow: Flow, request: Request },
    /// A NOTIFY for `subscribe`, already answered.
    Notified { subscription: SubscriptionId, request: Request },
    /// The last event of every subscription that the application did not end or reject.
    SubscriptionEnded { subscription: SubscriptionId, cause: SubscriptionCause },
}

/// Why a session ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Our INVITE got this failure, or the peer answered a later request with this 481.
    Refused(Response),
    /// The caller gave up before the answer.
    Cancelled,
    /// A BYE, or a CANCEL whose Reason says that the caller has lost contact and not given up.
    Bye(Request),
    /// A request of ours got no final response, or the application gave none to the INVITE.
    TimedOut,
    /// Our 2xx got no ACK, or our reliable provisional response no PRACK.
    NoAck,
    /// The peer undertook to refresh the session and did not.
    Expired,
    FlowLost,
}

/// Why a subscription ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SubscriptionCause {
    /// The subscriber left, or only fetched the state.
    Unsubscribed,
    /// It was not refreshed, or not answered, in time.
    Expired,
    /// Our SUBSCRIBE or NOTIFY got this failure, which may be a local one.
    Refused(Response),
    /// The notifier ended it, with this reason if it gave one.
    Terminated(Option<String>),
    FlowLost,
}
