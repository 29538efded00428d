//! A media leg to a handset or a peer: the SDP exchanged with it (6.3.2.1.1, 6.3.2.1.2) and what the fast path is told of it.

mod modes;
mod saved;
mod terms;

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bodies::sdp::{self, Direction, Modes, Origin, Speech};
use bodies::{Parts, Sdp};
use contract::{Command, Format, LegId, Slot, Stream};
use wire::amr::Packing;
use wire::call_control::MediaStreams;
use wire::stun;

pub(crate) use self::modes::CallModes;
pub(crate) use self::saved::{SavedLeg, SavedVoice};
use crate::boundary::{Media, Voice};
use crate::compatibility;
use crate::config::Config;
use crate::refusal::{Refusal, require};

/// The length of an AMR-WB frame.
const FRAME_MILLISECONDS: u16 = 20;

/// How long after a nomination the checks of other pairs may still arrive.
const ICE_SETTLES: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Leg {
    pub(crate) id: LegId,
    compatibility: floor::Profile,
    /// An address of the far end, whose IP version decides which of the gateway's addresses its SDP names.
    pub(crate) far_address: Option<IpAddr>,
    /// The description last sent.
    local: Sdp,
    /// The formats of the last repeated offer. After a 491 that is sent later than `local`.
    offered: Vec<sdp::Format>,
    /// The handset's description, and the format chosen from it.
    remote: Option<(Sdp, Format)>,
    /// As of the last answer. An offer of fewer that is refused changes nothing.
    modes: Modes,
    /// Such an offer that has no outcome yet. An offer that follows it must not bring the others back.
    fewer_modes: Option<Modes>,
    /// The handset has paused its voice by a floor message.
    pub(crate) paused: bool,
    /// The gateway's ICE credentials, if the handset uses ICE.
    pub(crate) ice: Option<sdp::Ice>,
    /// The key that the next repeated offer carries.
    pub(crate) key_mgmt: Option<String>,
    /// It may come under a key. The far end is then asked for an SSRC of this leg's own, and not for its call's, or it
    /// would repeat its nonces on joining a call again.
    pub(crate) may_be_keyed: bool,
    /// The payload type and packing of the voice that it is sent, inside SRTP too.
    takes: Option<(u8, Packing)>,
    /// What ICE has nominated, by stream.
    nominated: [Option<SocketAddr>; 3],
    last_nomination: Option<Instant>,
}

impl Leg {
    pub(crate) fn new(id: LegId, compatibility: floor::Profile, session_id: u32) -> Self {
        let local = Sdp { origin: Origin { session_id: session_id.into(), version: 0 }, ..Sdp::default() };
        Self {
            id,
            compatibility,
            far_address: None,
            local,
            remote: None,
            modes: Modes::ALL,
            fewer_modes: None,
            paused: false,
            ice: None,
            key_mgmt: None,
            may_be_keyed: false,
            takes: None,
            nominated: [None; 3],
            last_nomination: None,
            offered: Vec::new(),
        }
    }

    /// Takes an ICE check. Once ICE is over only the nominated pair is checked, so an authentic check from another port
    /// of the same address means that a NAT has made a new binding.
    pub(crate) fn checked(
        &mut self,
        now: Instant,
        stream: Stream,
        from: SocketAddr,
        reply: &ice::Reply,
    ) -> Option<Command> {
        let is_authentic = stun::message_type(&reply.packet) == Some(stun::BINDING_SUCCESS);
        let is_over = self.last_nomination.is_none_or(|at| now - at >= ICE_SETTLES);
        let nominated = &mut self.nominated[stream as usize];
        let has_rebound = is_over && nominated.is_some_and(|old| old.ip() == from.ip() && old.port() != from.port());
        (reply.nominated || (is_authentic && has_rebound)).then(|| {
            *nominated = Some(from);
            self.last_nomination = if reply.nominated { Some(now) } else { self.last_nomination };
            Command::Nominate { leg: self.id, stream, address: from }
        })
    }

    /// What the controlling function needs of a handset's description.
    pub(crate) fn media(&self, remote: &Sdp) -> Media {
        let voice = Voice {
            formats: remote.speech.formats.clone(),
            profile: remote.speech.profile,
            protected: remote.speech.profile == sdp::Profile::Savp || remote.key_mgmt.is_some(),
            key_mgmt: remote.key_mgmt.clone(),
        };
        Media {
            leg: self.id,
            voice,
            voice_ssrc: remote.speech.ssrc,
            floor: remote.floor.filter(|floor| !floor.no_floor_ctrl),
            compatibility: self.compatibility,
            position: None,
            fast_path_call: None,
        }
    }

