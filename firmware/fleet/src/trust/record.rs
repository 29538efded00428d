//! The signed statements from which trust is worked out.

use serde::{Deserialize, Serialize};

use super::MOST_RECORDS;
use crate::{
    format::base64,
    key::{PrivateKey, PublicKey, Purpose, short_hash},
};

/// In bytes of JSON, rounded up.
const KEY_IN_A_LIST: usize = 50;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Statement {
    /// The author starts a fleet, as its first vehicle.
    Start {
        name: String,
        domain: String,
    },
    Invite {
        key: PublicKey,
        name: String,
    },
    /// Of the vehicles that `key` invited, only those in `keep` stay.
    Revoke {
        key: PublicKey,
        keep: Vec<PublicKey>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) by: PublicKey,
    /// Kept as it was signed, so that a newer release's fields pass through an older one.
    statement: String,
    #[serde(with = "base64")]
    signature: Vec<u8>,
}

pub(crate) type RecordId = u64;

impl Record {
    pub(crate) fn sign(author: &PrivateKey, statement: &Statement) -> Self {
        let statement = serde_json::to_string(statement).expect("a statement holds only text");
        Self { by: author.public(), signature: author.sign(Purpose::Record, statement.as_bytes()), statement }
    }

    /// With the signature, so that nobody can foresee the ID of their revocation and take it for another record.
    pub(crate) fn id(&self) -> RecordId {
        short_hash([&self.by.der(), self.statement.as_bytes(), &self.signature])
    }

    pub(crate) fn is_invitation(&self) -> bool {
        matches!(serde_json::from_str(&self.statement), Ok(Statement::Invite { .. }))
    }

    /// `None` if it is forged, too long, or of a kind that this release does not know.
    pub(crate) fn verify(&self) -> Option<Statement> {
        // A revocation has room to keep every key that one vehicle can have invited.
        let longest =
            |it: &Statement| if matches!(it, Statement::Revoke { .. }) { MOST_RECORDS * KEY_IN_A_LIST } else { 1_000 };
        let statement = serde_json::from_str(&self.statement).ok().filter(|it| self.statement.len() <= longest(it))?;
        self.by.has_signed(Purpose::Record, self.statement.as_bytes(), &self.signature).then_some(statement)
    }
}
