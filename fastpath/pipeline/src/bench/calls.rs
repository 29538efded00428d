//! Calls as a generator sees them, and how to open them on a fast path without signalling.

use std::net::SocketAddr;

use contract::{CallId, Command, Format, LegConfig, MAX_LEGS, PortPlan, Stream};
use wire::amr::Packing;

use crate::error::StartError;
use crate::queue::{CoreEnd, Full};

#[derive(Clone, Debug)]
pub struct Call {
    /// Has the floor.
    pub talker: Leg,
    pub listeners: Vec<Leg>,
}

#[derive(Clone, Copy, Debug)]
pub struct Leg {
    pub audio: Ends,
    pub floor: Ends,
    pub payload_type: u8,
    pub packing: Packing,
    pub audio_ssrc: u32,
    pub floor_ssrc: u32,
}

/// The two ends of one stream.
#[derive(Clone, Copy, Debug)]
pub struct Ends {
    pub handset: SocketAddr,
    pub gateway: SocketAddr,
}

impl Call {
    pub fn legs(&self) -> impl Iterator<Item = &Leg> {
        std::iter::once(&self.talker).chain(&self.listeners)
    }
}

/// Gives the commands that the core would give for these calls, with each talker's gate open.
pub fn open_calls(core: &mut CoreEnd, ports: PortPlan, calls: &[Call]) -> Result<(), StartError> {
    if calls.len() > MAX_LEGS.into() {
        return Err(StartError::BadSetting(format!("there are {} calls, and at most {MAX_LEGS} fit", calls.len())));
    }
    for (call, id) in calls.iter().zip((0..).map(CallId)) {
        for (index, held) in call.legs().enumerate() {
            let port = held.audio.gateway.port();
            let Some((leg, Stream::Rtp)) = ports.locate(port) else {
                return Err(StartError::BadSetting(format!("{port} is not a leg's audio port within media_ports")));
            };
            let rtp = held.audio.handset;
            let rtcp = SocketAddr::new(rtp.ip(), rtp.port().saturating_add(1));
            let (floor, signalling) = (Some(held.floor.handset), rtp.ip());
            let format = Format::AmrWb { payload_type: held.payload_type, packing: held.packing };
            let config = LegConfig { rtp, rtcp, floor, signalling, format, listens: true };
            command(core, Command::OpenLeg { leg, config });
            command(core, Command::Attach { leg, call: id, catch_up: false });
            command(core, Command::SetGate { leg, open: index == 0 });
        }
    }
    Ok(())
}

pub(super) fn command(core: &mut CoreEnd, mut command: Command) {
    while let Err(Full(refused)) = core.send(command) {
        command = refused;
        std::thread::yield_now();
    }
}
