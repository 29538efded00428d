//! Unguessable values from a seed.

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::message::syntax;

pub(crate) struct Random(ChaCha20Rng);

/// Each user of a seed reads its own stream, so that the tags on the wire say nothing of a key from the same seed.
pub(crate) enum Stream {
    Endpoint,
    NonceKey,
    ClientNonce,
}

impl Random {
    pub(crate) fn new(seed: [u8; 32], stream: Stream) -> Self {
        let mut generator = ChaCha20Rng::from_seed(seed);
        generator.set_stream(stream as u64);
        Self(generator)
    }

    pub(crate) fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// 96 bits as text: a tag, a branch or a Call-ID.
    pub(crate) fn token(&mut self) -> String {
        syntax::hex(&self.bytes::<12>())
    }

    pub(crate) fn below(&mut self, limit: u32) -> u32 {
        self.0.next_u32() % limit
    }
}
