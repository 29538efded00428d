//! What the scenario, end-to-end and interoperability tests share.

pub mod fuzz;
pub mod reference;
pub mod sim;
