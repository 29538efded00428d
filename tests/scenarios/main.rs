//! Scenarios through SIP, floor and RTP packets, in virtual time.

mod affiliation;
mod group_call;
mod recorded_handset;
mod refusals;
mod registration;
mod voice;
