//! The media distributor (TS 24.380 4.2.1): the talker's gate, and the fan-out of RTP and RTCP.

use std::time::Instant;

use contract::{CallId, Format, LegId, Stream, Tapped, VOICE_NOTICE_INTERVAL};
use wire::amr::{self, Packing};
use wire::{rtcp, rtp};

use super::catch_up_buffer::Entry;
use super::network::{Listener, MAX_MEDIA};
use super::table::Leg;
use super::{Arrival, Ending, Mark, Network, Sealing, Split, Stage};
use crate::counters::{Outcome, Tally};

/// How a packet of voice is to be read.
pub(super) type Coding = (Format, Split, Option<Sealing>);

/// `None` for SRTP, whose packing cannot be seen.
fn packing(format: Format) -> Option<Packing> {
    match format {
        Format::AmrWb { packing, .. } => Some(packing),
        Format::Protected => None,
    }
}

#[inline]
fn labelled(second_octet: u8, format: Format) -> u8 {
    match format {
        Format::AmrWb { payload_type, .. } => rtp::relabel(second_octet, payload_type),
        Format::Protected => second_octet,
    }
}

pub(super) fn repack<'a>(packet: &[u8], from: Packing, output: &'a mut [u8; MAX_MEDIA]) -> Option<&'a [u8]> {
    let packet = rtp::Packet::parse(packet)?;
    let room = packet.copy_header(output)?;
    let length = MAX_MEDIA - room.len() + amr::repack(packet.payload()?, from, room).ok()?;
    Some(&output[..length])
}

/// Keeps the parts of a compound packet that describe the talker. The rest is between the talker and us.
fn sender_parts<'a>(compound: &[u8], output: &'a mut [u8; MAX_MEDIA]) -> &'a [u8] {
    let mut length = 0;
    for packet in rtcp::packets(compound) {
        if matches!(rtcp::packet_type(packet), Some(rtcp::SENDER_REPORT | rtcp::SOURCE_DESCRIPTION)) {
            output[length..length + packet.len()].copy_from_slice(packet);
            length += packet.len();
        }
    }
    &output[..length]
}

impl Stage {
    fn format_for(&self, arrival: Arrival<'_>, leg: LegId) -> Result<Format, Outcome> {
        let format = self.table.get(leg).ok_or(Outcome::PortClosed)?.format;
        if arrival.payload.len() > MAX_MEDIA { Err(Outcome::MediaTooLong) } else { Ok(format) }
    }

    pub(super) fn receive_rtp(&mut self, arrival: Arrival<'_>, id: LegId, network: &mut impl Network) -> Ending {
        self.format_for(arrival, id)?;
        let keyed = self.table.get(id).map(|leg| leg.keyed).unwrap_or_default();
        if let Some(ssrc) = rtcp::ssrc(arrival.payload) {
            if keyed.any() {
                return self.absorb_report(arrival, id, Stream::Rtp);
            }
            return self.admit(arrival, id, Stream::Rtp, Mark::Report(ssrc)).map(|()| Outcome::RtcpAbsorbed);
        }
        let packet = rtp::Packet::parse(arrival.payload).ok_or(Outcome::BadRtp)?;
        if keyed.voice {
            return self.receive_srtp(arrival, id, packet, network);
        }
        let format = self.table.get(id).and_then(|leg| leg.format_of(packet.payload_type()));
        // RFC 6263 4.6: a payload type that was never agreed makes a keep-alive too.
        let mark = if packet.has_body() && format.is_some() { Mark::Voice(packet.ssrc()) } else { Mark::KeepAlive };
        self.admit(arrival, id, Stream::Rtp, mark)?;
        if !packet.has_body() {
            return Ok(Outcome::MediaKeepAlive);
        }
        let format = format.ok_or(Outcome::WrongPayloadType)?;
        let (mut split, mut sealing) = Default::default();
        if let Some((talker, packing)) = self.table.get_mut(id).filter(|leg| leg.gate_open).zip(packing(format)) {
            split = talker.numbering.split(packet, packing);
            sealing = self.protection.seed.map(|_| self.protection.number_plain(arrival.now, id, packet, packing));
        }
        self.pass_gate(arrival, id, (format, split, sealing), None, network)
    }

