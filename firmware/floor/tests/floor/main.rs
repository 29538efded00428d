//! The floor server and its codec, driven by encoded packets in virtual time.

mod basic;
mod codec;
mod dissector;
mod joining;
mod lossy_network;
mod mcop;
mod preemption;
mod queueing;
mod scene;
mod several_talkers;
mod timers;
