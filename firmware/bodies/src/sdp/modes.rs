//! The `mode-set` parameter of AMR-WB (RFC 4867 8.1), which binds both directions of a stream.

use std::fmt;

use super::Format;

const PARAMETER: &str = "mode-set=";
const COUNT: u16 = 9;

/// Some of the nine speech modes, and never none. It prints as in SDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Modes(u16);

impl Modes {
    pub const ALL: Self = Self((1 << COUNT) - 1);

    /// The modes that are in both, if any is.
    pub fn shared(self, other: Self) -> Option<Self> {
        Some(Self(self.0 & other.0)).filter(|shared| shared.0 != 0)
    }

    pub fn includes(self, other: Self) -> bool {
        self.shared(other) == Some(other)
    }
}

impl fmt::Display for Modes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let modes: Vec<_> = (0..COUNT).filter(|mode| self.0 >> mode & 1 == 1).map(|mode| mode.to_string()).collect();
        out.write_str(&modes.join(","))
    }
}

impl Format {
    /// A `mode-set` that names no mode is no limit.
    pub fn modes(&self) -> Modes {
        let listed = self.parameters.iter().filter_map(|it| it.strip_prefix(PARAMETER)).flat_map(|it| it.split(','));
        let modes = listed.filter_map(|word| word.parse().ok()).filter(|&mode: &u16| mode < COUNT);
        Modes::ALL.shared(Modes(modes.fold(0, |set, mode| set | 1 << mode))).unwrap_or(Modes::ALL)
    }

    pub fn set_modes(&mut self, modes: Modes) {
        if self.modes() != modes {
            self.parameters.retain(|it| !it.starts_with(PARAMETER));
            self.parameters.extend((modes != Modes::ALL).then(|| format!("{PARAMETER}{modes}")));
        }
    }
}
