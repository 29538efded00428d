//! Announcements, and the handsets on the gateway itself. Whatever a connection has started ends when
//! it closes, so a command that is killed leaves nothing behind.

use std::{
    io,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use bodies::kms;
use control::{
    Error, ErrorCode, PATIENCE,
    own_voice::{Announce, KeySet, Progress, Vouch},
};
use mcptt::announcement::{Announcement, AnnouncementId, MAX_FRAMES, Outcome};
use pipeline::HostPorts;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixDatagram, UnixStream},
    task::spawn_blocking,
    time::timeout,
};
use wire::host::{HEADER, Header};

use super::Responder;
use crate::requests::{Answer, Requester};

/// How often an announcement is asked whether it is over.
const POLL: Duration = Duration::from_millis(50);
/// A header octet, and the 477 bits of AMR-WB's fastest mode.
const LONGEST_FRAME: usize = 61;

impl Responder<'_> {
    pub(super) fn announce(&mut self, mut request: Announce) -> Result<Answer, Error> {
        if request.length > MAX_FRAMES * (1 + LONGEST_FRAME) || request.groups.is_empty() {
            return Err(ErrorCode::BadRequest.because("an announcement needs a group, and lasts ten minutes at most"));
        }
        let urgent = if request.urgent { " urgently" } else { "" };
        self.event_log.record_action(format!("announce {}{urgent} to {}", request.title, request.groups.join(" ")));
        request.groups = request.groups.iter().map(|group| self.full_id(group)).collect();
        Ok(Answer::followed_by((), |stream, requester| announce(stream, requester, request)))
    }

    pub(super) fn vouch(&mut self, request: Vouch) -> Answer {
        self.event_log.record_action(format!("radio-check {} {}", request.user, request.group));
        Answer::followed_by((), |stream, requester| vouch(stream, requester, request))
    }

    /// Under one of the gateway's own roots, which it keeps for this even where an outside key server is in use.
    pub(super) fn lend_key_set(&mut self, user: &str) -> Result<Answer, Error> {
        let none = || ErrorCode::Unsupported.because("the running gateway has no [keys]; restart it if that is new");
        let (ring, user) = (self.keys.as_ref().ok_or_else(none)?.get(), self.user(user)?.id);
        self.event_log.record_action(format!("radio-check takes the key set of {user}"));
        Ok(Answer::in_slices(move |_| {
            let (date, own) = (SystemTime::now(), ring.own().find(|it| ring.has_root(it.uri())).ok_or_else(none)?);
            let set =
                ring.key_set(&user, Some(own.uri()), date.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs());
            let set = set.map_err(|error| ErrorCode::Unsupported.because(error.to_string()))?;
            let answer = kms::Answer::new(&user, own, own.uri(), date);
            let text = |xml: Vec<u8>| String::from_utf8(xml).unwrap_or_default();
            Ok(Answer::of(KeySet::new(text(answer.own_certificate()), text(answer.key_sets(&[set])))))
        }))
    }

    pub(crate) fn connect_console(&mut self, user: &str) -> Result<web::Line, String> {
        let is_full = || "too many handsets are running on the gateway itself".to_owned();
        let lend = || self.link.fast_path().and_then(|fast_path| fast_path.lend_host_ports()).ok_or_else(is_full);
        let host_ports = (self.about.driver != "socket").then(lend).transpose()?;
        let flow = self.connections.free_flow_within().ok_or_else(is_full)?;
        self.core.admit_console(flow, user)?;
        Ok(web::Line::new(flow, self.connections.open_within(flow), host_ports))
    }

    pub(super) fn lend_host_ports(&mut self) -> Result<Answer, Error> {
        if self.about.driver == "socket" {
            return Ok(Answer::of(()));
        }
        let ports = self.link.fast_path().and_then(|fast_path| fast_path.lend_host_ports());
        let ports = ports.ok_or_else(|| ErrorCode::Busy.because("too many radio checks are running on the gateway"))?;
        Ok(Answer::followed_by(ports.ports(), |stream, requester| async move {
            carry_datagrams(stream, requester, ports).await.ok()
        }))
    }
}

