//! Names every public path of the release of commit c09d016, so this compiles only while programs written for it do.
//!
//! The lists were generated from that commit's rustdoc JSON. Never change them: leave a re-export for what has moved,
//! and a deprecated function for one that is renamed. Types are checked too for what a program that embeds the gateway
//! uses, and for generic functions, which cannot be named without them. Of `dpdk_sys`, the structures and constants
//! that come with the machine's DPDK are left out.
#![allow(deprecated, unused, irrefutable_let_patterns, clippy::extra_unused_lifetimes, clippy::type_complexity)]

/// Methods and associated constants.
macro_rules! methods {
    ($type:ty: $($name:ident)*) => {
        const _: fn() = || { $(let _ = <$type>::$name;)* };
    };
}

macro_rules! trait_items {
    ($trait:ident: $($name:ident)*) => {
        const _: () = { fn check<T: $trait>() { $(let _ = T::$name;)* } };
    };
}

macro_rules! signature {
    ($([$($generics:tt)*])? $function:path: $pointer:ty) => {
        const _: () = { fn check<$($($generics)*)?>() { let _: $pointer = $function; } };
    };
}

macro_rules! fields {
    ($type:ident: $($field:tt)*) => {
        const _: fn($type) = |$type { $($field: _,)* .. }| ();
    };
}

macro_rules! typed_fields {
    ($type:ident { $($field:tt: $field_type:ty),* }) => {
        const _: fn($type) = |value| { $(let _: *const $field_type = &raw const value.$field;)* };
    };
}

macro_rules! variants {
    ($type:ident: $($variant:ident $({ $($field:tt $(: $field_type:ty)?),* })?)*) => {
        const _: fn(&$type) = |value| {$(
            if let $type::$variant { .. } = value {}
            $($(if let $type::$variant { $field: field, .. } = value {
                $(let _: *const $field_type = &raw const *field;)?
            })*)?
        )*};
    };
}

/// The types of other crates that the signatures name.
mod prelude {
    pub(crate) use std::collections::BTreeMap;
    pub(crate) use std::fmt::Display;
    pub(crate) use std::io;
    pub(crate) use std::net::{IpAddr, SocketAddr};
    pub(crate) use std::path::{Path, PathBuf};
    pub(crate) use std::process::ExitCode;
    pub(crate) use std::sync::Arc;
    pub(crate) use std::time::{Duration, Instant, SystemTime};

    pub(crate) use serde::de::DeserializeOwned;
}

mod bodies;
mod dpdk;
mod dpdk_sys;
mod floor;
mod handset;
mod ice;
mod mcptt;
mod pipeline;
mod sip;
mod talkgate;
mod wire;

/// What the futures give, which a function pointer's type cannot say.
async fn serve(gateways: [::talkgate::Gateway; 2]) -> [anyhow::Result<::pipeline::Counters>; 2] {
    let [first, second] = gateways;
    [first.serve(async {}).await, second.serve_until(std::future::pending()).await]
}
