//! A handset with keys. It uploads its key with each REGISTER, and follows the keys of its own agency's groups.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use base64::Engine;
use bodies::GroupKeys;
use srtp::{RtcpContext, RtcpTrailer};

use super::{KEEP_ALIVE_TYPE, Radio};
use crate::sim::convoy::keying::voice_nonce;
use crate::sim::convoy::packet::{Carrier, Datagram, Frame, Sip, Traffic, line_port};
use crate::sim::convoy::plan::{Group, Role, User};
use crate::sim::security::{Security, rtcp_key};

/// How often it asks again for keys while it is sent voice that it cannot open.
const ASKING: Duration = Duration::from_secs(1);

pub(in crate::sim::convoy) struct Protection {
    pub(in crate::sim::convoy) security: Security,
    /// Of the last key that it made.
    serial: u32,
    asked: Option<Instant>,
    /// The group whose key it was last told to use in an ad hoc call.
    adhoc_key: Option<String>,
    /// By port and key. It asks for the same SSRC in every call, and each has its own replay list (RFC 3711 3.2.3).
    heard: BTreeMap<(u16, u32), RtcpContext>,
}

impl Protection {
    pub(super) fn new(user: User, serial: u32) -> Self {
        let security = Security::new(&user.id(), &format!("sip:mcptt@{}", user.home()), serial);
        let mut protection = Self { security, serial, asked: None, adhoc_key: None, heard: BTreeMap::new() };
        protection.encode_upload();
        protection
    }

    /// The judge reads SIP as text.
    fn encode_upload(&mut self) {
        let upload = &mut self.security.upload;
        *upload = upload.take().map(|it| base64::prelude::BASE64_STANDARD.encode(it).into());
    }

    /// A key that the gateway made and has lost cannot be uploaded, so it makes another.
    fn note_refusal(&mut self, sip: &Sip) {
        if self.security.upload.is_none() && sip.header("Warning").is_some_and(|it| it.contains("\"139 ")) {
            self.serial += 1;
            self.security.make_key(self.serial);
            self.encode_upload();
        }
    }

    fn note_adhoc_key(&mut self, opened: &[u8]) {
        let named = Sip::read(opened).and_then(|sip| sip.between("<preconfigured-group-id>", '<'));
        self.adhoc_key = named.map(str::to_owned).or(self.adhoc_key.take());
    }

    fn open_floor(&mut self, Datagram { to, payload, .. }: &Datagram) -> Result<Vec<u8>, srtp::Error> {
        let id = RtcpTrailer::read(payload).ok_or(srtp::Error::Malformed)?.key_id;
        let csk = self.security.csks.iter().rfind(|key| key.id().0 == id).ok_or(srtp::Error::UnknownKey)?;
        let context = self.heard.entry((line_port(*to), id)).or_insert_with(|| RtcpContext::new(rtcp_key(csk)));
        context.open(payload, &mut vec![0; payload.len()]).map(<[u8]>::to_vec)
    }

    /// It has lost every key.
    pub(super) fn reboot(&mut self, user: User) {
        *self = Self::new(user, self.serial + 1);
    }
}

/// Another agency gives it no keys.
pub(super) fn key_selectors(user: User) -> impl Iterator<Item = String> {
    let own = user.groups().chain([Group(user.home(), Role::Team)]);
    let own = own.filter(move |group| group.0 == user.home() && group.members().contains(&user));
    own.map(|group| GroupKeys::selector_of(&group.key_id()))
}

impl Radio {
    /// As it goes on the wire.
    pub(super) fn protect_sip(&self, mut datagram: Datagram) -> Datagram {
        if let Some(keys) = self.keys.as_ref().filter(|_| datagram.is_sip() && datagram.carrier != Carrier::Reset) {
            datagram.payload = keys.security.protect_sip(&datagram.payload);
        }
        datagram
    }

