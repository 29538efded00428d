//! The documents that tell a handset what its user may do (TS 24.484, TS 24.481), made from the configuration.
//!
//! A [`Catalogue`] never changes, and a reload makes a new one. It alone decides who may read what, so a NOTIFY and a
//! GET cannot disagree. An ETag is a hash of the document, and so is the same after a restart and on every vehicle.

mod areas;
mod catalogue;
mod etag;
mod group;
mod messaging;
mod path;
mod profile;
mod site_wide;

pub use self::catalogue::{Catalogue, Denial, Form, Rendered};
pub use self::etag::Etag;
pub use self::path::{Document, Name};

/// These three are below [`Config::web_origin`](crate::config::Config::web_origin).
pub const XCAP_PATH: &str = "/xcap";
pub const AUTHORISATION_PATH: &str = "/idms/authorize";
pub const TOKEN_PATH: &str = "/idms/token";

/// Whose profile a handset has until someone signs in. It is RFC 3323's name for nobody.
const DEFAULT_USER: &str = "sip:anonymous@anonymous.invalid";

fn count(number: usize) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}
