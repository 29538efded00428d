//! Commands in the form that crosses between threads.

use std::net::SocketAddr;

use contract::{CallId, CatchUpSpeed, Command, LegConfig, LegId, SourceKind, Stream, Terms};

/// A [`Command`] without its bytes, so that the fast path has nothing to free.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    SendSip { to: SocketAddr },
    SendFloor { leg: LegId },
    OpenLeg { leg: LegId, config: LegConfig },
    SetTerms { leg: LegId, terms: Terms },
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
}

impl Order {
    pub(crate) fn split(command: &Command) -> (Self, &[u8]) {
        match *command {
            Command::SendSip { to, ref message } => (Self::SendSip { to }, message),
            Command::SendFloor { leg, ref packet } => (Self::SendFloor { leg }, packet),
            Command::OpenLeg { leg, config } => (Self::OpenLeg { leg, config }, &[]),
            Command::SetTerms { leg, terms } => (Self::SetTerms { leg, terms }, &[]),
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
        }
    }
}
