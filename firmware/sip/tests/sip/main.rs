//! The endpoint in virtual time against hand-written wire text, against itself, and against SIPp.

mod bench;
mod callee;
mod caller;
mod changes;
mod digest;
mod flows;
mod lossy;
mod recorded;
mod requests;
mod session_timers;
mod sipp;
mod subscriptions;
mod syntax;
