//! The handset against a scripted gateway: in virtual time, and on loopback for the runner.

mod calls;
mod floor;
mod rig;
mod runner;
mod service;
mod voice;
