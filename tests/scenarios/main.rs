//! Scenarios through SIP, floor and RTP packets, in virtual time.

mod affiliation;
mod alerts;
mod broadcast;
mod buffering;
mod chat;
mod conference;
mod conformance_page;
mod emergency;
mod floor_control;
mod group_call;
mod imminent_peril;
mod joining;
mod limits;
mod location;
mod protection;
mod recorded_handset;
mod refusals;
mod registration;
mod remote_requests;
mod required_members;
mod schemas;
mod voice;
