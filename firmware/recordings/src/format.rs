//! The bytes of a recording: a header, and then entries that each prove themselves by a checksum.

use anyhow::{Result, ensure};
use contract::Verified;
use serde::{Deserialize, Serialize};
use wire::amr::Packing;

use crate::{About, Cause, Gap, Time};

const MAGIC: &[u8; 18] = b"Talkgate recording";
const VERSION: u16 = 1;
/// The magic, the version and the salt.
const HEADER: usize = MAGIC.len() + 2 + 4;
/// Starts each entry, so that the next is quickly found after damage.
const SYNC: [u8; 2] = [0xf7, 0x47];
/// The sync bytes, the length and the checksum.
const ENTRY_HEADER: usize = 10;
const LONGEST_ENTRY: usize = 1 << 18;

const FACT: u8 = 1;
const VOICE: u8 = 2;

const OCTET_ALIGNED: u8 = 1;
const BANDWIDTH_EFFICIENT: u8 = 2;
const PROTECTED: u8 = 4;
const VERIFIED: u8 = 8;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fact {
    /// It comes before the burst's voice, and again when more is known.
    Burst {
        number: u32,
        start: Time,
        about: About,
    },
    /// A key of the burst, sealed under the recorder's own, and for a private call the message that brought it.
    Key {
        burst: u32,
        sealed: Option<String>,
        message: Option<String>,
    },
    End {
        burst: u32,
    },
    Gap(Gap),
    /// The recorder was at work. `age_ms` is a clock of its own, which goes on from run to run.
    Mark {
        time: Time,
        age_ms: u64,
        ending: Option<Cause>,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct Voice<'a> {
    pub(crate) burst: u32,
    /// When it arrived, since the burst's start.
    pub(crate) offset_ms: u32,
    pub(crate) packing: Option<Packing>,
    pub(crate) is_protected: bool,
    pub(crate) verified: Option<Verified>,
    /// RTP or SRTP, as the talker sent it.
    pub(crate) packet: &'a [u8],
}

pub(crate) enum Entry<'a> {
    Fact(Box<Fact>),
    Voice(Voice<'a>),
    /// Bytes that are no entry, with a good one after them.
    Damage,
}

/// It goes into each checksum of one file, so that nothing that a talker sends can pass for an entry.
#[derive(Clone, Copy)]
pub(crate) struct Salt(pub(crate) u32);

impl Salt {
    pub(crate) fn header(self) -> Vec<u8> {
        [&MAGIC[..], &VERSION.to_be_bytes(), &self.0.to_be_bytes()].concat()
    }

    fn checksum(self, parts: &[&[u8]]) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.0);
        parts.iter().for_each(|part| hasher.update(part));
        hasher.finalize()
    }

    fn put(self, out: &mut Vec<u8>, parts: &[&[u8]]) {
        out.extend(SYNC);
        out.extend((parts.iter().map(|part| part.len()).sum::<usize>() as u32).to_be_bytes());
        out.extend(self.checksum(parts).to_be_bytes());
        parts.iter().for_each(|part| out.extend_from_slice(part));
    }

    pub(crate) fn put_fact(self, out: &mut Vec<u8>, fact: &Fact) {
        self.put(out, &[&[FACT], &serde_json::to_vec(fact).expect("a fact is only text and numbers")]);
    }

    pub(crate) fn put_voice(self, out: &mut Vec<u8>, voice: Voice<'_>) {
        let packing = match voice.packing {
            Some(Packing::OctetAligned) => OCTET_ALIGNED,
            Some(Packing::BandwidthEfficient) => BANDWIDTH_EFFICIENT,
            None => 0,
        };
        let flags =
            packing | (PROTECTED * u8::from(voice.is_protected)) | (VERIFIED * u8::from(voice.verified.is_some()));
        let verified = voice.verified.map(|it| [it.guk_id, it.rollover].map(u32::to_be_bytes));
        let verified = verified.as_ref().map_or(&[][..], |it| it.as_flattened());
        let numbers = [voice.burst, voice.offset_ms].map(u32::to_be_bytes);
        self.put(out, &[&[VOICE, flags], numbers.as_flattened(), verified, voice.packet]);
    }
}

pub(crate) struct Entries<'a> {
    salt: Salt,
    rest: &'a [u8],
}

impl<'a> Entries<'a> {
    /// A file that ends within its header has no entries.
    pub(crate) fn of(file: &'a [u8]) -> Result<Self> {
        let Some((header, rest)) = file.split_first_chunk::<HEADER>() else {
            return Ok(Self { salt: Salt(0), rest: &[] });
        };
        ensure!(header.starts_with(MAGIC), "it does not begin like a recording");
        let [.., high, low, a, b, c, d] = *header;
        let version = u16::from_be_bytes([high, low]);
        ensure!(
            version <= VERSION,
            "it is version {version}, and this release reads up to {VERSION}; upgrade talkgate"
        );
        Ok(Self { salt: Salt(u32::from_be_bytes([a, b, c, d])), rest })
    }

    /// The body of the entry that `bytes` starts with, and what follows it.
    fn body(&self, bytes: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
        let mut rest = bytes.strip_prefix(&SYNC)?;
        let (length, checksum) = (word(&mut rest)? as usize, word(&mut rest)?);
        rest.split_at_checked(length)
            .filter(|(body, _)| length <= LONGEST_ENTRY && self.salt.checksum(&[body]) == checksum)
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    /// What is torn off the end is no damage: a file is read while it is written, and a crash has a mark of its own.
    fn next(&mut self) -> Option<Entry<'a>> {
        loop {
            let Some((body, rest)) = self.body(self.rest) else {
                let last = self.rest.len().saturating_sub(ENTRY_HEADER);
                let next = (1..last).map(|at| &self.rest[at..]).find(|rest| self.body(rest).is_some());
                self.rest = next.unwrap_or_default();
                return next.map(|_| Entry::Damage);
            };
            self.rest = rest;
            // A kind that a later release has added is passed over.
            let entry = match body {
                [FACT, json @ ..] => serde_json::from_slice(json).ok().map(Entry::Fact),
                [VOICE, flags, rest @ ..] => voice(*flags, rest).map(Entry::Voice),
                _ => None,
            };
            if entry.is_some() {
                return entry;
            }
        }
    }
}

fn word(bytes: &mut &[u8]) -> Option<u32> {
    let (word, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(u32::from_be_bytes(*word))
}

fn voice(flags: u8, mut rest: &[u8]) -> Option<Voice<'_>> {
    let (burst, offset_ms) = (word(&mut rest)?, word(&mut rest)?);
    let verified = if flags & VERIFIED == 0 { None } else { Some(Verified::new(word(&mut rest)?, word(&mut rest)?)) };
    let packing = match flags & (OCTET_ALIGNED | BANDWIDTH_EFFICIENT) {
        OCTET_ALIGNED => Some(Packing::OctetAligned),
        BANDWIDTH_EFFICIENT => Some(Packing::BandwidthEfficient),
        _ => None,
    };
    Some(Voice { burst, offset_ms, packing, is_protected: flags & PROTECTED != 0, verified, packet: rest })
}
