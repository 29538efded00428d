//! The running captures, and which packets each is to have.
//!
//! The fast path copies whole UDP ports. SIP that is chosen by user or call, or is on TCP or TLS, is copied here.

use std::{net::SocketAddr, sync::Arc};

use control::{Error, ErrorCode, watch::Kind};
use pipeline::{
    Mirror,
    control::{LegId, PortPlan, Stream},
};
use sip::Transport;
use site::Site;

use super::{
    Message, Participant,
    capture_thread::{CaptureStream, CaptureThread, Layout, MirrorChannel},
    headers::Head,
};

/// Each holds one of the control socket's connections.
const MOST: usize = 4;

pub(super) struct User {
    pub(super) id: String,
    /// What its From and To may say.
    pub(super) identities: [String; 2],
}

pub(super) enum Call {
    Session(String),
    /// Each call of the group.
    Group(String),
}

pub(super) struct Choice {
    pub(super) user: Option<User>,
    pub(super) call: Option<Call>,
    pub(super) kinds: Vec<Kind>,
}

impl Choice {
    fn has(&self, kind: Kind) -> bool {
        self.kinds.is_empty() || self.kinds.contains(&kind)
    }

    fn is_everyone(&self) -> bool {
        self.user.is_none() && self.call.is_none()
    }

    fn has_party(&self, party: Option<&str>) -> bool {
        self.user.as_ref().is_none_or(|user| Some(user.id.as_str()) == party)
    }

    fn has_call(&self, participant: Option<&Participant>) -> bool {
        match &self.call {
            None => true,
            Some(Call::Session(session)) => participant.is_some_and(|participant| participant.session == *session),
            Some(Call::Group(id)) => participant
                .and_then(|participant| participant.group.as_deref())
                .is_some_and(|group| site::identity(group) == *id),
        }
    }
}

struct Running {
    choice: Choice,
    channel: Arc<MirrorChannel>,
}

pub(super) struct Captures {
    layout: Layout,
    ports: PortPlan,
    running: Vec<Running>,
    /// Started for the first capture.
    thread: Option<CaptureThread>,
}

impl Captures {
    pub(super) fn new(site: &Site) -> Self {
        let pipeline::Config { address, sip_port, ports, .. } = site.fast_path;
        let tls_port = site.tls.as_ref().map_or(sip_port, |tls| tls.port);
        let layout =
            Layout { sip: SocketAddr::new(address, sip_port), second_address: site.core.second_address, tls_port };
        Self { layout, ports, running: Vec::new(), thread: None }
    }

    pub(super) fn any(&self) -> bool {
        !self.running.is_empty()
    }

    /// Each leg must then be given to [`Self::choose`].
    pub(super) fn start(&mut self, mirror: Arc<Mirror>, choice: Choice) -> Result<CaptureStream, Error> {
        self.forget_ended();
        if self.running.len() == MOST {
            return Err(ErrorCode::Busy.because(format!("{MOST} captures are already running; stop one first")));
        }
        let thread = match &self.thread {
            Some(thread) => thread,
            None => self.thread.insert(CaptureThread::start(mirror, self.layout)?),
        };
        let (channel, stream) = thread
            .open()
            .ok_or_else(|| ErrorCode::Busy.because("the gateway is too busy to start a capture; try again"))?;
        channel.choose(self.layout.sip.port(), choice.is_everyone() && choice.has(Kind::Sip));
        self.running.push(Running { choice, channel });
        Ok(stream)
    }

    pub(super) fn forget_ended(&mut self) {
        self.running.retain(|running| Arc::strong_count(&running.channel) > 1);
    }

    pub(super) fn choose(&self, leg: LegId, party: Option<&str>, participant: Option<&Participant>) {
        for Running { choice, channel } in self.running.iter().filter(|_| leg.0 < self.ports.legs()) {
            let wanted = choice.has_party(party) && choice.has_call(participant);
            for (stream, kind) in
                [(Stream::Rtp, Kind::Voice), (Stream::Rtcp, Kind::Voice), (Stream::Floor, Kind::Floor)]
            {
                let port = self.ports.port(leg, stream);
                if port != self.layout.sip.port() {
                    channel.choose(port, wanted && choice.has(kind));
                }
            }
        }
    }

    pub(super) fn offer_sip(
        &self,
        head: &Head,
        outgoing: bool,
        participant: Option<&Participant>,
        message: impl Fn() -> Message,
    ) {
        if !self.any() {
            return;
        }
        let message = message();
        let is_mirrored = message.flow.is_some_and(|flow| flow.transport == Transport::Udp);
        let names = |user: &User| head.far_end(outgoing).is_some_and(|far_end| user.identities.contains(&far_end));
        self.copy(&message, |choice| {
            let has_party = choice.has_party(participant.map(|participant| &*participant.party))
                || choice.user.as_ref().is_some_and(names);
            has_party && choice.has_call(participant) && !(choice.is_everyone() && is_mirrored)
        });
    }

    /// For a message that had no call when it passed.
    pub(super) fn offer_late(&self, participant: &Participant, message: &Message) {
        self.copy(message, |it| {
            it.call.is_some() && it.has_call(Some(participant)) && it.has_party(Some(&participant.party))
        });
    }

    fn copy(&self, message: &Message, wants: impl Fn(&Choice) -> bool) {
        let takers = self.running.iter().filter(|Running { choice, .. }| choice.has(Kind::Sip) && wants(choice));
        let channels = takers.fold(0, |channels, running| channels | running.channel.bit());
        if let Some(thread) = self.thread.as_ref().filter(|_| channels != 0) {
            thread.copy(channels, message.clone());
        }
    }
}
