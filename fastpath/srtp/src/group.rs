//! A group's key, from which each talker's comes (TS 33.180 7.4.2). A packet names its talker, so this is done where
//! packets are opened.

use core::fmt;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::{Zeroize, Zeroizing};

use crate::cipher::last_word;
use crate::{MasterKey, RtpKey};

/// RFC 3830 4.1.3.
const KEY_CONSTANT: u32 = 0x2AD0_1C64;
const SALT_CONSTANT: u32 = 0x39A2_C14B;
/// The crypto session of a group's voice (TS 33.180 E.1.3).
const GROUP_VOICE: u8 = 4;
const MAX_RAND: usize = 64;

/// A GMK with its ID and RAND. It wipes itself, and never prints.
#[derive(Clone, PartialEq, Eq)]
pub struct GroupKey {
    id: u32,
    key: [u8; 16],
    rand: [u8; MAX_RAND],
    rand_len: u8,
}

impl Drop for GroupKey {
    fn drop(&mut self) {
        self.key.zeroize();
    }
}

impl fmt::Debug for GroupKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("GroupKey").field("id", &self.id).finish_non_exhaustive()
    }
}

impl GroupKey {
    /// The length of [`Self::write`]'s bytes.
    pub const BYTES: usize = 16 + MAX_RAND + 1 + 4;

    /// `None` if RAND has more than 64 bytes.
    pub fn new(id: u32, key: &[u8; 16], rand: &[u8]) -> Option<Self> {
        let mut padded = [0; MAX_RAND];
        padded.get_mut(..rand.len())?.copy_from_slice(rand);
        Some(Self { id, key: *key, rand: padded, rand_len: rand.len() as u8 })
    }

    #[inline]
    pub fn id(&self) -> u32 {
        self.id
    }

    /// The key itself and its RAND.
    pub fn expose(&self) -> (&[u8; 16], &[u8]) {
        (&self.key, &self.rand[..self.rand_len.into()])
    }

    pub fn master(&self, guk_id: u32) -> MasterKey {
        let mut master = MasterKey::new(&[0; 16], &[0; 12]);
        master.0.key.copy_from_slice(&self.derive(KEY_CONSTANT, guk_id)[..16]);
        master.0.salt.copy_from_slice(&self.derive(SALT_CONSTANT, guk_id)[..12]);
        master
    }

    /// The key of the talker who has this GUK-ID.
    pub fn talker(&self, guk_id: u32) -> RtpKey {
        RtpKey::new(&self.master(guk_id), self.id, guk_id)
    }

    /// The first block of the PRF of RFC 3830 4.1.2.
    fn derive(&self, constant: u32, guk_id: u32) -> Zeroizing<[u8; 32]> {
        let keyed = Hmac::<Sha256>::new_from_slice(&self.key).expect("HMAC takes a key of any length");
        let before_label = |first: &[u8]| {
            let mac = keyed.clone().chain_update(first).chain_update(constant.to_be_bytes());
            let mac = mac.chain_update([GROUP_VOICE]).chain_update(guk_id.to_be_bytes());
            Zeroizing::new(<[u8; 32]>::from(
                mac.chain_update(&self.rand[..self.rand_len.into()]).finalize().into_bytes(),
            ))
        };
        before_label(&*before_label(&[]))
    }

    /// The key as bytes, for a queue between threads. The caller wipes them.
    pub fn write(&self, bytes: &mut [u8; Self::BYTES]) {
        bytes[..16].copy_from_slice(&self.key);
        bytes[16] = self.rand_len;
        bytes[17..][..MAX_RAND].copy_from_slice(&self.rand);
        bytes[17 + MAX_RAND..].copy_from_slice(&self.id.to_be_bytes());
    }

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (rest, id) = last_word(bytes)?;
        let (key, rest) = rest.split_first_chunk()?;
        let (&length, rand) = rest.split_first()?;
        Self::new(id, key, rand.get(..length.into())?)
    }
}
