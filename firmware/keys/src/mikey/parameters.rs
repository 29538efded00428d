//! When and for what a key may be used (TS 33.180 E.6), sealed under the key itself as in 8.5.4.

use super::bytes::{Reader, counted};
use crate::payload::{self, date};
use crate::{Error, KeyId, Purpose, Secret};

/// The type of the message that they are sealed as (TS 24.282 15.2.2).
const DATA_PAYLOAD: u8 = 0x03;
const GROUP_ID: u8 = 0x7b;
const LAST_KEY_TYPE: u8 = 6;

const NOT_REVOKED: u32 = 1;
const SHARED_WITH_GATEWAY: u32 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameters {
    /// The Unix time from which it is used. Zero is the time of the message.
    pub activation: u64,
    /// The Unix time from which it is no longer used. Zero is never.
    pub expiry: u64,
    /// Only a GMK has them.
    pub groups: Vec<String>,
    pub text: String,
    pub is_revoked: bool,
    /// Whether a security gateway holds it too, so that voice is not protected from end to end (annex L).
    pub is_shared_with_gateway: bool,
}

impl Parameters {
    pub(super) fn seal(&self, key: &Secret<16>, id: KeyId, time: u64) -> Result<Vec<u8>, Error> {
        payload::seal(key, id, time, [DATA_PAYLOAD, 0], self.write(id)?)
    }

    pub(super) fn open(sealed: &[u8], key: &Secret<16>) -> Result<Self, Error> {
        match payload::open(sealed, key) {
            Some(content) => Self::read(&content).map_err(|_| Error::BadParameters),
            // Older senders leave them plain, and begin with the key's type. The message's signature covers them.
            None if sealed.first().is_some_and(|kind| *kind <= LAST_KEY_TYPE) => {
                Ok(Self::read(sealed).unwrap_or_default())
            }
            None => Err(Error::BadParameters),
        }
    }

    fn write(&self, id: KeyId) -> Result<Vec<u8>, Error> {
        let status = (u32::from(!self.is_revoked) * NOT_REVOKED)
            | (u32::from(self.is_shared_with_gateway) * SHARED_WITH_GATEWAY);
        let mut bytes = vec![(id.0 >> 28) as u8];
        bytes.extend(status.to_be_bytes());
        bytes.extend(date(self.activation)?);
        bytes.extend(date(self.expiry)?);
        bytes.extend(counted(self.text.as_bytes(), "the key's text")?);
        if id.purpose() == Some(Purpose::Gmk) {
            let mut groups = vec![u8::try_from(self.groups.len()).map_err(|_| Error::TooLong("the list of groups"))?];
            for group in &self.groups {
                groups.push(GROUP_ID);
                groups.extend(counted(group.as_bytes(), "a group's ID")?);
            }
            bytes.extend(counted(&groups, "the list of groups")?);
        }
        Ok(bytes)
    }

    fn read(bytes: &[u8]) -> Result<Self, Error> {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let mut reader = Reader(bytes);
        let mut kind = reader.byte()?;
        if kind > LAST_KEY_TYPE {
            // Some put them in an element with a type and a length.
            reader = Reader(reader.counted(2)?);
            kind = reader.byte()?;
        }
        let status = reader.number(4)? as u32;
        let mut parameters = Self {
            is_revoked: status & NOT_REVOKED == 0,
            is_shared_with_gateway: status & SHARED_WITH_GATEWAY != 0,
            activation: reader.number(5)?,
            expiry: reader.number(5)?,
            text: text(reader.counted(2)?),
            groups: Vec::new(),
        };
        if kind == Purpose::Gmk as u8 && !reader.0.is_empty() {
            let mut list = Reader(reader.counted(2)?);
            for _ in 0..list.byte().unwrap_or(0) {
                let (_type, group) = (list.byte()?, list.counted(2)?);
                parameters.groups.push(text(group));
            }
        }
        Ok(parameters)
    }
}
