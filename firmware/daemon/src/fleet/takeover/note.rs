//! What vehicles say to each other about takeover: JSON, compressed. A note that a release does not know is ignored.

use fleet::{Channel, Link};
use serde::{Deserialize, Serialize};

use super::rows::{Batch, MOST_BYTES};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Note {
    /// The sender shares the receiver's link, and can take over its address.
    Offer,
    /// Changes of the sender's rows, for the vehicle that it has chosen.
    Stored(Batch),
    /// The sender has chosen another vehicle.
    Dismissal,
    /// The rows of a stand-in, for the vehicle that has the address again.
    Returned(Batch),
}

impl Note {
    pub(super) fn send(&self, link: &Link, slot: u8) {
        link.send(slot, Channel::Takeover, self.encode());
    }

    fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("a note has no map whose keys are not text");
        lz4_flex::block::compress_prepend_size(&json)
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        // Escaping can double a row.
        let (length, block) = lz4_flex::block::uncompressed_size(bytes).ok().filter(|it| it.0 <= 2 * MOST_BYTES)?;
        serde_json::from_slice(&lz4_flex::block::decompress(block, length).ok()?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_unknown_damaged_or_too_large_is_ignored() {
        assert_eq!(Note::decode(&Note::Offer.encode()), Some(Note::Offer));
        let unknown = lz4_flex::block::compress_prepend_size(br#"{"of-a-later-release":1}"#);
        for bytes in [&unknown[..], &Note::Dismissal.encode()[..6], &[0xff; 9], &[]] {
            assert_eq!(Note::decode(bytes), None);
        }
    }
}