    /// Takes voice that has been admitted. `opened` is its plain form, if it has verified.
    #[inline(always)]
    pub(super) fn pass_gate(
        &mut self,
        arrival: Arrival<'_>,
        id: LegId,
        (format, split, sealing): Coding,
        opened: Option<&[u8]>,
        network: &mut impl Network,
    ) -> Ending {
        self.notice_voice(arrival.now, id);
        let talker = self.table.get(id).filter(|leg| leg.gate_open).ok_or(Outcome::GateClosed)?;
        self.receptions.note(id, arrival.now, arrival.payload);
        let (call, talker_serial) = (talker.call.ok_or(Outcome::NoListener)?, talker.serial);
        let heard_elsewhere = self.relay(id, Stream::Rtp, (format, split, sealing), arrival.payload);
        let entry = Entry { heard: arrival.now, talker_serial, format, split, sealing };
        let outcome = self.play_live((id, call), entry, arrival.payload, opened, network);
        if self.recorder.is_on() {
            self.record((id, call), entry, arrival.payload);
        }
        Ok(if heard_elsewhere { Outcome::VoiceForwarded } else { outcome })
    }

    /// Only the talker's home comes here, so there is one copy however many cores have listeners.
    #[cold]
    #[inline(never)]
    fn record(&mut self, (id, call): (LegId, CallId), entry: Entry, packet: &[u8]) {
        let Some(talker) = self.table.get(id).filter(|_| self.recorder.wants(call)) else { return };
        if let Some(packing) = packing(entry.format) {
            return self.recorder.copy(Tapped::new(entry.heard, call, id, Some(packing)), packet, None);
        }
        let inside = rtp::Packet::parse(packet).and_then(|it| talker.terms.sends.packing(it.payload_type()));
        let key = entry.key_id().and_then(|key_id| self.protection.group_key(id, key_id));
        let (key, verified) = key.zip(entry.sealing.and_then(|it| it.verified())).unzip();
        self.recorder.copy(Tapped::new(entry.heard, call, id, inside).protected(verified), packet, key);
    }

    /// Buffers a packet that has passed its talker's gate, and sends it to this core's listeners.
    #[inline]
    pub(super) fn play_live(
        &mut self,
        (id, call): (LegId, CallId),
        entry: Entry,
        packet: &[u8],
        opened: Option<&[u8]>,
        network: &mut impl Network,
    ) -> Outcome {
        let mut unheard = Outcome::NoListener;
        if let Some(buffer) = self.buffers.of(call) {
            self.meter.add(Tally::BufferOverflow, buffer.push(entry, packet));
            if let Some(key) = entry.key_id().and_then(|key_id| self.protection.group_key(id, key_id)) {
                buffer.keep(key);
            }
            unheard = Outcome::VoiceBuffered;
        }
        let live = |&(other, leg): &(LegId, &Leg)| other != id && leg.listens && leg.catching_up.is_none();
        let heard = self.distribute(packet, opened, entry, self.table.members(call).filter(live), network);
        if heard { Outcome::VoiceForwarded } else { unheard }
    }

    fn notice_voice(&mut self, now: Instant, id: LegId) {
        if let Some(leg) = self.table.get_mut(id)
            && leg.next_voice_notice.is_none_or(|next| next <= now)
            && self.core.voice(id)
        {
            leg.next_voice_notice = Some(now + VOICE_NOTICE_INTERVAL);
        }
    }

    /// Sends a packet to each leg in the form that the leg takes. Returns whether anyone was sent it.
    #[inline]
    pub(super) fn distribute<'a>(
        &self,
        packet: &[u8],
        opened: Option<&[u8]>,
        entry: Entry,
        legs: impl Iterator<Item = (LegId, &'a Leg)> + Clone,
        network: &mut impl Network,
    ) -> bool {
        match entry.sealing {
            None => self.distribute_as_it_is(packet, entry, legs, network),
            Some(sealing) => self.distribute_keyed(packet, opened, (entry, sealing), legs, network),
        }
    }

    /// The same where nothing is to be opened or sealed.
    #[inline]
    pub(super) fn distribute_as_it_is<'a>(
        &self,
        packet: &[u8],
        Entry { format, split, .. }: Entry,
        legs: impl Iterator<Item = (LegId, &'a Leg)> + Clone,
        network: &mut impl Network,
    ) -> bool {
        match packing(format).filter(|_| split.longest > 1) {
            None => self.send_in_each_packing(packet, format, legs, network),
            Some(packing) => self.send_in_each_length(packet, (format, packing), split, legs, network),
        }
    }

    #[inline(never)]
    fn send_in_each_length<'a>(
        &self,
        packet: &[u8],
        (format, packing): (Format, Packing),
        split: Split,
        legs: impl Iterator<Item = (LegId, &'a Leg)> + Clone,
        network: &mut impl Network,
    ) -> bool {
        let that_split = |wanted: bool| {
            legs.clone().filter(move |(_, leg)| leg.terms.max_frames.is_some_and(|most| most < split.longest) == wanted)
        };
        let mut heard = self.send_in_each_packing(packet, format, that_split(false), network);
        if that_split(true).next().is_some() {
            for index in 0..split.frames() {
                match split.piece(packet, packing, index, &mut [0; MAX_MEDIA]) {
                    Some(piece) => heard |= self.send_in_each_packing(piece, format, that_split(true), network),
                    None => self.meter.note(Tally::RepackFailed),
                }
            }
        }
        heard
    }

