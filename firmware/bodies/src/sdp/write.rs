use std::{
    borrow::Cow,
    fmt::{self, Display, Formatter, Write},
    net::{IpAddr, SocketAddr},
};

use wire::amr::Packing;

use super::{Floor, Format, Ice, Line, Sdp, Speech, next_port};
use crate::text::without_controls;

const USUAL_BYTES: usize = 512;

/// Writes one line. Its values may have come from a peer, so nothing in them can start another.
macro_rules! put {
    ($out:expr, $($arguments:tt)*) => {
        put_line($out, format_args!($($arguments)*))
    };
}

fn put_line(out: &mut String, line: fmt::Arguments<'_>) -> fmt::Result {
    let start = out.len();
    out.write_fmt(line)?;
    if line.as_str().is_none()
        && let Cow::Owned(clean) = without_controls(&out[start..])
    {
        out.replace_range(start.., &clean);
    }
    out.write_str("\r\n")
}

impl Display for Sdp {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text())
    }
}

impl Sdp {
    pub(super) fn text(&self) -> String {
        let mut text = String::with_capacity(USUAL_BYTES);
        // Writing to a string cannot fail.
        let _ = self.write(&mut text);
        text
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        let (host, name) = (self.speech.rtp.ip(), self.host_name.as_deref());
        let connection = address(host, name);
        put!(out, "v=0")?;
        put!(out, "o=- {} {} {connection}", self.origin.session_id, self.origin.version)?;
        put!(out, "s=-")?;
        put!(out, "c={connection}")?;
        put!(out, "t=0 0")?;
        if let Some(key_mgmt) = &self.key_mgmt {
            put!(out, "a=key-mgmt:{key_mgmt}")?;
        }
        if let Some(credentials) = &self.ice {
            ice(out, credentials)?;
        }
        for media in self.layout() {
            match (media, &self.floor) {
                (Line::Speech, _) => {
                    speech(out, &self.speech, name)?;
                    self.candidates(out, &[self.speech.rtp, self.speech.rtcp])?;
                }
                (Line::Floor, Some(channel)) => {
                    floor(out, channel, host, name)?;
                    self.candidates(out, &[channel.address])?;
                }
                (Line::Floor, None) => put!(out, "m=application 0 udp MCPTT")?,
                (Line::Other { media, protocol, format }, _) => put!(out, "m={media} 0 {protocol} {format}")?,
            }
        }
        Ok(())
    }

    /// RFC 8839 5.1: one host candidate for each component of a stream.
    fn candidates(&self, out: &mut String, components: &[SocketAddr]) -> fmt::Result {
        if self.ice.is_none() {
            return Ok(());
        }
        let hosts = [self.speech.rtp.ip(), self.speech.rtcp.ip()];
        for (component, address) in (1..).zip(components) {
            // RFC 8445 5.1.1.3 and 5.1.2.1: one foundation for each IP address, and the highest preferences.
            let foundation = 1 + hosts.iter().take_while(|&&host| host != address.ip()).count();
            let priority: u32 = (126 << 24) + (65_535 << 8) + (256 - component);
            put!(
                out,
                "a=candidate:{foundation} {component} UDP {priority} {} {} typ host",
                address.ip(),
                address.port()
            )?;
        }
        Ok(())
    }
}

fn ice(out: &mut String, ice: &Ice) -> fmt::Result {
    if ice.lite {
        put!(out, "a=ice-lite")?;
    }
    put!(out, "a=ice-ufrag:{}", ice.ufrag)?;
    put!(out, "a=ice-pwd:{}", ice.password)
}

fn address(ip: IpAddr, name: Option<&str>) -> String {
    let host = name.filter(|_| ip.is_unspecified()).map_or_else(|| ip.to_string(), str::to_owned);
    [if ip.is_ipv4() { "IN IP4 " } else { "IN IP6 " }, &host].concat()
}

fn speech(out: &mut String, speech: &Speech, name: Option<&str>) -> fmt::Result {
    let payload_types: Vec<_> = speech.formats.iter().map(|format| format.payload_type.to_string()).collect();
    put!(out, "m=audio {} {} {}", speech.rtp.port(), speech.profile.as_str(), payload_types.join(" "))?;
    put!(out, "i=speech")?;
    for format in &speech.formats {
        amr_wb(out, format)?;
    }
    if speech.rtcp != next_port(speech.rtp) {
        put!(out, "a=rtcp:{} {}", speech.rtcp.port(), address(speech.rtcp.ip(), name))?;
    }
    for (name, milliseconds) in [("ptime", speech.ptime), ("maxptime", speech.maxptime)] {
        if let Some(milliseconds) = milliseconds {
            put!(out, "a={name}:{milliseconds}")?;
        }
    }
    if let Some(ssrc) = speech.ssrc {
        // RFC 5576 6.1 requires a cname for each source.
        put!(out, "a=ssrc:{ssrc} cname:{ssrc:08x}@{}", speech.rtp.ip())?;
    }
    put!(out, "a={}", speech.direction.as_str())
}

fn amr_wb(out: &mut String, format: &Format) -> fmt::Result {
    put!(out, "a=rtpmap:{} AMR-WB/16000/1", format.payload_type)?;
    // `packing` decides, whatever the parameters say.
    let aligned = format.packing == Packing::OctetAligned;
    let agrees = |text: &&str| !text.starts_with("octet-align") || (!aligned && *text == "octet-align=0");
    let others = format.parameters.iter().map(String::as_str).filter(agrees);
    let parameters: Vec<_> = aligned.then_some("octet-align=1").into_iter().chain(others).collect();
    if parameters.is_empty() { Ok(()) } else { put!(out, "a=fmtp:{} {}", format.payload_type, parameters.join(";")) }
}

fn floor(out: &mut String, floor: &Floor, session_host: IpAddr, name: Option<&str>) -> fmt::Result {
    put!(out, "m=application {} udp MCPTT", floor.address.port())?;
    if floor.address.ip() != session_host {
        put!(out, "c={}", address(floor.address.ip(), name))?;
    }
    let parameters = [
        floor.queueing.then(|| "mc_queueing".to_owned()),
        floor.priority.map(|priority| format!("mc_priority={priority}")),
        floor.granted.then(|| "mc_granted".to_owned()),
        floor.implicit_request.then(|| "mc_implicit_request".to_owned()),
        floor.no_floor_ctrl.then(|| "mc_no_floor_ctrl".to_owned()),
        floor.ssrc.map(|ssrc| format!("mc_ssrc={ssrc}")),
        floor.floor_ssrc.map(|ssrc| format!("mc_floor_ssrc={ssrc}")),
    ];
    let parameters: Vec<_> = parameters.into_iter().flatten().collect();
    if parameters.is_empty() { Ok(()) } else { put!(out, "a=fmtp:MCPTT {}", parameters.join(";")) }
}
