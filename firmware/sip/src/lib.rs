//! Sans-IO SIP transactions, dialogs, subscriptions and digest.
//!
//! An [`Endpoint`] is a user agent without sockets or a clock. Bytes, commands and the time go in; [`Transmit`]s,
//! [`Event`]s and the next deadline come out. Everything travels over a [`Flow`]: a response goes to where its request
//! came from, and a dialog's requests go over the dialog's flow, so no name is ever resolved.
//!
//! | RFC | What |
//! |---|---|
//! | 3261, 6026 | messages, transactions, dialogs, CANCEL, OPTIONS |
//! | 3262 | reliable provisional responses |
//! | 3311 | UPDATE |
//! | 3581 | `rport` |
//! | 3891 | writing Replaces only |
//! | 4028 | session timers |
//! | 4538 | reading Target-Dialog only |
//! | 5626 | CRLF keep-alives only |
//! | 6665 | subscriptions, in both roles |
//! | 7616, 8760 | [`digest`] with MD5 and SHA-256 |

mod config;
mod dialog;
pub mod digest;
mod endpoint;
mod event;
mod flow;
mod framer;
mod inbound;
mod message;
mod paths;
mod random;
mod saved;
mod session;
mod subscription;
mod table;
mod timers;
mod transaction;

pub use config::Config;
pub use dialog::Usage;
pub use endpoint::{Counts, Endpoint};
pub use event::{Cause, Event, SubscriptionCause};
pub use flow::{Flow, Transmit, Transport};
pub use framer::Framer;
pub use message::syntax::{param, quoted, unquoted, without_params};
pub use message::{
    Address, MAX_MESSAGE, Message, Method, Request, RequestLine, Response, StatusLine, SyntaxError, Uri,
    split_uri_headers,
};
pub use saved::Timed;
pub use session::SavedSession;
pub use subscription::SavedSubscription;
pub use table::{RequestId, SessionId, SubscriptionId, TransactionId};
pub use transaction::{MOST_AMPLIFICATION, Mark};