    /// Repacks at most once.
    fn send_in_each_packing<'a>(
        &self,
        packet: &[u8],
        format: Format,
        legs: impl Iterator<Item = (LegId, &'a Leg)> + Clone,
        network: &mut impl Network,
    ) -> bool {
        let own = packing(format);
        let (mut sent, mut passed_over) = self.fan_out(packet, own, legs.clone(), network);
        if let Some(own) = own.filter(|_| passed_over > 0) {
            let Some(repacked) = repack(packet, own, &mut [0; MAX_MEDIA])
                .map(|repacked| self.fan_out(repacked, Some(own.other()), legs, network).0)
            else {
                self.meter.note(Tally::RepackFailed);
                return sent > 0;
            };
            sent += repacked;
            passed_over -= repacked;
        }
        self.meter.add(Tally::ProtectionMismatch, passed_over);
        sent > 0
    }

    /// Sends to the legs that use `packed`, and returns how many do and how many do not.
    fn fan_out<'a>(
        &self,
        packet: &[u8],
        packed: Option<Packing>,
        legs: impl Iterator<Item = (LegId, &'a Leg)> + Clone,
        network: &mut impl Network,
    ) -> (usize, usize) {
        if self.copier.is_on() {
            self.mirror_fan_out(packet, packed, legs.clone());
        }
        let (mut sent, mut passed_over) = (0, 0);
        let (ports, second_octet) = (self.ports, packet[1]);
        let listeners = legs.filter_map(|(id, leg)| {
            if packing(leg.format) != packed {
                passed_over += 1;
                return None;
            }
            sent += 1;
            let second_octet = labelled(second_octet, leg.format);
            Some(Listener { from_port: ports.port(id, Stream::Rtp), to: &leg.rtp.to, second_octet })
        });
        network.fan_out(packet, listeners);
        (sent, passed_over)
    }

    /// A walk of its own, which keeps any test for a capture out of the fan-out's loop.
    #[cold]
    pub(super) fn mirror_fan_out<'a>(
        &self,
        packet: &[u8],
        packed: Option<Packing>,
        legs: impl Iterator<Item = (LegId, &'a Leg)>,
    ) {
        let copy = &mut [0; MAX_MEDIA][..packet.len()];
        copy.copy_from_slice(packet);
        for (id, leg) in legs.filter(|(_, leg)| packing(leg.format) == packed) {
            copy[1] = labelled(packet[1], leg.format);
            self.copier.sent(self.ports.port(id, Stream::Rtp), leg.rtp.to, copy);
        }
    }

    /// Listeners see the talker's SSRC, so they get the talker's reports too (RFC 3550 7.2). Their own reports stop
    /// here: passing each to everyone would grow with the square of the group.
    pub(super) fn receive_rtcp(&mut self, arrival: Arrival<'_>, id: LegId, network: &mut impl Network) -> Ending {
        let format = self.format_for(arrival, id)?;
        if self.table.get(id).is_some_and(|leg| leg.keyed.any()) {
            return self.absorb_report(arrival, id, Stream::Rtcp);
        }
        let protected = format == Format::Protected;
        let ssrc = rtcp::ssrc(arrival.payload).filter(|_| protected || rtcp::is_well_framed(arrival.payload));
        self.admit(arrival, id, Stream::Rtcp, Mark::Report(ssrc.ok_or(Outcome::BadRtcp)?))?;

        let is_sender_report = rtcp::packet_type(arrival.payload) == Some(rtcp::SENDER_REPORT);
        let talker = self.table.get(id).filter(|leg| leg.gate_open && is_sender_report);
        let call = talker.and_then(|leg| leg.call).ok_or(Outcome::RtcpAbsorbed)?;
        let mut kept = [0; MAX_MEDIA];
        let report = if protected { arrival.payload } else { sender_parts(arrival.payload, &mut kept) };
        let heard = self.relay(id, Stream::Rtcp, (format, Split::default(), None), report)
            | self.pass_report((id, call), protected, report, network);
        Ok(if heard { Outcome::RtcpForwarded } else { Outcome::RtcpAbsorbed })
    }

    /// Returns whether any of this core's listeners was sent it.
    pub(super) fn pass_report(
        &self,
        (id, call): (LegId, CallId),
        protected: bool,
        report: &[u8],
        network: &mut impl Network,
    ) -> bool {
        let mut heard = false;
        for (other, leg) in self.table.members(call) {
            if other != id && leg.listens && !leg.keyed.any() && (leg.format == Format::Protected) == protected {
                self.send(self.ports.port(other, Stream::Rtcp), leg.rtcp.to, report, network);
                heard = true;
            }
        }
        heard
    }
}
