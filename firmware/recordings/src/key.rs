//! The recorder's own two keys. One signs exports, and the other seals the keys of protected voice.
//!
//! They are this gateway's alone, and never roll. Their file is outside the folder of recordings, so a copy of that
//! folder opens nothing.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use base64::{Engine, prelude::BASE64_STANDARD};
use keys::{Key, KeyId, Secret};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::rand::{SystemRandom, generate};
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::export::PublicKey;
use crate::holds::require_version;
use crate::{Recordings, disk};

const VERSION: u32 = 1;

/// Both are in base64.
#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    version: u32,
    /// PKCS #8.
    signing: &'a str,
    sealing: &'a str,
}

pub(crate) struct RecorderKey {
    signing: Zeroizing<Vec<u8>>,
    sealing: Zeroizing<Vec<u8>>,
}

pub(crate) fn random<const BYTES: usize>() -> Result<[u8; BYTES]>
where
    [u8; BYTES]: ring::rand::RandomlyConstructable,
{
    generate(&SystemRandom::new()).map(|it| it.expose()).map_err(|_| anyhow!("the kernel gives no random numbers"))
}

impl Recordings {
    pub(crate) fn key_path(&self) -> PathBuf {
        self.state_dir.join("recorder.key")
    }

    pub(crate) fn key(&self) -> Result<Option<RecorderKey>> {
        let read = || {
            disk::if_there(std::fs::read(self.key_path()))?
                .map(|json| RecorderKey::read(&Zeroizing::new(json)))
                .transpose()
        };
        read().with_context(|| format!("cannot read {}", self.key_path().display()))
    }

    /// If there is none on the disk, it becomes `known` or else a new one.
    pub(crate) fn key_or(&self, known: Option<&RecorderKey>) -> Result<RecorderKey> {
        if let Some(key) = self.key()? {
            return Ok(key);
        }
        let (path, json) = (self.key_path(), known.map_or(RecorderKey::new()?.json(), RecorderKey::json));
        let stored = disk::draft(&path, json.as_bytes(), true).and_then(|draft| match draft.persist_noclobber(&path) {
            // Another process has made one meanwhile.
            Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
            _ => disk::sync_folder_of(&path),
        });
        stored.with_context(|| format!("cannot write {}", path.display()))?;
        self.key()?.with_context(|| format!("{} was deleted", path.display()))
    }

    /// The fingerprint of the key with which this gateway signs exports, if it has one yet.
    pub fn signer(&self) -> Result<Option<String>> {
        self.key()?.map(|key| Ok(key.public()?.fingerprint())).transpose()
    }
}

impl RecorderKey {
    fn new() -> Result<Self> {
        let signing = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &SystemRandom::new());
        let signing = signing.map_err(|_| anyhow!("cannot make a key"))?.as_ref().to_vec().into();
        Ok(Self { signing, sealing: Zeroizing::new(random::<32>()?).to_vec().into() })
    }

    fn read(json: &[u8]) -> Result<Self> {
        require_version(json, VERSION).map_err(|error| anyhow!("{error}"))?;
        // No error may quote the file.
        let read = || {
            let Stored { signing, sealing, .. } = serde_json::from_slice(json).ok()?;
            let [signing, sealing] =
                [signing, sealing].map(|text| BASE64_STANDARD.decode(text).ok().map(Zeroizing::new));
            Some(Self { signing: signing?, sealing: sealing? })
                .filter(|key| key.pair().is_ok() && key.cipher().is_some())
        };
        read().context("it is damaged")
    }

    fn json(&self) -> Zeroizing<String> {
        let [signing, sealing] =
            [&self.signing, &self.sealing].map(|bytes| Zeroizing::new(BASE64_STANDARD.encode(bytes)));
        let stored = Stored { version: VERSION, signing: &signing, sealing: &sealing };
        Zeroizing::new(serde_json::to_string(&stored).expect("it is only text"))
    }

    fn pair(&self) -> Result<EcdsaKeyPair> {
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &self.signing, &SystemRandom::new())
            .map_err(|_| anyhow!("the signing key is damaged"))
    }

    pub(crate) fn public(&self) -> Result<PublicKey> {
        Ok(PublicKey::of_point(self.pair()?.public_key().as_ref()))
    }

    /// In DER, as `openssl dgst` takes it.
    pub(crate) fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(self.pair()?.sign(&SystemRandom::new(), message).map_err(|_| anyhow!("cannot sign"))?.as_ref().to_vec())
    }

    fn cipher(&self) -> Option<LessSafeKey> {
        UnboundKey::new(&AES_256_GCM, &self.sealing).ok().map(LessSafeKey::new)
    }

    /// The nonce, and then the key's ID, the key and its RAND under AES-256-GCM, in base64.
    pub(crate) fn seal(&self, key: &Key) -> Option<String> {
        let nonce = random::<32>().ok()?.first_chunk::<NONCE_LEN>().copied()?;
        let mut body = Zeroizing::new([&key.id().to_bytes()[..], key.secret().expose(), key.rand()].concat());
        let tag =
            self.cipher()?.seal_in_place_separate_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut body);
        Some(BASE64_STANDARD.encode([&nonce[..], &body, tag.ok()?.as_ref()].concat()))
    }

    pub(crate) fn open(&self, sealed: &str) -> Option<Key> {
        let mut bytes = Zeroizing::new(BASE64_STANDARD.decode(sealed).ok()?);
        let (nonce, body) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let body = self.cipher()?.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), body).ok()?;
        let (id, rest) = body.split_first_chunk()?;
        let (secret, rand) = rest.split_first_chunk()?;
        Some(Key::new(KeyId::from_bytes(*id), Secret::new(*secret), rand))
    }
}
