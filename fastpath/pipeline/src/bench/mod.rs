//! The raw side of the bench-test kit: traffic for a gateway, and the production pipeline with no core behind it.

mod calls;
mod fanout;
mod generator;
mod hearing;
mod mix;
mod sip;
mod traffic;
mod voice;

pub use calls::{Call, Ends, Leg, open_calls};
pub use fanout::{FanoutReport, fanout, fanout_on_cores};
pub use generator::{Run, Totals, generate};
pub use hearing::Heard;
pub use mix::{Kind, Mix};
pub use traffic::{Link, Target, Traffic};
