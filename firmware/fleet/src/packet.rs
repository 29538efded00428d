//! What travels on the link's UDP port. QUIC sets the second bit of its first byte, which leaves the low values free.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

const HAIL: u8 = 1;
const ANSWER: u8 = 2;
const RELAYED: u8 = 3;
const QUIC_BIT: u8 = 0x40;

/// The most vehicles in a path, with its two ends.
pub(crate) const LONGEST_PATH: usize = 16;

/// A random number for one run of one link. Paths are made of these, so twins and restarts cannot confuse them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Run(pub(crate) u32);

/// How packets get to a vehicle.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    Direct(SocketAddr),
    /// The whole path, from this vehicle to that one.
    Relayed(Vec<Run>),
}

/// Proves nothing but that packets pass, and so is only ever a reason to try QUIC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hail {
    /// The low bits of the fleet's ID.
    pub(crate) fleet: u32,
    pub(crate) from: Run,
    /// The answer repeats it.
    pub(crate) nonce: u32,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Packet<'a> {
    Quic(&'a [u8]),
    Hail(Hail),
    /// No longer than the hail, so it is of no use for flooding a third party.
    Answer(Hail),
    /// `next` is the receiver's place in `path`. It only grows, so no packet can go round.
    Relayed {
        path: Vec<Run>,
        next: usize,
        quic: &'a [u8],
    },
}

impl<'a> Packet<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let hail = |rest| match numbers(rest, 3)?[..] {
            [fleet, from, nonce] => Some(Hail { fleet, from: Run(from), nonce }),
            _ => None,
        };
        match bytes {
            [first, ..] if first & QUIC_BIT != 0 => Some(Self::Quic(bytes)),
            [HAIL, rest @ ..] => hail(rest).map(Self::Hail),
            [ANSWER, rest @ ..] => hail(rest).map(Self::Answer),
            [RELAYED, length, next, rest @ ..] => {
                let (length, next) = (usize::from(*length), usize::from(*next));
                let path = numbers(rest, length)?.into_iter().map(Run).collect();
                let is_sound = (3..=LONGEST_PATH).contains(&length) && (1..length).contains(&next);
                is_sound.then(|| Self::Relayed { path, next, quic: &rest[length * 4..] })
            }
            _ => None,
        }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let hail = |kind, it: &Hail| {
            [&[kind][..], [it.fleet, it.from.0, it.nonce].map(u32::to_be_bytes).as_flattened()].concat()
        };
        match self {
            Self::Quic(bytes) => bytes.to_vec(),
            Self::Hail(it) => hail(HAIL, it),
            Self::Answer(it) => hail(ANSWER, it),
            Self::Relayed { path, next, quic } => {
                let mut bytes = vec![RELAYED, path.len() as u8, *next as u8];
                bytes.extend(path.iter().flat_map(|run| run.0.to_be_bytes()));
                bytes.extend_from_slice(quic);
                bytes
            }
        }
    }
}

fn numbers(bytes: &[u8], count: usize) -> Option<Vec<u32>> {
    Some(bytes.as_chunks().0.get(..count)?.iter().map(|it| u32::from_be_bytes(*it)).collect())
}
