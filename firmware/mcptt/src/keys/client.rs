//! The keys that one handset shares with the gateway.

use std::hash::{Hash, Hasher};
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bodies::protection::{Derivation, Style, XmlKey};
use keys::{Key, KeyId, Parameters, Secret};
use serde::{Deserialize, Serialize};

use super::Sealing;

/// More than a handset may have subscriptions to documents.
const MAX_SUBSCRIPTIONS: usize = 80;
/// Of those that have ended, so many are kept for their last NOTIFY.
const KEPT_ENDED: usize = 4;
/// For so long after it has proved its password, a handset that has restarted may do without its key. Plain XML proves
/// nothing, so any longer would let a forged request take the key away.
const RESTART_WINDOW: Duration = Duration::from_secs(60);

/// Tells a repeated upload, which need not be opened again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Fingerprint([u64; 2]);

impl Fingerprint {
    pub(crate) const MIN: Self = Self([0; 2]);

    pub(crate) fn of(message: &[u8]) -> Self {
        let digest = ring::digest::digest(&ring::digest::SHA256, message);
        let (words, _) = digest.as_ref().as_chunks();
        Self([words[0], words[1]].map(u64::from_be_bytes))
    }
}

/// A client-server key, with how its handset uses it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Csk {
    #[serde(with = "stored_key")]
    pub(crate) key: Key,
    /// The MCPTT ID as the handset writes it, on which keys depend.
    pub(crate) user: String,
    pub(crate) kms: String,
    /// The gateway's identity that the handset sealed it for.
    pub(crate) server: String,
    pub(crate) hides_identities: bool,
    /// Whether the handset writes its key messages in base64.
    pub(crate) is_base64: bool,
    /// Unix time.
    pub(crate) expiry: Option<u64>,
    /// `None` if the gateway made it.
    pub(crate) upload: Option<Fingerprint>,
}

impl Hash for Csk {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.id().hash(state);
    }
}

impl Csk {
    pub(crate) fn for_xml(&self) -> XmlKey {
        XmlKey::new(&self.key, &self.user)
    }
}

/// A subscription to documents that is protected. Each has a key of its own if it likes (TS 24.481 6.3.13.3.2.2).
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Subscription {
    call_id: String,
    /// `None` if it is the handset's current one.
    key: Option<Csk>,
    #[serde(with = "stored_style")]
    style: Style,
    #[serde(skip)]
    has_ended: bool,
}

/// The key of a handset's MCData client, where that is not the key of its calls.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct DataKey {
    key: Csk,
    #[serde(with = "stored_style")]
    style: Style,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ClientKeys {
    current: Option<Box<Csk>>,
    /// The one that it replaced, for what was on its way.
    previous: Option<Box<Csk>>,
    /// A new one that the gateway has sent, or is about to.
    offered: Option<Box<Csk>>,
    /// What the handset does to its XML, and so what is done to the gateway's.
    #[serde(with = "stored_style")]
    pub(crate) style: Style,
    /// The most recently used last.
    subscriptions: Vec<Subscription>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Box<DataKey>>,
    /// When it registered afresh, if it has not used its key since.
    #[serde(skip)]
    pub(crate) restarted: Option<Instant>,
    /// It has said yes to the current key, as it may to any MESSAGE, and has not used it yet.
    pub(crate) is_unproved: bool,
    /// When `current` last changed.
    #[serde(skip)]
    pub(crate) changed: Option<Instant>,
}

impl ClientKeys {
    pub(crate) fn is_protected(&self) -> bool {
        self.current.is_some()
    }

    pub(crate) fn has_just_restarted(&self, now: Instant) -> bool {
        self.restarted.is_some_and(|at| now < at + RESTART_WINDOW)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.current.is_none() && self.data.is_none() && self.subscriptions.is_empty()
    }

    pub(crate) fn current(&self) -> Option<&Csk> {
        self.current.as_deref()
    }

    pub(crate) fn previous(&self) -> Option<&Csk> {
        self.previous.as_deref()
    }

