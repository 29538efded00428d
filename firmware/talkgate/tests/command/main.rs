//! Runs the real command, and checks what it prints and how it exits.

mod access;
mod announce;
mod appliance;
mod audit;
mod backup;
mod certificates;
mod check;
mod crash;
mod daemon;
mod disk;
mod doctor;
mod documents;
mod editing;
mod faults;
mod fleet;
mod fleet_roster;
mod fleet_users;
mod handset;
mod help;
mod history;
mod import;
mod load;
mod logins;
mod lost;
mod mayday;
#[cfg(feature = "dpdk")]
mod neighbours;
mod network;
mod network_of_two;
mod packets;
mod peer_keys;
mod peering;
mod private;
mod radio_check;
#[cfg(feature = "dpdk")]
mod released;
mod reload;
mod requests;
mod roster;
mod site;
mod ssh;
mod start;
mod support;
mod support_bundle;
mod watch;