    /// The ID of the group under whose key the line's voice is.
    fn key_of_line(&self, line: usize) -> Option<String> {
        let group = self.lines[line].group.filter(|_| self.keys.is_some())?.as_joined_by(self.user);
        let key = if group.1 == Role::Adhoc { self.keys.as_ref()?.adhoc_key.clone()? } else { group.key_id() };
        (group.0 == self.user.home()).then_some(key)
    }

    /// Only what verifies moves a protected stream at once. It is numbered with the voice, so that no nonce repeats.
    pub(super) fn sealed_keep_alive(&mut self, line: usize) -> Option<Vec<u8>> {
        self.keys.as_ref()?.security.key_of(&self.key_of_line(line)?)?;
        self.sequence += 1;
        Some(Frame { talker: self.user, sequence: self.sequence }.header(KEEP_ALIVE_TYPE, self.lines[line].voice_ssrc))
    }

    /// `None` for voice that it has no key for yet.
    pub(super) fn seal_media(&mut self, line: usize, is_floor: bool, payload: Vec<u8>) -> Option<Vec<u8>> {
        let (group, is_in_call) = (self.key_of_line(line), self.lines[line].is_in_call());
        let Some(Protection { security, .. }) = &mut self.keys else { return Some(payload) };
        match group {
            _ if payload[0] < 0x80 => Some(payload),
            _ if is_floor => Some(security.seal_control(&payload)),
            Some(group) => security.seal_voice(&group, &payload).or_else(|| (payload.len() == 12).then_some(payload)),
            // A grant may cross its leaving the call, whose key it then no longer uses.
            None => (is_in_call || payload.len() == 12).then_some(payload),
        }
    }

    /// The datagram as the rest of the handset is to see it, or else why it cannot be opened.
    pub(in crate::sim::convoy) fn open(&mut self, now: Instant, datagram: &Datagram) -> Result<Datagram, String> {
        let is_reached = self.is_on(now) && self.access.is_at(datagram.to, datagram);
        let (Some(keys), bytes) = (&mut self.keys, &datagram.payload) else { return Ok(datagram.clone()) };
        let payload = match datagram.traffic() {
            _ if !is_reached => return Err("it is not there".into()),
            Traffic::Sip => {
                Sip::read(bytes).inspect(|sip| keys.note_refusal(sip));
                keys.security.open_sip(bytes).inspect(|sip| keys.note_adhoc_key(sip)).map_err(|fault| fault.to_string())
            }
            Traffic::Floor if bytes[0] >= 0x80 => keys.open_floor(datagram).map_err(|error| error.to_string()),
            Traffic::Voice if voice_nonce(bytes).is_some() => keys.security.open_voice(bytes).ok_or_else(|| {
                if keys.asked.is_none_or(|at| at + ASKING <= now) {
                    keys.asked = Some(now);
                    self.following.ask_again(now, &mut self.sip);
                }
                "it lacks the group's key".to_owned()
            }),
            Traffic::Floor | Traffic::Voice => Ok(bytes.clone()),
        };
        if payload.is_err() && datagram.is_sip() {
            self.refuse_unopened(datagram);
        }
        payload.map(|payload| Datagram { payload, ..*datagram })
    }

    /// 6.6.3.4.2.
    fn refuse_unopened(&mut self, datagram: &Datagram) {
        let Some(request) = Sip::read(&datagram.payload).filter(|sip| sip.status.is_none()) else { return };
        self.access.note_sip(&request, datagram.carrier);
        let copy = |name| format!("{name}: {}\r\n", request.header(name).unwrap_or_default());
        let (copied, to) =
            (["Via", "From", "Call-ID", "CSeq"].map(copy).concat(), request.header("To").unwrap_or_default());
        // It has lost the key by restarting, and so has lost any dialog too.
        let (status, tag) = if request.tag("To").is_some() { (481, "") } else { (403, ";tag=unopened") };
        let warning = "Warning: 399 handset \"139 integrity protection check failed\"";
        let response =
            format!("SIP/2.0 {status} No\r\n{copied}To: {to}{tag}\r\n{warning}\r\nContent-Length: 0\r\n\r\n");
        self.outbox.extend(self.access.send_sip(response.into()));
    }
}
