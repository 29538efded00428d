//! Commands in the form that crosses between threads.

use std::net::SocketAddr;

use contract::{
    CallId, CatchUpSpeed, Command, ControlKeys, LegConfig, LegId, Place, SourceKind, Stream, Terms, VoiceKeys,
};

/// A [`Command`] without its bytes, so that the fast path has nothing to free.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    SendSip { to: SocketAddr },
    SendFloor { leg: LegId },
    OpenLeg { leg: LegId, config: LegConfig },
    SetTerms { leg: LegId, terms: Terms },
    SetControlKeys { leg: LegId, own_ssrc: u32, is_server: bool },
    RefuseThrough { leg: LegId, place: Place },
    SetVoiceKeys { leg: LegId, has_keys: bool, seed: u32 },
    Attach { leg: LegId, call: CallId, catch_up: bool },
    Detach { leg: LegId },
    SendStun { leg: LegId, stream: Stream, to: SocketAddr },
    Nominate { leg: LegId, stream: Stream, address: SocketAddr },
    SetGate { leg: LegId, open: bool },
    Buffer { call: CallId, on: bool },
    SetCatchUpSpeed { call: CallId, speed: CatchUpSpeed },
    Watch { leg: LegId },
    CloseLeg { leg: LegId },
    Know { source: SocketAddr, kind: SourceKind },
    Forget { source: SocketAddr },
    Receive { from: SocketAddr, to_port: u16 },
    Record { call: CallId, on: bool },
}

impl Order {
    /// Its bytes are secret.
    #[inline]
    pub(crate) fn has_keys(&self) -> bool {
        matches!(self, Self::SetControlKeys { .. } | Self::SetVoiceKeys { .. })
    }

    pub(crate) fn split(command: &Command) -> (Self, &[u8]) {
        match *command {
            Command::SendSip { to, ref message } => (Self::SendSip { to }, message),
            Command::SendFloor { leg, ref packet } => (Self::SendFloor { leg }, packet),
            Command::OpenLeg { leg, config } => (Self::OpenLeg { leg, config }, &[]),
            Command::SetTerms { leg, terms } => (Self::SetTerms { leg, terms }, &[]),
            Command::SetControlKeys { leg, ref keys, own_ssrc, is_server } => {
                (Self::SetControlKeys { leg, own_ssrc, is_server }, keys.as_ref().map_or(&[], ControlKeys::as_bytes))
            }
            Command::RefuseThrough { leg, place } => (Self::RefuseThrough { leg, place }, &[]),
            Command::SetVoiceKeys { leg, ref keys, seed } => (
                Self::SetVoiceKeys { leg, has_keys: keys.is_some(), seed },
                keys.as_ref().map_or(&[], VoiceKeys::as_bytes),
            ),
            Command::Attach { leg, call, catch_up } => (Self::Attach { leg, call, catch_up }, &[]),
            Command::Detach { leg } => (Self::Detach { leg }, &[]),
            Command::SendStun { leg, stream, to, ref packet } => (Self::SendStun { leg, stream, to }, packet),
            Command::Nominate { leg, stream, address } => (Self::Nominate { leg, stream, address }, &[]),
            Command::SetGate { leg, open } => (Self::SetGate { leg, open }, &[]),
            Command::Buffer { call, on } => (Self::Buffer { call, on }, &[]),
            Command::SetCatchUpSpeed { call, speed } => (Self::SetCatchUpSpeed { call, speed }, &[]),
            Command::Watch { leg } => (Self::Watch { leg }, &[]),
            Command::CloseLeg { leg } => (Self::CloseLeg { leg }, &[]),
            Command::Know { source, standing: kind } => (Self::Know { source, kind }, &[]),
            Command::Forget { source } => (Self::Forget { source }, &[]),
            Command::Receive { from, to_port, ref payload } => (Self::Receive { from, to_port }, payload),
            Command::Record { call, on } => (Self::Record { call, on }, &[]),
        }
    }
}
