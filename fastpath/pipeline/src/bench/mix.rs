//! What kinds of datagram to send, and in what proportions.

use std::str::FromStr;

const HEAVIEST: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Each call's talker speaks.
    Voice,
    /// RTP from listeners, who do not have the floor.
    Muted,
    /// Listeners ask for the floor and let it go.
    Floor,
    /// Requests from strangers.
    Sip,
    /// Noise at the SIP port and at the legs' ports.
    Junk,
    /// Long INVITEs in IP fragments: whole, never finished, and overlapping.
    Fragments,
    /// Noise at ports that no leg has.
    Closed,
}

impl Kind {
    pub const ALL: [Self; 7] =
        [Self::Voice, Self::Muted, Self::Floor, Self::Sip, Self::Junk, Self::Fragments, Self::Closed];

    pub fn name(self) -> &'static str {
        ["voice", "muted", "floor", "sip", "junk", "fragments", "closed"][self as usize]
    }
}

/// Written like `junk=8,fragments,sip=2`. A kind with no weight has 1. Weights count datagrams.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mix(Vec<(Kind, usize)>);

impl Mix {
    pub fn weights(&self) -> &[(Kind, usize)] {
        &self.0
    }

    /// One round of the mix, with each kind spread evenly through it.
    pub(super) fn round(&self) -> Vec<Kind> {
        let places = |&(kind, weight)| (0..weight).map(move |nth| ((2 * nth + 1) * HEAVIEST / weight, kind));
        let mut round: Vec<(usize, Kind)> = self.0.iter().flat_map(places).collect();
        round.sort_by_key(|&(place, _)| place);
        round.into_iter().map(|(_, kind)| kind).collect()
    }
}

impl FromStr for Mix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            let (name, weight) = part.split_once('=').unwrap_or((part, "1"));
            let kind = Kind::ALL.into_iter().find(|kind| kind.name() == name);
            let kind =
                kind.ok_or_else(|| format!("{name:?} is not one of {}", Kind::ALL.map(Kind::name).join(", ")))?;
            let weight = weight.parse().ok().filter(|weight| (1..=HEAVIEST).contains(weight));
            Ok((kind, weight.ok_or_else(|| format!("the weight of {name} must be from 1 to {HEAVIEST}"))?))
        };
        text.split(',').map(part).collect::<Result<_, String>>().map(Self)
    }
}
