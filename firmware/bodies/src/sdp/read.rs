use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use wire::amr::Packing;

use super::{Direction, Floor, Format, Ice, Line, Origin, Profile, Sdp, Speech, next_port};
use crate::Error;
use crate::text::{all_bytes, is_printable};

const MAX_MEDIA_LINES: usize = 16;
const MAX_HOST_NAME: usize = 253;

/// A line's number, and its value after `x=`.
#[derive(Clone, Copy, Default)]
struct Field<'a> {
    line: usize,
    value: &'a str,
}

impl Field<'_> {
    fn error(self, cause: &'static str) -> Error {
        Error::Sdp { line: self.line, cause }
    }
}

/// The session level, or one m-line and what follows it.
#[derive(Default)]
struct Section<'a> {
    /// The o-line or the m-line.
    head: Field<'a>,
    connection: Option<Field<'a>>,
    attributes: Vec<(&'a str, Field<'a>)>,
}

pub(super) fn read(text: &str) -> Result<Sdp, Error> {
    let text = without_stray_controls(text);
    let (session, sections) = split(&text)?;
    let mut sdp = Sdp { origin: origin(session.head.value), ..Sdp::default() };
    for section in &sections {
        let media = Media::new(&session, section)?;
        if !sdp.lines.contains(&Line::Speech)
            && let Some(speech) = media.speech()?
        {
            sdp.speech = speech;
            sdp.host_name = media.host_name().or(sdp.host_name);
            sdp.key_mgmt = section.first("key-mgmt").or(session.first("key-mgmt")).map(|it| it.value.to_owned());
            sdp.ice = media.ice().or(sdp.ice);
            sdp.lines.push(Line::Speech);
        } else if !sdp.lines.contains(&Line::Floor) && media.is_floor() {
            sdp.floor = media.floor()?;
            sdp.host_name = sdp.host_name.or_else(|| sdp.floor.and(media.host_name()));
            sdp.ice = sdp.ice.or_else(|| media.ice());
            sdp.lines.push(Line::Floor);
        } else {
            let [media, protocol, format] = [media.kind, media.protocol, media.formats[0]].map(str::to_owned);
            sdp.lines.push(Line::Other { media, protocol, format });
        }
    }
    if sdp.lines.contains(&Line::Speech) { Ok(sdp) } else { Err(Error::NoSpeech) }
}

/// Writing leaves these out too, so a word that is passed on must not become another by losing them.
fn without_stray_controls(text: &str) -> Cow<'_, str> {
    let is_plain = all_bytes(text, |byte| is_printable(byte) | (byte == b'\r') | (byte == b'\n'));
    if is_plain && memchr::memchr_iter(b'\r', text.as_bytes()).all(|at| text.as_bytes().get(at + 1) == Some(&b'\n')) {
        return text.into();
    }
    text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "").into()
}

fn split(text: &str) -> Result<(Section<'_>, Vec<Section<'_>>), Error> {
    let lines = text.lines().zip(1..).map(|(text, line)| Field { line, value: text.trim_matches([' ', '\t']) });
    let mut lines = lines.filter(|field| !field.value.is_empty());
    if lines.next().is_none_or(|first| first.value != "v=0") {
        return Err(Error::Sdp { line: 1, cause: "the description does not start with v=0" });
    }
    let mut session = Section::default();
    let mut media = Vec::new();
    for field in lines {
        let (kind, value) = field.value.split_once('=').ok_or(field.error("the line has no \"=\""))?;
        let field = Field { value, ..field };
        if kind == "m" {
            if media.len() == MAX_MEDIA_LINES {
                return Err(field.error("there are more than 16 m-lines"));
            }
            media.push(Section { head: field, ..Section::default() });
        }
        match (kind, media.last_mut().unwrap_or(&mut session)) {
            ("c", section) => section.connection = Some(field),
            ("a", section) => {
                let (name, value) = value.split_once(':').unwrap_or((value, ""));
                section.attributes.push((name.trim(), Field { value: value.trim(), ..field }));
            }
            ("o", _) => session.head = field,
            _ => {}
        }
    }
    Ok((session, media))
}

/// Nothing depends on a peer's numbers being sound, so ones that do not fit are zero.
fn origin(value: &str) -> Origin {
    let number = |index| value.split_whitespace().nth(index).and_then(|word| word.parse().ok()).unwrap_or(0);
    Origin { session_id: number(1), version: number(2) }
}

