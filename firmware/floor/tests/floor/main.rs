//! The floor server and its codec, driven by encoded packets in virtual time.

mod ambient;
mod basic;
mod call_control_codec;
mod codec;
mod convoy;
mod dissector;
mod joining;
mod lossy_backhaul;
mod lossy_network;
mod mcop;
mod merging;
mod non_controlling;
mod other_makes;
mod participating;
mod pre_established;
mod preemption;
mod queueing;
mod scene;
mod several_talkers;
mod timers;
mod waiting;
