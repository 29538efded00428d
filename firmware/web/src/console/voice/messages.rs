//! What crosses the socket.

use audio::FRAME_SAMPLES;
use serde::{Deserialize, Serialize};

pub(super) type Samples = [i16; FRAME_SAMPLES];

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub(super) enum Order {
    Listen {
        groups: Vec<String>,
    },
    Press {
        group: Option<String>,
        call: Option<u32>,
    },
    Release,
    Call {
        users: Vec<String>,
        #[serde(default)]
        adhoc: bool,
    },
    Answer {
        call: u32,
    },
    HangUp {
        call: u32,
    },
}

impl Order {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Listen { .. } => "listen",
            Self::Press { .. } => "press",
            Self::Release => "release",
            Self::Call { .. } => "call",
            Self::Answer { .. } => "answer",
            Self::HangUp { .. } => "hang-up",
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub(super) enum News<'a> {
    State(&'a State),
    Ended { call: u32, kind: CallKind, cause: &'a str },
    Error { request: Option<&'a str>, error: &'a str },
    Alive,
    Closing { error: &'a str },
}

impl News<'_> {
    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("news has no map")
    }
}

#[derive(PartialEq, Serialize)]
pub(super) struct State {
    pub(super) user: String,
    pub(super) may_talk: bool,
    pub(super) groups: Vec<Group>,
    pub(super) calls: Vec<Call>,
    pub(super) press: Option<Press>,
}

#[derive(PartialEq, Serialize)]
pub(super) struct Group {
    pub(super) id: String,
    pub(super) state: GroupState,
    pub(super) cause: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum GroupState {
    Joining,
    Listening,
    Failed,
}

#[derive(Clone, PartialEq, Serialize)]
pub(super) struct Call {
    pub(super) id: u32,
    pub(super) kind: CallKind,
    pub(super) group: Option<String>,
    pub(super) users: Vec<String>,
    pub(super) state: CallState,
    pub(super) urgency: mcptt::status::Urgency,
    pub(super) talker: Option<String>,
    pub(super) protected: bool,
    pub(super) fault: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum CallKind {
    Group,
    Private,
    Adhoc,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum CallState {
    Calling,
    Ringing,
    Connected,
}

#[derive(Clone, PartialEq, Serialize)]
pub(super) struct Press {
    pub(super) state: PressState,
    pub(super) call: Option<u32>,
    pub(super) group: Option<String>,
    pub(super) position: Option<u8>,
    pub(super) cause: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum PressState {
    Requesting,
    Queued,
    Granted,
    Denied,
    Revoked,
}

pub(super) fn read_sound(message: &[u8]) -> Option<Box<Samples>> {
    let (pairs, []) = message.as_chunks() else { return None };
    pairs.iter().copied().map(i16::from_le_bytes).collect::<Vec<_>>().try_into().ok()
}

pub(super) fn write_sound(call: u32, source: u32, samples: &Samples) -> Vec<u8> {
    let header = [call, source].into_iter().flat_map(u32::to_le_bytes);
    header.chain(samples.iter().flat_map(|sample| sample.to_le_bytes())).collect()
}
