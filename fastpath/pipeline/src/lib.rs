//! The fast path: classify, gate and fan out, under two drivers.

pub mod control;
