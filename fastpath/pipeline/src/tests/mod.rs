//! Tests of the stage in virtual time, and of the frame layer on a link that only records.

mod allocation;
mod catch_up;
mod cores;
mod dissector;
mod fleet;
mod fragments;
mod frames;
mod junk;
mod keys;
mod lan;
mod learning;
mod mirror;
mod next_hop;
mod policing;
mod protected_control;
mod protected_voice;
mod reception;
mod repacking;
mod scene;
mod signalling;
mod tap;
mod voice;
