//! The endpoint in virtual time against hand-written wire text, against itself, and against SIPp.

mod bench;
mod callee;
mod caller;
mod changes;
mod digest;
mod farewell;
mod flows;
mod login;
mod lossy;
mod recorded;
mod references;
mod requests;
mod ringing;
mod session_timers;
mod sipp;
mod subscriptions;
mod syntax;
