//! SIP message bodies: multipart, SDP and the MCPTT XML documents.
//!
//! Every document is plain data that implements [`Body`]. Reading is lenient where handsets are known to stray, and
//! what is written is valid against the schemas. URIs are text here; comparing them is the caller's job.
//!
//! ```
//! use bodies::{Builder, McpttInfo, Parts, SessionType};
//!
//! let info = McpttInfo { session_type: Some(SessionType::Chat), ..McpttInfo::default() };
//! let (content_type, bytes) = Builder::new().with(&info).build();
//!
//! let parts = Parts::parse(Some(&content_type), &bytes)?;
//! assert_eq!(parts.get::<McpttInfo>()?, Some(info));
//! # Ok::<(), bodies::Error>(())
//! ```
#![forbid(unsafe_code)]

mod affiliation_command;
pub mod alias;
mod alias_holders;
pub mod conference;
mod error;
mod filter;
mod floor_request;
mod group_keys;
pub mod info;
pub mod kms;
pub mod location;
pub mod management;
pub mod mcdata;
mod multipart;
pub mod pidf;
pub mod protection;
pub mod redirection;
pub mod regroup;
mod resource_lists;
pub mod sdp;
pub mod settings;
mod text;
mod xcap_diff;
mod xml;

pub use affiliation_command::AffiliationCommand;
pub use alias::AliasPresence;
pub use alias_holders::AliasHolders;
pub use conference::ConferenceInfo;
pub use error::Error;
pub use filter::SimpleFilter;
pub use floor_request::FloorRequest;
pub use group_keys::GroupKeys;
pub use info::{McpttInfo, SessionType};
pub use location::LocationInfo;
pub use multipart::{Builder, Part, Parts};
pub use pidf::Presence;
pub use regroup::Regroup;
pub use resource_lists::ResourceLists;
pub use sdp::Sdp;
pub use settings::PocSettings;
pub use xcap_diff::{DocumentVersion, XcapDiff};

/// A document that travels as a SIP body or as one part of it.
pub trait Body: Sized {
    /// The media type, in lower case.
    const CONTENT_TYPE: &'static str;

    fn parse(bytes: &[u8]) -> Result<Self, Error>;

    fn to_bytes(&self) -> Vec<u8>;
}
