//! AES-128-GCM of one value (TS 33.180 9.3.4).

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use keys::{Secret, XmlKeys};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac;

pub(super) const IV_BYTES: usize = NONCE_LEN;

pub(super) struct Encrypter {
    key: LessSafeKey,
    /// Has taken in the message's context and every value so far.
    ivs: hmac::Context,
}

impl Encrypter {
    pub(super) fn new(keys: &XmlKeys, context: &[u8]) -> Self {
        let seed = keys::derive(keys.confidentiality.expose(), &[b"XML IV"]);
        let mut ivs = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, seed.expose()));
        absorb(&mut ivs, context);
        Self { key: aes(&keys.confidentiality), ivs }
    }

    /// The IV, the ciphertext and the tag.
    ///
    /// The IV is a MAC of the plain text, so no restart and no second holder of the key can use it for another text.
    pub(super) fn encrypt(&mut self, plain: &str) -> Vec<u8> {
        absorb(&mut self.ivs, plain.as_bytes());
        let mac = self.ivs.clone().sign();
        let (iv, mut sealed) = (std::array::from_fn(|index| mac.as_ref()[index]), plain.as_bytes().to_vec());
        let outcome = self.key.seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::empty(), &mut sealed);
        outcome.expect("only a text of many gigabytes is refused");
        [&iv[..], &sealed].concat()
    }
}

fn absorb(mac: &mut hmac::Context, field: &[u8]) {
    mac.update(&(field.len() as u64).to_be_bytes());
    mac.update(field);
}

fn aes(key: &Secret<16>) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_128_GCM, key.expose()).expect("the key has 16 bytes"))
}

/// The reverse of [`Encrypter::encrypt`].
pub(super) fn decrypt(keys: &XmlKeys, sealed: &[u8]) -> Option<String> {
    let (iv, rest) = sealed.split_first_chunk()?;
    let (nonce, mut rest) = (Nonce::assume_unique_for_key(*iv), rest.to_vec());
    let plain = aes(&keys.confidentiality).open_in_place(nonce, Aad::empty(), &mut rest).ok()?;
    str::from_utf8(plain).ok().map(str::to_owned)
}

/// In either alphabet, with or without padding and white space.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    let digits = text.bytes().filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
    let standard = digits.map(|digit| match digit {
        b'-' => b'+',
        b'_' => b'/',
        other => other,
    });
    STANDARD_NO_PAD.decode(standard.collect::<Vec<_>>()).ok()
}
