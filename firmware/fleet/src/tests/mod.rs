//! Fleets of real nodes in virtual time, and of real links on loopback sockets.

mod links;
mod net;
mod sockets;
mod trust;