    pub(crate) fn offered(&self) -> Option<&Csk> {
        self.offered.as_deref()
    }

    /// For floor control and RTCP: the key to send under, and another that is taken too.
    pub(crate) fn control(&self) -> Option<(&Key, Option<&Key>)> {
        Some((&self.current()?.key, self.offered().or(self.previous()).map(|it| &it.key)))
    }

    /// The current one first.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Csk> {
        let own = [self.current(), self.offered(), self.previous(), self.data.as_ref().map(|it| &it.key)]
            .into_iter()
            .flatten();
        own.chain(self.subscriptions.iter().rev().filter_map(|it| it.key.as_ref()))
    }

    pub(crate) fn named(&self, id: KeyId) -> Option<&Csk> {
        self.all().find(|it| it.key.id() == id)
    }

    /// Seals under the key server that the handset uses, and hides the identities if it does.
    pub(crate) fn sealing(&self, from: &str, to: &str, key: Key, time: u64, parameters: Option<Parameters>) -> Sealing {
        let known = self.all().next();
        let (kms, hides_identities) = (known.map(|it| it.kms.clone()), known.is_some_and(|it| it.hides_identities));
        Sealing { from: from.to_owned(), to: to.to_owned(), kms, key, time, parameters, hides_identities }
    }

    /// Returns whether it is another than the current one.
    pub(crate) fn make_current(&mut self, now: Instant, csk: Csk) -> bool {
        self.subscriptions.iter_mut().for_each(|it| _ = it.key.take_if(|own| own.key == csk.key));
        let is_new = self.current().is_none_or(|old| old.key != csk.key);
        let old = self.current.replace(Box::new(csk));
        if is_new {
            // Two keys of one name could not be told apart.
            self.previous = old.filter(|old| self.current().is_some_and(|new| new.key.id() != old.key.id()));
            (self.offered, self.changed) = (None, Some(now));
        }
        is_new
    }

    /// The key and the style of short messages, unless they are plain.
    pub(crate) fn for_data(&self) -> Option<(&Csk, Style)> {
        self.data.as_ref().map(|it| (&it.key, it.style)).or(self.current().map(|csk| (csk, self.style)))
    }

    /// With `None`, short messages are under the key of calls.
    pub(crate) fn set_data_key(&mut self, key: Option<(Csk, Style)>) {
        self.data = key.map(|(key, style)| Box::new(DataKey { key, style }));
    }

    pub(crate) fn has_data_key(&self) -> bool {
        self.data.is_some()
    }

    pub(crate) fn offer(&mut self, csk: Csk) {
        self.offered = Some(Box::new(csk));
    }

    pub(crate) fn withdraw_offer(&mut self) {
        self.offered = None;
    }

    pub(crate) fn forget_previous(&mut self) {
        self.previous = None;
    }

    /// The key and the style of a subscription to documents, unless it is plain.
    pub(crate) fn of_subscription(&self, call_id: &str) -> Option<(&Csk, Style)> {
        let subscription = self.subscriptions.iter().find(|it| it.call_id == call_id)?;
        Some((subscription.key.as_ref().or(self.current())?, subscription.style))
    }

    pub(crate) fn protect_subscription(&mut self, call_id: &str, csk: Csk, style: Style) {
        let ended = self.subscriptions.iter().filter(|it| it.has_ended).count();
        let mut surplus = 0..ended.saturating_sub(KEPT_ENDED);
        self.subscriptions.retain(|it| !(it.has_ended && surplus.next().is_some()) && it.call_id != call_id);
        self.subscriptions.drain(..self.subscriptions.len().saturating_sub(MAX_SUBSCRIPTIONS - 1));
        let is_own = [self.current(), self.previous()].into_iter().flatten().all(|it| it.key != csk.key);
        let (call_id, key) = (call_id.to_owned(), is_own.then_some(csk));
        self.subscriptions.push(Subscription { call_id, key, style, has_ended: false });
    }

    /// The handset has restarted. What is still sent in its former subscriptions must not go out in plain.
    pub(crate) fn inherit_subscriptions(&mut self, former: Self) {
        let is_new = |old: &Subscription| self.subscriptions.iter().all(|it| it.call_id != old.call_id);
        let mut all: Vec<_> = former.subscriptions.into_iter().filter(is_new).collect();
        all.iter_mut().for_each(|it| it.key = it.key.take().or_else(|| former.current.as_deref().cloned()));
        all.append(&mut self.subscriptions);
        self.subscriptions = all.split_off(all.len().saturating_sub(MAX_SUBSCRIPTIONS));
    }

    /// A NOTIFY is being sent.
    pub(crate) fn note_notice(&mut self, call_id: &str, is_last: bool) {
        if let Some(at) = self.subscriptions.iter().position(|it| it.call_id == call_id) {
            self.subscriptions[at].has_ended = is_last;
            self.subscriptions[at..].rotate_left(1);
        }
    }

    /// What another vehicle needs to serve the handset at once.
    pub(crate) fn portable(&self) -> Option<Self> {
        let (current, data) = (self.current.clone(), self.data.clone());
        self.for_data().map(|_| Self { current, data, style: self.style, ..Self::default() })
    }

    /// Takes the key of the same handset from elsewhere, unless it has one here. Returns whether it did.
    pub(crate) fn inherit(&mut self, now: Instant, former: &Self, registered: Option<Instant>) -> bool {
        self.data = self.data.take().or_else(|| former.data.clone());
        let Some(csk) = former.current().filter(|_| !self.is_protected()) else { return false };
        // It may have been switched off on the way.
        (self.style, self.restarted) = (former.style, registered);
        self.make_current(now, csk.clone())
    }
}

