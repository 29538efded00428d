//! The floor control server of TS 24.380.
