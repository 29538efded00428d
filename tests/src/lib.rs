//! What the scenario, end-to-end and interoperability tests share.

pub mod reference;
pub mod sim;
