//! Opening protected voice, with the keys that were kept with it.

use keys::{Key, KeyId, Keyring, Message, Stream};
use srtp::{Layout, MasterKey, RtpKey, RtpTrailer, Window};

use crate::format::Voice;
use crate::placing::Header;

/// A private call's packets do not say how often their sequence number has wrapped. This many times is 22 hours.
const MOST_ROLLOVERS: u32 = 64;
/// For how many of a burst's packets all of those are tried.
const SEARCHES: u32 = 8;
/// A talker has one or two. The bound is for a file that claims more.
const MOST_CIPHERS: usize = 16;

/// The key of a private call, from the message that brought it to one of `parties`. The gateway can open that because it
/// issues their key sets, but only for as long as it has the root.
pub(crate) fn private_key(ring: &Keyring, key_mgmt: &str, parties: &[String]) -> Option<Key> {
    let message = Message::parse(key_mgmt.as_bytes()).ok()?;
    let users = || message.recipient().into_iter().chain(parties.iter().map(String::as_str));
    ring.own().filter(|kms| message.recipient_kms().is_none_or(|named| named == kms.uri())).find_map(|kms| {
        let recipient = users().find(|user| message.is_to(user, kms))?;
        let senders = message.sender_kms().map_or(Some(kms), |named| ring.certificate(named))?;
        Some(message.open(&ring.key_set(recipient, Some(kms.uri()), message.time()).ok()?, senders).ok()?.key)
    })
}

/// Opens the packets of one burst, in the order in which they came.
pub(crate) struct Opener {
    keys: Vec<Key>,
    /// By key, stream and ID.
    ciphers: Vec<((KeyId, Stream, u32), RtpKey)>,
    window: Window,
    searches: u32,
}

impl Opener {
    pub(crate) fn new(keys: Vec<Key>) -> Self {
        Self { keys, ciphers: Vec::new(), window: Window::default(), searches: 0 }
    }

    pub(crate) fn open(&mut self, voice: Voice<'_>) -> Option<Vec<u8>> {
        let (sequence, mut room) = (Header::of(voice.packet)?.sequence, vec![0; voice.packet.len()]);
        for layout in Layout::ALL {
            let Some(trailer) = RtpTrailer::read(voice.packet, layout) else { continue };
            let Some(key) = self.keys.iter().find(|key| key.id().0 == trailer.key_id).cloned() else { continue };
            let known = voice.verified.map(|it| it.rollover).or(trailer.rollover);
            let likely = known.unwrap_or_else(|| self.window.rollover_of(sequence));
            let others = if known.is_none() && self.searches < SEARCHES { 0..MOST_ROLLOVERS } else { 0..0 };
            let streams = match voice.verified {
                Some(verified) => vec![(Stream::GROUP, verified.guk_id)],
                None => vec![(Stream::CALLER, key.id().0), (Stream::CALLED, key.id().0)],
            };
            for rollover in [likely].into_iter().chain(others) {
                for &(stream, id) in &streams {
                    if let Ok(opened) = self.cipher(&key, stream, id).open(layout, rollover, voice.packet, &mut room) {
                        self.window.admit(u64::from(rollover) << 16 | u64::from(sequence));
                        return Some(opened.to_vec());
                    }
                }
            }
        }
        self.searches = self.searches.saturating_add(1);
        None
    }

    fn cipher(&mut self, key: &Key, stream: Stream, id: u32) -> &RtpKey {
        let name = (key.id(), stream, id);
        let place = self.ciphers.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            let master = key.master(stream, KeyId(id));
            let cipher = RtpKey::new(&MasterKey::new(master.key.expose(), master.salt.expose()), key.id().0, id);
            self.ciphers.truncate(MOST_CIPHERS - 1);
            self.ciphers.push((name, cipher));
            self.ciphers.len() - 1
        });
        &self.ciphers[place].1
    }
}