async fn announce(mut stream: UnixStream, requester: Requester, request: Announce) -> Option<()> {
    let mut bytes = vec![0; request.length];
    timeout(PATIENCE, stream.read_exact(&mut bytes)).await.ok()?.ok()?;
    let Some(frames) = spawn_blocking(move || split_frames(&bytes)).await.ok()? else {
        return answer_again(&mut stream, Err::<(), _>("the announcement is not whole frames of AMR-WB".into())).await;
    };
    let mut announcement = Announcement::new(request.title, request.groups, frames);
    announcement.is_urgent = request.urgent;
    let outcomes = match requester.take(|it| it.core.announce(it.now, announcement)).await? {
        Ok(id) => Ok(Progress::Over(await_outcomes(&mut stream, &requester, id).await?)),
        Err(cause) => Err(cause),
    };
    answer_again(&mut stream, outcomes).await
}

fn split_frames(mut bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut frames = Vec::new();
    while let Some((&length, rest)) = bytes.split_first() {
        let length = Some(usize::from(length)).filter(|length| (1..=LONGEST_FRAME).contains(length))?;
        let (frame, rest) = rest.split_at_checked(length).filter(|_| frames.len() < MAX_FRAMES)?;
        frames.push(frame.to_vec());
        bytes = rest;
    }
    Some(frames)
}

async fn await_outcomes(stream: &mut UnixStream, requester: &Requester, id: AnnouncementId) -> Option<Vec<Outcome>> {
    // The client has nothing more to say, so a read ends only when it has gone.
    while timeout(POLL, stream.read_u8()).await.is_err() {
        let news =
            move |it: &mut Responder| (it.core.take_announcement_notices(id), it.core.take_announcement_outcomes(id));
        let (notices, outcomes) = requester.take(news).await?;
        for notice in notices {
            answer_again(stream, Ok(Progress::HeldUp(notice))).await;
        }
        if outcomes.is_some() {
            return outcomes;
        }
    }
    requester.take(move |it| it.core.cancel_announcement(it.now, id)).await;
    None
}

async fn vouch(mut stream: UnixStream, requester: Requester, request: Vouch) -> Option<()> {
    let Vouch { user, group, transport, port, .. } = request;
    let begin = move |it: &mut Responder| {
        let (user, group) = (it.full_id(&user), it.full_id(&group));
        it.core.vouch_for(transport, port, &user, &group)
    };
    let outcome = requester.take(begin).await?;
    if answer_again(&mut stream, outcome.clone()).await.is_some() && outcome.is_ok() {
        // Whatever ends the read ends the check.
        let _ = stream.read_u8().await;
    }
    outcome.ok()?;
    requester.take(move |it| it.core.stop_vouching_for(it.now, transport, port)).await
}

async fn answer_again<T>(stream: &mut UnixStream, answer: Result<T, String>) -> Option<()>
where
    T: serde::Serialize + Send + 'static,
{
    let mut line = spawn_blocking(move || serde_json::to_vec(&answer)).await.ok()?.ok()?;
    line.push(b'\n');
    timeout(PATIENCE, stream.write_all(&line)).await.ok()?.ok()
}

/// Both ways, between the connection and the fast path.
async fn carry_datagrams(mut stream: UnixStream, requester: Requester, ports: HostPorts) -> io::Result<()> {
    let from_fast_path = UnixDatagram::from_std(ports.socket().try_clone()?)?;
    let (reader, mut writer) = stream.split();
    let outward = async {
        let mut datagram = vec![0; HEADER + usize::from(u16::MAX)];
        loop {
            let length = from_fast_path.recv(&mut datagram).await?;
            writer.write_all(&datagram[..length]).await?;
        }
    };
    let inward = async {
        let (mut reader, mut header) = (BufReader::new(reader), [0; HEADER]);
        loop {
            reader.read_exact(&mut header).await?;
            let Header { host_port, gateway_port, length } = Header::parse(header);
            let mut payload = vec![0; length.into()];
            reader.read_exact(&mut payload).await?;
            if ports.ports().contains(&host_port) {
                requester.take(move |it| it.core.send_from_host(host_port, gateway_port, payload)).await;
            }
        }
    };
    tokio::select! {
        ended = outward => ended,
        ended = inward => ended,
    }
}
