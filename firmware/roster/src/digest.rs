//! Short hashes that are the same in every release.

use sha2::{Digest, Sha256};

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The first `bytes` bytes of the hash of `parts`, in hexadecimal.
pub(crate) fn digest<T: AsRef<[u8]>>(bytes: usize, parts: impl IntoIterator<Item = T>) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_le_bytes());
        hash.update(part);
    }
    hex(&hash.finalize()[..bytes])
}
