//! A leg across a restart.

use std::net::SocketAddr;

use bodies::{Sdp, sdp};
use contract::{Command, Format, LegId, Stream};
use serde::{Deserialize, Serialize};
use wire::amr::Packing;

use super::Leg;
use crate::boundary::{Media, Voice};
use crate::config::Config;
use crate::storage::Text;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedLeg {
    pub(crate) number: u16,
    local: Text,
    remote: Text,
    /// The payload type in use, and whether it is octet-aligned. Protected voice has none.
    format: Option<(u8, bool)>,
    /// The same for protected voice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    protected_format: Option<(u8, bool)>,
    paused: bool,
    key_mgmt: Option<String>,
    nominated: [Option<SocketAddr>; 3],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedVoice {
    /// Payload type, whether it is octet-aligned, and its other parameters.
    formats: Vec<(u8, bool, Vec<String>)>,
    savp: bool,
    protected: bool,
    key_mgmt: Option<String>,
}

fn packing(octet_aligned: bool) -> Packing {
    if octet_aligned { Packing::OctetAligned } else { Packing::BandwidthEfficient }
}

impl Leg {
    pub(crate) fn save(&self) -> Option<SavedLeg> {
        let (remote, format) = self.remote.as_ref()?;
        let format = match *format {
            Format::AmrWb { payload_type, packing } => Some((payload_type, packing == Packing::OctetAligned)),
            Format::Protected => None,
        };
        let protected_format = self.takes.filter(|_| format.is_none());
        let protected_format = protected_format.map(|(number, packing)| (number, packing == Packing::OctetAligned));
        let Self { paused, nominated, .. } = *self;
        let (local, remote, key_mgmt) = (Text::of(&self.local), Text::of(remote), self.key_mgmt.clone());
        Some(SavedLeg { number: self.id.0, local, remote, format, protected_format, paused, key_mgmt, nominated })
    }

    /// `None` if the site file has moved the leg's address or ports.
    pub(crate) fn restore(config: &Config, saved: SavedLeg, compatibility: floor::Profile) -> Option<Self> {
        let SavedLeg { number, local, remote, format, protected_format, paused, key_mgmt, nominated } = saved;
        let plain = |(payload_type, aligned)| Format::AmrWb { payload_type, packing: packing(aligned) };
        let (local, remote) = (local.read::<Sdp>()?, Some((remote.read()?, format.map_or(Format::Protected, plain))));
        let mut leg = Self {
            id: LegId(number),
            compatibility,
            far_address: Some(local.speech.rtp.ip()),
            ice: local.ice.clone(),
            local,
            remote,
            modes: sdp::Modes::ALL,
            fewer_modes: None,
            offered: Vec::new(),
            paused,
            key_mgmt,
            may_be_keyed: config.keys.is_some(),
            takes: format.or(protected_format).map(|(payload_type, aligned)| (payload_type, packing(aligned))),
            nominated,
            last_nomination: None,
        };
        leg.modes = leg.described_modes();
        (number < config.ports.legs() && leg.local.speech.rtp == leg.address(config, Stream::Rtp)).then_some(leg)
    }

    pub(crate) fn nominations(&self) -> Vec<Command> {
        let nominated = [Stream::Rtp, Stream::Rtcp, Stream::Floor].into_iter().zip(self.nominated);
        nominated
            .filter_map(|(stream, address)| Some(Command::Nominate { leg: self.id, stream, address: address? }))
            .collect()
    }

    /// The media as they were last agreed.
    pub(crate) fn agreed_media(&self) -> Option<Media> {
        let mut media = self.media(&self.last_remote()?);
        if let Some((payload_type, _)) = self.takes {
            media.voice.formats.sort_by_key(|format| format.payload_type != payload_type);
        }
        media.voice.protected = self.is_protected();
        Some(media)
    }
}

impl From<&Voice> for SavedVoice {
    fn from(Voice { formats, profile, protected, key_mgmt }: &Voice) -> Self {
        let save = |it: &sdp::Format| (it.payload_type, it.packing == Packing::OctetAligned, it.parameters.clone());
        let (formats, savp) = (formats.iter().map(save).collect(), *profile == sdp::Profile::Savp);
        Self { formats, savp, protected: *protected, key_mgmt: key_mgmt.clone() }
    }
}

impl From<SavedVoice> for Voice {
    fn from(SavedVoice { formats, savp, protected, key_mgmt }: SavedVoice) -> Self {
        let read =
            |(payload_type, aligned, parameters)| sdp::Format { payload_type, packing: packing(aligned), parameters };
        let profile = if savp { sdp::Profile::Savp } else { sdp::Profile::Avp };
        Self { formats: formats.into_iter().map(read).collect(), profile, protected, key_mgmt }
    }
}
