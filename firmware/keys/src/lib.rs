//! The keys of TS 33.180, with no I/O, no clock and no source of randomness. Times are Unix seconds.
//!
//! A key server (KMS) has a [`Root`]. It gives everyone its [`Certificate`], and each identity a [`KeySet`] for each
//! period. With those anyone can seal a [`Key`] in an [`Envelope`] for anyone else, knowing only their URI, and the
//! recipient opens the [`Message`]. A gateway keeps all of this in a [`Keyring`].
//!
//! ```
//! use keys::{Envelope, Key, Message, Purpose, Root, Secret};
//!
//! let (root, now) = (Root::new("kms.fire.example", &Secret::new([7; 32])), 1_800_000_000);
//! let kms = root.certificate();
//! let [chief, engine] = ["sip:chief@fire.example", "sip:engine@fire.example"];
//! let key = Key::derive(Purpose::Pck, &[9; 32], &[]);
//!
//! let sealed = Envelope::new(&key, engine, kms, now).seal(&root.issue(chief, kms.periods().at(now)))?;
//! let opened = Message::parse(&sealed)?.open(&root.issue(engine, kms.periods().at(now)), kms)?;
//! assert!(opened.key == key && opened.signer.is(chief));
//! # Ok::<(), keys::Error>(())
//! ```
//!
//! Issuing, sealing and opening take milliseconds, and do not belong on the control thread. All else is a few hashes.

mod certificate;
mod eccsi;
mod error;
mod kdf;
mod key;
mod key_set;
mod keyring;
mod mikey;
mod payload;
mod root;
mod sakke;
mod secret;
mod uid;

pub use certificate::Certificate;
pub use error::Error;
pub use kdf::derive;
pub use key::{Key, KeyId, Master, Purpose, Stream, XmlKeys};
pub use key_set::KeySet;
pub use keyring::Keyring;
pub use mikey::{Envelope, Message, Opened, Parameters, Signer};
pub use root::Root;
pub use secret::Secret;
pub use uid::{NTP_TO_UNIX, Periods, Uid, UidForm};
