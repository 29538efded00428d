//! Generated bindings to the system's libdpdk.