    pub(crate) fn offer(&mut self, config: &Config, voice: &Voice, floor: Option<sdp::Floor>) -> Sdp {
        let speech = Speech { profile: voice.profile, ..self.speech(config, voice) };
        let offer = Sdp::offer(self.local.origin, speech, floor.map(|floor| self.floor_line(config, floor)));
        self.send(Sdp { key_mgmt: voice.key_mgmt.clone(), ..offer })
    }

    pub(crate) fn answer(&mut self, config: &Config, offer: &Sdp, voice: &Voice, floor: Option<sdp::Floor>) -> Sdp {
        // RFC 6157 4.1: an answer keeps the offer's IP version. A host name stands for the signalling's address.
        if offer.host_name.is_none() {
            self.far_address = Some(offer.speech.rtp.ip());
        }
        let speech = Speech {
            profile: offer.speech.profile,
            direction: offer.speech.direction.reversed(),
            ..self.speech(config, voice)
        };
        self.send(offer.answer(self.local.origin, speech, floor.map(|floor| self.floor_line(config, floor))))
    }

    /// 6.3.3.1.9: an offer of the media as they stand, without what only a first exchange may say (TS 24.380 14.5).
    pub(crate) fn repeat_offer(&mut self) -> Sdp {
        self.offer_with(self.fewer_modes.and_then(|fewer| fewer.shared(self.modes)).unwrap_or(self.modes))
    }

    /// The same with fewer AMR-WB modes.
    pub(crate) fn offer_modes(&mut self, modes: Modes) -> Sdp {
        self.fewer_modes = Some(modes);
        self.offer_with(modes)
    }

    pub(crate) fn note_refusal(&mut self) {
        self.fewer_modes = None;
    }

    fn offer_with(&mut self, modes: Modes) -> Sdp {
        let mut offer = self.local.clone();
        offer.speech.formats = self.formats_with(modes);
        offer.speech.direction = Direction::SendRecv;
        offer.key_mgmt = self.key_mgmt.clone();
        offer.floor =
            offer.floor.map(|line| sdp::Floor { granted: false, implicit_request: false, ssrc: None, ..line });
        if let Some((_, Format::AmrWb { packing, .. })) = self.remote
            && offer.speech.formats.iter().any(|format| format.packing == packing)
        {
            offer.speech.formats.retain(|format| format.packing == packing);
        }
        self.offered.clone_from(&offer.speech.formats);
        self.send(offer)
    }

    /// Adopts the handset's description. `voice` starts with the format to use.
    pub(crate) fn adopt(&mut self, remote: Sdp, voice: &Voice) {
        let plain = voice.formats.first().filter(|_| !voice.protected);
        let amr_wb =
            |format: &sdp::Format| Format::AmrWb { payload_type: format.payload_type, packing: format.packing };
        if self.remote.as_ref().is_some_and(|(old, _)| old.speech.rtp != remote.speech.rtp) {
            self.nominated = [None; 3];
        }
        self.takes = voice.formats.first().map(|format| (format.payload_type, format.packing));
        self.remote = Some((remote, plain.map_or(Format::Protected, amr_wb)));
        self.modes = self.described_modes();
        self.fewer_modes.take_if(|fewer| fewer.includes(self.modes));
    }

    /// TS 24.380 8.3.3.2: the speech's m-line, counted from one, and no control channel.
    pub(crate) fn speech_alone(&self) -> MediaStreams {
        let before = self.local.lines.iter().position(|line| *line == sdp::Line::Speech).unwrap_or(0);
        MediaStreams { audio: u8::try_from(before + 1).unwrap_or(u8::MAX), control: 0 }
    }

    pub(crate) fn has_remote(&self) -> bool {
        self.remote.is_some()
    }

    /// The handset's last description, without floor request or key: what stands in for an offer that a request lacks.
    pub(crate) fn last_remote(&self) -> Option<Sdp> {
        let mut remote = self.remote.as_ref()?.0.clone();
        remote.key_mgmt = None;
        remote.floor = remote.floor.map(|line| sdp::Floor { granted: false, implicit_request: false, ..line });
        Some(remote)
    }

    /// Adopts the answer to a later offer of ours. Whether the voice is protected does not change.
    pub(crate) fn adopt_answer(&mut self, answer: Sdp) {
        let voice = Voice { protected: self.is_protected(), ..self.media(&answer).voice };
        self.adopt(answer, &voice);
    }

    pub(crate) fn is_protected(&self) -> bool {
        matches!(self.remote, Some((_, Format::Protected)))
    }

    pub(crate) fn negotiated_formats(&self) -> Vec<sdp::Format> {
        self.formats_with(self.modes)
    }

    fn formats_with(&self, modes: Modes) -> Vec<sdp::Format> {
        let mut formats = self.local.speech.formats.clone();
        if self.remote.is_some() {
            formats.iter_mut().for_each(|format| format.set_modes(modes));
        }
        formats
    }

