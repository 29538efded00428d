//! Vehicles that edit their site files, meet and part, with no daemon around them.

mod convergence;
mod exchange;
mod files;
mod merging;
mod secrets;
mod staleness;
mod vehicle;