impl<'a> Section<'a> {
    fn all(&self, wanted: &'static str) -> impl Iterator<Item = Field<'a>> {
        self.attributes.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(wanted)).map(|&(_, field)| field)
    }

    fn first(&self, name: &'static str) -> Option<Field<'a>> {
        self.all(name).next()
    }

    /// The first word of an attribute, if it is a number.
    fn number<T: std::str::FromStr>(&self, name: &'static str) -> Option<T> {
        self.first(name)?.value.split_whitespace().next()?.parse().ok()
    }

    /// What follows the format in each `a=name:format ...`.
    fn of_format(&self, name: &'static str, format: &str) -> impl Iterator<Item = Field<'a>> {
        self.all(name).filter_map(move |field| {
            let (subject, rest) = field.value.split_once([' ', '\t'])?;
            subject.eq_ignore_ascii_case(format).then_some(Field { value: rest.trim(), ..field })
        })
    }

    fn direction(&self) -> Option<Direction> {
        let all = [Direction::SendRecv, Direction::SendOnly, Direction::RecvOnly, Direction::Inactive];
        all.into_iter().find(|direction| self.first(direction.as_str()).is_some())
    }
}

struct Media<'a> {
    session: &'a Section<'a>,
    section: &'a Section<'a>,
    kind: &'a str,
    port: u16,
    protocol: &'a str,
    /// Never empty.
    formats: Vec<&'a str>,
}

impl<'a> Media<'a> {
    fn new(session: &'a Section<'a>, section: &'a Section<'a>) -> Result<Self, Error> {
        let head = section.head;
        let words: Vec<_> = head.value.split_whitespace().collect();
        let [kind, port, protocol, _, ..] = words[..] else {
            return Err(head.error("an m-line needs a media type, a port, a protocol and a format"));
        };
        let port = before_slash(port).parse().map_err(|_| head.error("the port is not a number from 0 to 65535"))?;
        Ok(Self { session, section, kind, port, protocol, formats: words[3..].to_vec() })
    }

    fn address(&self) -> Result<SocketAddr, Error> {
        let connection = self.section.connection.or(self.session.connection);
        let connection = connection.ok_or(self.section.head.error("no c-line gives this stream an address"))?;
        Ok(SocketAddr::new(ip_address(connection)?, self.port))
    }

    /// The name that stands for this stream's address, or for that of its RTCP.
    fn host_name(&self) -> Option<String> {
        let connection = self.section.connection.or(self.session.connection).map(|field| field.value);
        let rtcp =
            self.section.first("rtcp").filter(|_| !self.is_floor()).and_then(|it| Some(it.value.split_once(' ')?.1));
        connection.into_iter().chain(rtcp).map(host).find(|host| is_name(host)).map(str::to_owned)
    }

    fn speech(&self) -> Result<Option<Speech>, Error> {
        let profile =
            [Profile::Avp, Profile::Savp].into_iter().find(|it| it.as_str().eq_ignore_ascii_case(self.protocol));
        let Some(profile) = profile.filter(|_| self.kind.eq_ignore_ascii_case("audio") && self.port != 0) else {
            return Ok(None);
        };
        let mut seen = [false; 128];
        let payload_types = self.formats.iter().filter_map(|word| word.parse::<u8>().ok());
        let formats: Vec<_> = payload_types
            .filter(|&number| seen.get_mut(usize::from(number)).is_some_and(|seen| !std::mem::replace(seen, true)))
            .filter_map(|number| self.amr_wb(number))
            .collect();
        if formats.is_empty() {
            return Ok(None);
        }
        let rtp = self.address()?;
        Ok(Some(Speech {
            rtp,
            rtcp: self.section.first("rtcp").map_or(Ok(next_port(rtp)), |field| rtcp_address(field, rtp))?,
            profile,
            direction: self.section.direction().or(self.session.direction()).unwrap_or_default(),
            ssrc: self.section.number("ssrc"),
            formats,
            ptime: self.section.number("ptime"),
            maxptime: self.section.number("maxptime"),
        }))
    }

