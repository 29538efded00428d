//! The JSON of the fleet's files, each of which names its kind and its version.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(crate) const VERSION: u32 = 1;

pub(crate) trait Stored: Serialize + DeserializeOwned {
    const KIND: &str;

    fn to_json(&self) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Labelled<'a, T> {
            talkgate: &'a str,
            version: u32,
            #[serde(flatten)]
            content: &'a T,
        }
        let mut bytes = serde_json::to_vec_pretty(&Labelled { talkgate: Self::KIND, version: VERSION, content: self })?;
        bytes.push(b'\n');
        Ok(bytes)
    }

    fn from_json(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Label {
            talkgate: String,
            version: u32,
        }
        // Serde's own words can quote the file, which may hold a key.
        let place = |error: serde_json::Error| match error.is_eof() {
            true => anyhow::anyhow!("it is empty or cut short"),
            false => anyhow::anyhow!("line {} cannot be read", error.line()),
        };
        let other_kind = || format!("it is not a {}", Self::KIND);
        let label: Label = serde_json::from_slice(bytes).map_err(place).with_context(other_kind)?;
        ensure!(label.talkgate == Self::KIND, other_kind());
        check_version(label.version)?;
        serde_json::from_slice(bytes).map_err(place).context("it is damaged")
    }
}

pub(crate) fn check_version(version: u32) -> Result<()> {
    ensure!(version <= VERSION, "a newer release of Talkgate wrote it (version {version}), so upgrade this one first");
    Ok(())
}

/// For `#[serde(with)]`, on vectors and arrays of bytes.
pub(crate) mod base64 {
    use base64::{Engine, engine::general_purpose::STANDARD};
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(crate) fn serialize<S: Serializer>(bytes: impl AsRef<[u8]>, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&STANDARD.encode(bytes))
    }

    pub(crate) fn deserialize<'a, D: Deserializer<'a>, T: TryFrom<Vec<u8>>>(from: D) -> Result<T, D::Error> {
        let bytes = STANDARD.decode(String::deserialize(from)?).map_err(D::Error::custom)?;
        bytes.try_into().map_err(|_| D::Error::custom("the wrong length"))
    }
}
