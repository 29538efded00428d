//! Files that one vehicle makes for the others, to be carried on a stick.
//!
//! A file is a line of text with its version, the fleet's ID, a nonce, and then, encrypted: the maker's signature of
//! the rest, one line of JSON, and the content.

use anyhow::{Context, Result, anyhow, bail, ensure};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};

use crate::{
    Folder, Identity,
    format::{VERSION, check_version},
    key::{PublicKey, Purpose, random},
    trust::Record,
};

const START: &str = "talkgate fleet file ";
const DAMAGED: &str = "it is damaged or cut short";

#[derive(Serialize, Deserialize)]
struct Cover {
    maker: PublicKey,
    records: Vec<Record>,
}

#[non_exhaustive]
pub struct Opened {
    /// The name of the vehicle that sealed it.
    pub maker: String,
    pub bytes: Vec<u8>,
    /// What the operator should know of the revocations that came with it.
    pub notes: Vec<String>,
}

impl Folder {
    /// Encrypts and signs `bytes`, along with every invitation and revocation that this vehicle holds.
    pub fn seal(&self, bytes: &[u8]) -> Result<Vec<u8>> {
        let own = self.require_identity()?;
        let cover = Cover { maker: own.key.public(), records: self.trust(&own)?.records().cloned().collect() };
        let signed = [&serde_json::to_vec(&cover)?[..], b"\n", bytes].concat();
        let (mut secret, nonce) = ([own.key.sign(Purpose::SealedFile, &signed), signed].concat(), random()?);
        let sealed =
            cipher(&own).seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut secret);
        sealed.map_err(|_| anyhow!("it is too large"))?;
        Ok([format!("{START}{VERSION}\n").as_bytes(), &own.fleet.to_be_bytes(), &nonce, &secret].concat())
    }

    /// Opens what a member of this fleet has sealed, and takes the invitations and revocations in it.
    pub fn open(&self, file: &[u8]) -> Result<Opened> {
        let own = self.require_identity()?;
        let secret = decrypt(&own, file)?;
        let (signature, signed) = secret.split_at_checked(64).context(DAMAGED)?;
        let (cover, bytes) = split_line(signed).context(DAMAGED)?;
        let Cover { maker, records } = serde_json::from_slice(cover).context(DAMAGED)?;
        ensure!(maker.has_signed(Purpose::SealedFile, signed, signature), "its signature is false");

        let locked = self.lock()?;
        let before = self.trust(&own)?;
        let mut trust = before.clone();
        let disputes = trust.merge(records);
        if let Some(objection) = trust.objection(&maker) {
            bail!("the vehicle that made it is shut out of the fleet: {objection}");
        }
        if trust.ids().len() > before.ids().len() {
            locked.write_trust(&trust)?;
        }
        let mut notes: Vec<_> = before.members().filter_map(|(key, _)| trust.objection(key)).collect();
        notes.extend(disputes.into_iter().filter_map(|it| trust.describe(it)));
        Ok(Opened { maker: trust.name_of(&maker), bytes: bytes.to_vec(), notes })
    }
}

fn decrypt(own: &Identity, file: &[u8]) -> Result<Vec<u8>> {
    let rest = file.strip_prefix(START.as_bytes()).context("it is not a file that a vehicle has exported")?;
    let (version, rest) = split_line(rest).context(DAMAGED)?;
    check_version(String::from_utf8_lossy(version).parse().ok().context(DAMAGED)?)?;
    let (fleet, rest) = rest.split_first_chunk().context(DAMAGED)?;
    ensure!(u64::from_be_bytes(*fleet) == own.fleet, "a vehicle of another fleet made it");
    let (nonce, rest) = rest.split_first_chunk::<NONCE_LEN>().context(DAMAGED)?;
    let mut secret = rest.to_vec();
    let opened = cipher(own).open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut secret);
    let length = opened.ok().context(DAMAGED)?.len();
    secret.truncate(length);
    Ok(secret)
}

fn cipher(own: &Identity) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, &own.file_key).expect("the key has 32 bytes"))
}

fn split_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = bytes.iter().position(|&it| it == b'\n')?;
    Some((&bytes[..end], &bytes[end + 1..]))
}
