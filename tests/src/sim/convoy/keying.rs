//! A run with keys. The judge is shown each datagram opened, and checks that nothing was left plain and that no nonce
//! was used twice.

use std::collections::{BTreeMap, BTreeSet};

use bodies::protection::{self, MIKEY, XmlKey};
use keys::{Key, KeyId};
use mcptt::config::Member;
use srtp::{Layout, RtcpKey, RtcpTrailer, RtpTrailer};

use super::World;
use super::packet::{Datagram, Packet, Traffic, number};
use super::plan::{Group, Host, Role, User, Vehicle};
use super::totals::Tally;
use crate::sim::dice::Dice;
use crate::sim::keys::spk;
use crate::sim::security::{open_voice, rewritten, rtcp_key};

pub(super) struct Keying {
    /// A stream of its own, so that a run without keys is not changed by what is drawn here.
    dice: Dice,
    /// Every CSK and the SPK, each with the name that its XML keys follow from.
    hops: BTreeMap<KeyId, (XmlKey, RtcpKey)>,
    group_keys: BTreeMap<KeyId, Key>,
    /// What has been sealed under each key, talker, SSRC and index.
    nonces: BTreeMap<[u32; 5], u64>,
    /// The sealed packets that have reached each gateway's floor ports.
    entered: BTreeSet<(Vehicle, u64)>,
}

/// The fields of a nonce, if this is a group's sealed voice. Plain voice is silence, or ends in a run of ones.
pub(super) fn voice_nonce(packet: &[u8]) -> Option<[u32; 5]> {
    let (header, _) = packet.split_first_chunk::<12>().filter(|(_, rest)| rest.len() >= Layout::GROUP.overhead())?;
    let RtpTrailer { key_id, guk_id, rollover, .. } = RtpTrailer::read(packet, Layout::GROUP)?;
    let word = |at: usize| u32::from_be_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
    (key_id != 0 && key_id >> 28 == 0).then_some([key_id, guk_id?, word(8), rollover?, word(0) & 0xffff])
}

impl Keying {
    pub(super) fn new(dice: Dice) -> Self {
        let mut keying = Self {
            dice,
            hops: BTreeMap::new(),
            group_keys: BTreeMap::new(),
            nonces: BTreeMap::new(),
            entered: BTreeSet::new(),
        };
        keying.learn(&spk(), "");
        keying
    }

    pub(super) fn learn(&mut self, key: &Key, user: &str) {
        match key.id().purpose() {
            Some(keys::Purpose::Gmk) => _ = self.group_keys.insert(key.id(), key.clone()),
            _ => _ = self.hops.entry(key.id()).or_insert_with(|| (XmlKey::new(key, user), rtcp_key(key))),
        }
    }

    /// `None` if it is plain. Voice under a key that no handset has had is left with no speech to read.
    pub(super) fn open(&self, datagram: &Datagram) -> Option<Datagram> {
        let bytes = &datagram.payload;
        let payload = match datagram.traffic() {
            Traffic::Sip => protection::is_marked(bytes).then(|| {
                rewritten(bytes, |_, mut parts| {
                    parts.parts.retain(|part| part.media_type != MIKEY);
                    let (key, _) = self.hops.get(&protection::named_key(&parts)?)?;
                    Some(protection::open(parts, key).expect("XML does not open under the key that it names").parts)
                })
            })?,
            Traffic::Floor => {
                let (_, key) = self.hops.get(&KeyId(RtcpTrailer::read(bytes)?.key_id))?;
                key.open(bytes, &mut vec![0; bytes.len()]).expect("SRTCP does not open under its key").to_vec()
            }
            Traffic::Voice => match self.group_keys.get(&KeyId(voice_nonce(bytes)?[0])) {
                Some(key) => open_voice([key].into_iter(), bytes).expect("voice does not open under its key"),
                None => bytes[..12].to_vec(),
            },
        };
        Some(Datagram { payload, ..*datagram })
    }

