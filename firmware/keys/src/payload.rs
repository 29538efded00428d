//! A payload that is encrypted under a key that both ends have (TS 33.180 8.5.4), with AES-128-GCM.

use aes_gcm::aead::consts::U16;
use aes_gcm::aes::Aes128;
use aes_gcm::{AeadInOut, AesGcm, KeyInit};

use crate::kdf::{derive, kdf};
use crate::{Error, Key, KeyId, Secret};

/// The bit of a message's type that says that it is encrypted (TS 24.282 15.2.2).
const PROTECTED: u8 = 0x40;
const AES_128_GCM: u8 = 1;
/// From the message type to the key's ID. All of it is authenticated.
const HEADER_BYTES: usize = 32;
const TAG_BYTES: usize = 16;
/// The identifier of the Payload element (TS 24.282 15.2.13).
const PAYLOAD: u8 = 0x78;

impl Key {
    /// Encrypts a whole binary message of MCData, which starts with its type. `time` is Unix time.
    pub fn seal_message(&self, message: &[u8], time: u64) -> Result<Vec<u8>, Error> {
        let kind = message.first().copied().unwrap_or_default();
        seal(self.secret(), self.id(), time, [kind, PAYLOAD], message.to_vec())
    }

    /// `None` if it has been changed, or is under another key.
    pub fn open_message(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        open(sealed, self.secret())
    }
}

/// `kind` is the message's type, and `element` the identifier under which the ciphertext goes.
pub(crate) fn seal(
    key: &Secret<16>,
    id: KeyId,
    time: u64,
    [kind, element]: [u8; 2],
    mut content: Vec<u8>,
) -> Result<Vec<u8>, Error> {
    let too_long = || Error::TooLong("the payload");
    // It follows from all that it protects, so no two contents share one.
    let nonce: Secret<16> = derive(key.expose(), &[b"nonce", &id.to_bytes(), &time.to_be_bytes(), &content]).high();
    let header =
        [&[kind | PROTECTED][..], &date(time)?, &[0; 5], &[AES_128_GCM], nonce.expose(), &id.to_bytes()].concat();
    let tag =
        cipher(key, &id.to_bytes()).encrypt_inout_detached(nonce.expose().into(), &header, (&mut content[..]).into());
    content.extend(tag.map_err(|_| too_long())?);
    let length = u16::try_from(content.len()).map_err(|_| too_long())?;
    Ok([&header[..], &[element], &length.to_be_bytes(), &content].concat())
}

pub(crate) fn open(sealed: &[u8], key: &Secret<16>) -> Option<Vec<u8>> {
    let (header, element) = sealed.split_first_chunk::<HEADER_BYTES>()?;
    let (before, id) = header.split_last_chunk()?;
    let nonce: &[u8; 16] = before.last_chunk()?;
    let (&[_, high, low], rest) = element.split_first_chunk()?;
    let (content, tag) = rest.get(..u16::from_be_bytes([high, low]).into())?.split_last_chunk::<TAG_BYTES>()?;
    let mut content = content.to_vec();
    cipher(key, id).decrypt_inout_detached(nonce.into(), header, (&mut content[..]).into(), tag.into()).ok()?;
    Some(content)
}

/// TS 33.180 F.1.5. All 16 bytes of the nonce are used.
fn cipher(key: &Secret<16>, id: &[u8; 4]) -> AesGcm<Aes128, U16> {
    AesGcm::new(kdf(key.expose(), 0x53, &[id]).low::<16>().expose().into())
}

pub(crate) fn date(time: u64) -> Result<[u8; 5], Error> {
    let [0, 0, 0, date @ ..] = time.to_be_bytes() else { return Err(Error::TooLong("a date")) };
    Ok(date)
}