impl Hash for ClientKeys {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.current, self.style.encrypted.is_some(), self.style.signed.is_some()).hash(state);
        self.for_data().map(|(csk, style)| (csk, style.seals_signalling)).hash(state);
    }
}

impl std::fmt::Debug for ClientKeys {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_list().entries(self.all().map(|it| it.key.id())).finish()
    }
}

/// Its ID, and the key and its RAND in base64.
mod stored_key {
    use super::*;

    pub(super) fn serialize<S: serde::Serializer>(key: &Key, serializer: S) -> Result<S::Ok, S::Error> {
        (key.id().0, STANDARD.encode(key.secret().expose()), STANDARD.encode(key.rand())).serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Key, D::Error> {
        let (id, secret, rand): (u32, String, String) = Deserialize::deserialize(deserializer)?;
        let secret = STANDARD.decode(secret).ok().and_then(|bytes| Secret::from_slice(&bytes));
        let key = secret.zip(STANDARD.decode(rand).ok()).map(|(secret, rand)| Key::new(KeyId(id), secret, &rand));
        key.ok_or_else(|| serde::de::Error::custom("a key is not 16 bytes in base64"))
    }
}

/// For encrypting and for signing, whether the key is derived, if it is done at all. Then whether paths are hidden.
mod stored_style {
    use super::*;

    pub(super) fn serialize<S: serde::Serializer>(style: &Style, serializer: S) -> Result<S::Ok, S::Error> {
        let [encrypted, signed] = [style.encrypted, style.signed].map(|how| Some(how? == Derivation::ForUser));
        // The fourth is there only when it is set, so that an earlier release can read the rest.
        let flags = [encrypted, signed, Some(style.hides_paths), Some(true)];
        flags[..3 + usize::from(style.seals_signalling)].serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Style, D::Error> {
        let flags = Vec::<Option<bool>>::deserialize(deserializer)?;
        let [encrypted, signed, hides_paths, seals] = std::array::from_fn(|at| flags.get(at).copied().flatten());
        let (mut style, read) = (Style::default(), |it| if it { Derivation::ForUser } else { Derivation::Direct });
        (style.encrypted, style.signed) = (encrypted.map(read), signed.map(read));
        (style.hides_paths, style.seals_signalling) = (hides_paths == Some(true), seals == Some(true));
        Ok(style)
    }
}