    /// A copy or a packet that is passed on is no second use.
    fn require_fresh_nonce(&mut self, datagram: &Datagram) {
        let (bytes, from) = (&datagram.payload, Host::at(datagram.from));
        let nonce = match datagram.traffic() {
            Traffic::Sip => None,
            Traffic::Floor => RtcpTrailer::read(bytes).map(|it| [it.key_id, 0, it.ssrc, 0, it.index]),
            Traffic::Voice => voice_nonce(bytes),
        };
        if let Some(nonce) = nonce {
            let first = *self.nonces.entry(nonce).or_insert(number(bytes));
            assert_eq!(first, number(bytes), "{from} repeats an index: key, talker, SSRC and index are {nonce:08x?}");
        }
    }
}

/// The elements of a forwarding, to which the schema gives no encrypted form. docs/reference/security.md lists the gap.
const ALWAYS_PLAIN: [&str; 3] = ["<forwarded-by-mcptt-id>", "<forwarding-target-id>", "<forwarding-target-orig-id>"];

impl World {
    pub(super) fn opened(&self, datagram: &Datagram) -> Option<Datagram> {
        self.keying.as_ref()?.open(datagram)
    }

    /// A gateway sends `sent`, which reads as `packet` and was or was not sealed.
    pub(super) fn judge_protection(&mut self, at: Vehicle, sent: &Datagram, packet: &Packet, is_sealed: bool) {
        let (Some(keying), to) = (&mut self.keying, Host::at(sent.to)) else { return };
        if is_sealed {
            keying.require_fresh_nonce(sent);
        }
        let is_owed = match packet {
            Packet::Sip(_) => {
                let text = String::from_utf8_lossy(&sent.payload);
                let is_readable = |id: &str| {
                    let is_excused = |at| ALWAYS_PLAIN.iter().any(|tag| text[..at].ends_with(tag));
                    text.match_indices(id).any(|(at, _)| !is_excused(at))
                };
                let named = to.user().and_then(|_| User::all().find(|user| is_readable(&user.id())));
                assert!(named.is_none(), "{at} lets {to} be sent an MCPTT ID that can be read: {text}");
                text.contains("xmlns")
            }
            Packet::Floor(_) | Packet::CallControl(_) => true,
            Packet::Voice(_) | Packet::Announced(_) => self.judge.group_heard(at, sent).is_some_and(|it| it.0 == at),
            Packet::Other => false,
        };
        assert!(is_sealed || !is_owed, "{at} sends {to} in plain: {packet}");
        if is_sealed && to.user().is_some() && matches!(packet, Packet::Voice(_)) {
            self.judge.totals.count(Tally::SealedVoice);
        }
    }

    /// Whether it is a second copy of a sealed floor message, which a gateway must take for a replay.
    pub(super) fn is_replay(&mut self, at: Vehicle, datagram: &Datagram) -> bool {
        let is_sealed = datagram.traffic() == Traffic::Floor && datagram.payload.first() >= Some(&0x80);
        self.keying.as_mut().is_some_and(|it| is_sealed && !it.entered.insert((at, number(&datagram.payload))))
    }

    pub(super) fn note_handsets_nonce(&mut self, sent: &Datagram) {
        if let Some(keying) = self.keying.as_mut().filter(|it| !sent.is_sip() && it.open(sent).is_some()) {
            keying.require_fresh_nonce(sent);
        }
    }

    /// The operator is about to reload the site. A member who has no handset comes or goes, which rolls the keys.
    pub(super) fn change_keys(&mut self, vehicle: Vehicle) {
        let (Some(Keying { dice, .. }), gateway) = (&mut self.keying, &mut self.gateways[vehicle.0]) else { return };
        let (group, visitor) = (Group(vehicle, dice.of([Role::Tac, Role::Chat])).id(), vehicle.visitor_id());
        let members = &mut gateway.config.groups.iter_mut().find(|it| it.id == group).expect("it stands").members;
        match members.pop_if(|last| last.id == visitor) {
            Some(_) => self.judge.totals.count(Tally::Removals),
            None => members.push(Member::new(&visitor)),
        }
        let user = vehicle.crew(dice.below(5));
        if gateway.running().and_then(|it| it.core.renew_client_keys(self.now, &user.id())).is_some_and(|it| it > 0) {
            self.judge.totals.count(Tally::Renewals);
        }
        self.note(format_args!("* {visitor} joins or leaves {group}, and the key of {user} is renewed"));
    }
}