    pub(crate) fn remote_ice_ufrag(&self) -> Option<&String> {
        Some(&self.remote.as_ref()?.0.ice.as_ref()?.ufrag)
    }

    /// An `mc_floor_ssrc` for a leg that outlasts its calls. Floor messages are told apart by port, so any will do.
    pub(crate) fn floor_ssrc(&self) -> u32 {
        self.local.origin.session_id as u32
    }

    /// Under a key that both directions share, it must differ from the one that the server is asked to use.
    pub(crate) fn ssrc_toward_server(&self) -> u32 {
        let wanted = self.remote.as_ref().and_then(|(remote, _)| remote.floor?.floor_ssrc);
        wanted.filter(|&wanted| wanted != self.floor_ssrc()).unwrap_or(!self.floor_ssrc())
    }

    /// The AMR-WB modes that both ends have agreed to keep to.
    pub(crate) fn modes(&self) -> Modes {
        self.modes
    }

    /// SRTP cannot be split for a listener who takes short packets, so its talkers are held to one frame in each.
    /// With keys, a plain talker's voice may come to be sealed too.
    fn speech(&self, config: &Config, voice: &Voice) -> Speech {
        let maxptime = (voice.protected || config.keys.is_some()).then_some(FRAME_MILLISECONDS);
        Speech { maxptime, ..Speech::new(self.address(config, Stream::Rtp), voice.formats.clone()) }
    }

    fn floor_line(&self, config: &Config, line: sdp::Floor) -> sdp::Floor {
        let address = self.address(config, Stream::Floor);
        let floor_ssrc = line.floor_ssrc.map(|of_call| if self.may_be_keyed { self.floor_ssrc() } else { of_call });
        compatibility::floor_line(self.compatibility, sdp::Floor { address, floor_ssrc, ..line })
    }

    fn address(&self, config: &Config, stream: Stream) -> SocketAddr {
        let own = self.far_address.map_or(config.address, |far| config.address_toward(far));
        SocketAddr::new(own.ip(), config.ports.port(self.id, stream))
    }

    /// RFC 3264 8: the version rises only when the description changes.
    fn send(&mut self, description: Sdp) -> Sdp {
        let description = Sdp { ice: self.ice.clone(), ..description };
        self.key_mgmt.clone_from(&description.key_mgmt);
        if description != self.local {
            self.local = description;
            self.local.origin.version += 1;
        }
        self.local.clone()
    }
}

/// Refuses a description that the gateway could not, or must not, send voice to.
pub(crate) fn check_addresses(config: &Config, remote: &Sdp, clause: &'static str) -> Result<(), Refusal> {
    let addresses = [remote.speech.rtp, remote.speech.rtcp].into_iter().chain(remote.floor.map(|floor| floor.address));
    for address in addresses {
        let is_named = remote.host_name.is_some() && address.ip().is_unspecified();
        let own = config.address_toward(address.ip());
        require(is_named || address.is_ipv4() == own.is_ipv4(), || {
            let cause = format!("the SDP names {}, which is not of the gateway's IP version", address.ip());
            Refusal::new(488, clause, cause).setting("network.second_address")
        })?;
        // Or a handset could have its voice sent into a call on another vehicle.
        require(Slot::at(address.ip()).is_none(), || Refusal::new(488, clause, "the SDP names a reserved address"))?;
        let may_be_ours = address == own || (is_named && address.port() == own.port());
        require(!may_be_ours, || Refusal::new(488, clause, "the SDP names the gateway's SIP port"))?;
    }
    Ok(())
}

pub(crate) fn read_offer(config: &Config, parts: &Parts, clause: &'static str) -> Result<Sdp, Refusal> {
    let offer = parts.get::<Sdp>()?.ok_or_else(|| Refusal::new(488, clause, "the request has no SDP offer"))?;
    check_addresses(config, &offer, clause)?;
    Ok(offer)
}

/// Only the SDP is read, so whatever else the other side puts beside it cannot cost it the call.
pub(crate) fn read_answer<Start>(config: &Config, message: &sip::Message<Start>) -> Result<Sdp, Refusal> {
    const CLAUSE: &str = "6.3.2.2.2.1";
    let unusable =
        |cause: &dyn std::fmt::Display| Refusal::new(488, CLAUSE, format!("the answer is unusable: {cause}"));
    let answer = Parts::parse(message.content_type(), message.body()).and_then(|parts| parts.get::<Sdp>());
    let answer = answer.map_err(|error| unusable(&error))?.ok_or_else(|| unusable(&"it has no SDP"))?;
    check_addresses(config, &answer, CLAUSE)?;
    Ok(answer)
}
