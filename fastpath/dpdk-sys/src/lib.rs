//! Generated bindings to the system's libdpdk, and to the C shim over its inline functions.
#![no_std]
#![allow(unsafe_code, non_camel_case_types, non_snake_case, non_upper_case_globals, unnecessary_transmutes)]
#![allow(unsafe_op_in_unsafe_fn, clippy::all, clippy::undocumented_unsafe_blocks)]

#[repr(C)]
pub struct rte_mbuf([u8; 0]);

#[repr(C)]
pub struct rte_mempool([u8; 0]);

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
