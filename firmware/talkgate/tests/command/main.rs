//! Runs the real command, and checks what it prints and how it exits.

mod audit;
mod check;
mod daemon;
mod documents;
mod handset;
mod private;
mod site;
mod start;
mod support;
