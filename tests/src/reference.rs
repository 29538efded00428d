//! Reference material that lives beside the repository: schemas and recorded traffic.

pub use prerequisites::shared;
