//! What is known of a talk burst, and of a time that was not recorded.

use mcptt::status::{CallKind, Location, Urgency};
use serde::{Deserialize, Serialize};

use crate::Time;

/// Who talked, and in what.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct About {
    /// `None` if voice came from another gateway that did not say whose it was.
    pub user: Option<String>,
    pub name: Option<String>,
    /// Another gateway's voice did not have the SSRC that it had named. `user` is who had the floor, and may be wrong.
    #[serde(default)]
    pub inferred: bool,
    /// The one that it was said in, and then those that were patched with that. A private call has none.
    pub groups: Vec<String>,
    /// The users of a private call.
    pub parties: Vec<String>,
    pub kind: CallKind,
    /// The name of the call's session, as the record of incidents has it.
    pub call: String,
    /// The highest while it lasted.
    pub urgency: Urgency,
    pub position: Option<Location>,
    /// The voice came through another gateway.
    pub relayed: bool,
}

impl About {
    /// Takes in what `other` knows of the same burst.
    pub(crate) fn add(&mut self, other: &Self) {
        if other.user.is_some() && (self.user.is_none() || (self.inferred && !other.inferred)) {
            (self.user, self.name) = (other.user.clone(), other.name.clone());
            (self.inferred, self.position) = (other.inferred, other.position);
        } else if self.user == other.user {
            self.name = self.name.take().or_else(|| other.name.clone());
            self.position = self.position.or(other.position);
        }
        self.urgency = self.urgency.max(other.urgency);
        for (own, others) in [(&mut self.groups, &other.groups), (&mut self.parties, &other.parties)] {
            let new: Vec<_> = others.iter().filter(|id| !own.contains(id)).cloned().collect();
            own.extend(new);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Burst {
    /// The number of its file, a hyphen, and its number there.
    pub id: String,
    pub start: Time,
    pub duration_ms: u32,
    #[serde(flatten)]
    pub about: About,
    /// It is encrypted on the disk.
    pub protected: bool,
    pub state: State,
    /// By its sequence numbers, so on the network or in the gateway.
    pub lost_packets: u32,
    /// These two are its first packet's, and the same at every gateway that it reached.
    pub ssrc: u32,
    pub rtp_timestamp: u32,
}

impl Burst {
    pub fn end(&self) -> Time {
        self.start.plus(self.duration_ms.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum State {
    Running,
    Whole,
    /// The recording stopped before the talker did.
    CutShort,
}

/// A time in which voice may be missing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    pub start: Time,
    /// `None` while it lasts.
    pub end: Option<Time>,
    pub cause: Cause,
    pub detail: String,
}

impl Gap {
    /// The ends may be in either order, since the clock may have been set back between them.
    pub(crate) fn new(one: Time, other: Time, cause: Cause, detail: impl Into<String>) -> Self {
        Self { start: one.min(other), end: Some(one.max(other)), cause, detail: detail.into() }
    }

    /// From the last sign of a recorder that ended for `cause`, or without a word.
    pub(crate) fn after_end(last: Time, cause: Option<Cause>, until: Option<Time>) -> Self {
        let (cause, detail) = match cause {
            Some(Cause::Off) => (Cause::Off, "recording was turned off"),
            Some(Cause::Stopped) => (Cause::Stopped, "the gateway was stopped"),
            Some(Cause::Disk) => (Cause::Disk, "the disk was full"),
            _ => (Cause::Crash, "the gateway crashed, lost its power or could not write to its disk"),
        };
        let gap = Self::new(last, until.unwrap_or(last), cause, detail);
        Self { end: until.and(gap.end), ..gap }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    Stopped,
    Crash,
    Off,
    Disk,
    /// The recorder did not keep up, and packets were dropped on the way to it.
    Overload,
    /// A file was changed, cut short or deleted after it was written.
    Damage,
    /// Nothing is missing, but the clock was set, so the times on the two sides do not agree.
    Clock,
    /// Whole files are gone, as the limits delete them.
    Deleted,
}
