//! Ed25519 keys, hashes and random bytes.

use anyhow::{Result, anyhow};
use ring::{
    digest::{Context, SHA256},
    rand::{SecureRandom, SystemRandom},
    signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey},
};
use serde::{Deserialize, Serialize};

use crate::format::base64;

/// What stands before an Ed25519 key in a SubjectPublicKeyInfo and in PKCS #8 (RFC 8410).
const PUBLIC_DER: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const PRIVATE_DER: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// Is signed along with the bytes, so that a signature cannot be put to another use.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Record,
    SealedFile,
}

impl Purpose {
    fn before(self, bytes: &[u8]) -> Vec<u8> {
        let label: &[u8] = match self {
            Self::Record => b"talkgate fleet record\0",
            Self::SealedFile => b"talkgate fleet file\0",
        };
        [label, bytes].concat()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct PublicKey(#[serde(with = "base64")] [u8; 32]);

impl PublicKey {
    pub(crate) fn from_der(der: &[u8]) -> Option<Self> {
        der.strip_prefix(PUBLIC_DER)?.try_into().ok().map(Self)
    }

    pub(crate) fn der(&self) -> Vec<u8> {
        [PUBLIC_DER, &self.0].concat()
    }

    pub(crate) fn has_signed(&self, purpose: Purpose, bytes: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.0).verify(&purpose.before(bytes), signature).is_ok()
    }

    pub(crate) fn fingerprint(&self) -> String {
        format!("{:016x}", short_hash([&self.0[..]]))
    }

    pub(crate) fn vehicle_id(&self, sip: std::net::SocketAddr) -> u64 {
        short_hash([&self.0[..], sip.to_string().as_bytes()])
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PrivateKey(#[serde(with = "base64")] [u8; 32]);

impl PrivateKey {
    pub(crate) fn generate() -> Result<Self> {
        random().map(Self)
    }

    fn pair(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&self.0).expect("any 32 bytes are a seed")
    }

    pub(crate) fn public(&self) -> PublicKey {
        PublicKey(self.pair().public_key().as_ref().try_into().expect("a public key has 32 bytes"))
    }

    pub(crate) fn der(&self) -> Vec<u8> {
        [PRIVATE_DER, &self.0].concat()
    }

    pub(crate) fn sign(&self, purpose: Purpose, bytes: &[u8]) -> Vec<u8> {
        self.pair().sign(&purpose.before(bytes)).as_ref().to_vec()
    }
}

pub(crate) fn random<const LENGTH: usize>() -> Result<[u8; LENGTH]> {
    let mut bytes = [0; LENGTH];
    SystemRandom::new().fill(&mut bytes).map_err(|_| anyhow!("the system gives no random numbers"))?;
    Ok(bytes)
}

/// The first 64 bits of SHA-256.
pub(crate) fn short_hash(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> u64 {
    let mut context = Context::new(&SHA256);
    parts.into_iter().for_each(|part| context.update(part.as_ref()));
    context.finish().as_ref().iter().take(8).fold(0, |hash, &byte| hash << 8 | u64::from(byte))
}
