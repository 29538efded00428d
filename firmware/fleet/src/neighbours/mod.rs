//! Other agencies' gateways on this one's network. They need no fleet, and nothing here makes one trusted.

mod offer;
mod pairing;
mod search;

pub use offer::{Advertiser, Offer};
pub use pairing::{Card, Pairing};
pub use search::{Neighbour, search};

const SERVICE: &str = "_talkgate-aid._udp.local.";
/// The keys of its TXT record. The groups' keys end in their numbers.
const DOMAIN: &str = "domain";
const GROUP: &str = "group";
/// So that the record fits in one packet.
const MOST_GROUPS: usize = 12;
const LONGEST_GROUP: usize = 64;