    /// The format, if it is AMR-WB in a layout that the fast path can repack (RFC 4867 8.1).
    fn amr_wb(&self, payload_type: u8) -> Option<Format> {
        let number = payload_type.to_string();
        let encoding = self.section.of_format("rtpmap", &number).next()?.value;
        if !["AMR-WB/16000", "AMR-WB/16000/1"].iter().any(|usable| usable.eq_ignore_ascii_case(encoding)) {
            return None;
        }
        let mut format = Format::new(payload_type, Packing::BandwidthEfficient);
        for parameter in self.section.of_format("fmtp", &number).flat_map(|field| field.value.split(';')) {
            let parameter = parameter.replace([' ', '\t'], "").to_ascii_lowercase();
            match parameter.split_once('=').unwrap_or((&parameter, "1")) {
                ("octet-align", "1") => format.packing = Packing::OctetAligned,
                ("octet-align" | "crc" | "robust-sorting", "0") | ("channels", "1") => {
                    format.parameters.push(parameter)
                }
                ("octet-align" | "crc" | "robust-sorting" | "channels" | "interleaving", _) => return None,
                ("", _) => {}
                _ => format.parameters.push(parameter),
            }
        }
        Some(format)
    }

    /// RFC 8839 5.4: the media level overrides the session level.
    fn ice(&self) -> Option<Ice> {
        let value = |name| self.section.first(name).or(self.session.first(name)).map(|field| field.value.to_owned());
        Some(Ice { ufrag: value("ice-ufrag")?, password: value("ice-pwd")?, lite: value("ice-lite").is_some() })
    }

    fn is_floor(&self) -> bool {
        self.kind.eq_ignore_ascii_case("application")
            && self.protocol.eq_ignore_ascii_case("udp")
            && self.formats[0].eq_ignore_ascii_case("MCPTT")
    }

    /// TS 24.380 12.1.2.3 separates parameters with colons; its examples and all known handsets use semicolons.
    fn floor(&self) -> Result<Option<Floor>, Error> {
        if self.port == 0 {
            return Ok(None);
        }
        let mut floor = Floor::new(self.address()?);
        for field in self.section.of_format("fmtp", "MCPTT") {
            for parameter in field.value.split([';', ':']) {
                let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
                let number =
                    || value.trim().parse::<u32>().map_err(|_| field.error("an mc_ parameter is not a number"));
                match name.trim().to_ascii_lowercase().as_str() {
                    "mc_queueing" | "mc_queing" => floor.queueing = true,
                    "mc_priority" => floor.priority = Some(number()?.try_into().unwrap_or(u8::MAX)),
                    "mc_granted" => floor.granted = true,
                    "mc_implicit_request" => floor.implicit_request = true,
                    "mc_no_floor_ctrl" => floor.no_floor_ctrl = true,
                    "mc_ssrc" => floor.ssrc = Some(number()?),
                    "mc_floor_ssrc" => floor.floor_ssrc = Some(number()?),
                    _ => {}
                }
            }
        }
        Ok(Some(floor))
    }
}

fn before_slash(word: &str) -> &str {
    word.split_once('/').map_or(word, |(first, _)| first)
}

/// The host in `IN IP4 192.0.2.1`.
fn host(connection: &str) -> &str {
    before_slash(connection.split_whitespace().nth(2).unwrap_or_default()).trim_matches(['[', ']'])
}

/// RFC 8866 5.7. A word with no letter in it is a mistyped address.
fn is_name(host: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    host.len() <= MAX_HOST_NAME && host.chars().all(is_allowed) && host.contains(|c: char| c.is_ascii_alphabetic())
}

/// A name gives the unspecified address of its IP version.
fn ip_address(field: Field<'_>) -> Result<IpAddr, Error> {
    let host = host(field.value);
    if is_name(host) {
        let is_ipv6 = field.value.split_whitespace().nth(1).is_some_and(|kind| kind.eq_ignore_ascii_case("IP6"));
        return Ok(if is_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() });
    }
    let address = host.parse::<IpAddr>().map(|address| address.to_canonical());
    address.map_err(|_| field.error("the address is neither an IP address nor a host name"))
}

/// RFC 3605: a port, and perhaps an address.
fn rtcp_address(field: Field<'_>, rtp: SocketAddr) -> Result<SocketAddr, Error> {
    let (port, address) = field.value.split_once(' ').unwrap_or((field.value, ""));
    let port = port.parse().map_err(|_| field.error("the RTCP port is not a number from 0 to 65535"))?;
    let ip = if address.is_empty() { rtp.ip() } else { ip_address(Field { value: address, ..field })? };
    Ok(SocketAddr::new(ip, port))
}
