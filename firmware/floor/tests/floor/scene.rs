//! One call in virtual time. Every message crosses the codec in both directions.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::{Duration, Instant};

use floor::{
    Answer, Config, DenyCause, Joining, Mode, Output, Participant, ParticipantId, RevokeCause, Server, Urgency,
};
use wire::floor::{Kind, Message, Text};

pub(crate) const CHIEF: ParticipantId = ParticipantId(0);
pub(crate) const ENGINE: ParticipantId = ParticipantId(1);
pub(crate) const LADDER: ParticipantId = ParticipantId(2);
pub(crate) const MEDIC: ParticipantId = ParticipantId(3);
/// The leg to the controlling function, whose gate is open for as long as it is followed.
pub(crate) const UPSTREAM: ParticipantId = ParticipantId(1000);
pub(crate) const SERVER_SSRC: u32 = 0x5e12_7e12;
pub(crate) const PREEMPTIVE: u8 = 200;

/// The gist of a message from the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Told {
    Granted,
    Taken(ParticipantId),
    Idle,
    Deny(DenyCause),
    Revoke(RevokeCause),
    Position(u8),
    Stopped(ParticipantId),
    Other(Kind),
}

impl Told {
    fn of(message: &Message) -> Self {
        let named = |field| {
            let number = message.long.text(field)?.strip_prefix("sip:unit")?.strip_suffix("@fire.example")?;
            number.parse().ok().map(ParticipantId)
        };
        let gist = match message.kind {
            Kind::Granted => Some(Self::Granted),
            Kind::Taken => named(Text::GrantedParty).map(Self::Taken),
            Kind::Idle => Some(Self::Idle),
            Kind::Deny => message.reject_cause.and_then(DenyCause::from_code).map(Self::Deny),
            Kind::Revoke => message.reject_cause.and_then(RevokeCause::from_code).map(Self::Revoke),
            Kind::QueuePositionInfo => message.queue_info.map(|info| Self::Position(info.position)),
            Kind::ReleaseMultiTalker => named(Text::UserId).map(Self::Stopped),
            _ => None,
        };
        gist.unwrap_or(Self::Other(message.kind))
    }
}

pub(crate) fn user(id: ParticipantId) -> String {
    format!("sip:unit{}@fire.example", id.0)
}

/// A participant that has negotiated queueing and every priority.
pub(crate) fn crew(id: ParticipantId) -> Participant {
    Participant { max_priority: Some(u8::MAX), queueing: true, multi_talker: true, ..Participant::new(user(id)) }
}

pub(crate) fn config(mode: Mode) -> Config {
    Config { mode, preemptive_priority: Some(PREEMPTIVE), ..Config::default() }
}

pub(crate) fn message(kind: Kind) -> Message {
    Message::new(kind, 0xc11e_0000)
}

pub(crate) fn request(priority: u8) -> Message {
    Message { priority: Some(priority), ..message(Kind::Request) }
}

pub(crate) struct Scene {
    pub(crate) server: Server,
    pub(crate) now: Instant,
    /// Every output, in order.
    pub(crate) log: Vec<Output>,
    inboxes: BTreeMap<ParticipantId, Vec<Message>>,
    gates: BTreeSet<ParticipantId>,
}

impl Scene {
    pub(crate) fn empty(config: Config) -> Self {
        let server = Server::new(config, SERVER_SSRC);
        Self { server, now: Instant::now(), log: Vec::new(), inboxes: BTreeMap::new(), gates: BTreeSet::new() }
    }

    /// The four named participants on an idle floor.
    pub(crate) fn with(config: Config) -> Self {
        let mut scene = Self::empty(config);
        for id in [CHIEF, ENGINE, LADDER, MEDIC] {
            scene.join(id, crew(id), Joining::INVITED);
        }
        scene.forget();
        scene
    }

    pub(crate) fn idle() -> Self {
        Self::with(config(Mode::Single))
    }

    /// `ENGINE` has been granted the floor at priority 5.
    pub(crate) fn taken(mode: Mode) -> Self {
        let mut scene = Self::with(config(mode));
        scene.press(ENGINE, 5);
        scene.forget();
        scene
    }

    /// Runs one call on the server and takes in what comes out.
    pub(crate) fn act<T>(&mut self, action: impl FnOnce(&mut Server, Instant) -> T) -> T {
        let result = action(&mut self.server, self.now);
        while let Some(output) = self.server.poll_output() {
            match output {
                Output::Send { to, ref packet } => {
                    let message = Message::decode(packet).expect("the server sends what decodes");
                    assert!(message.kind != Kind::Granted || self.gates.contains(&to), "Granted before the gate opens");
                    self.inboxes.entry(to).or_default().push(message);
                }
                Output::Gate { participant, open: true } => assert!(self.gates.insert(participant)),
                Output::Gate { participant, open: false } => assert!(self.gates.remove(&participant)),
                _ => {}
            }
            self.log.push(output);
        }
        let talkers = self.server.talkers().map(|talker| talker.participant);
        assert_eq!(self.gates, talkers.chain(self.server.is_following().then_some(UPSTREAM)).collect());
        result
    }

    pub(crate) fn join(&mut self, id: ParticipantId, participant: Participant, joining: Joining) -> Answer {
        self.act(|server, now| server.join(now, id, participant, joining))
    }

    pub(crate) fn leave(&mut self, id: ParticipantId) {
        self.act(|server, now| server.leave(now, id));
    }

    pub(crate) fn change(&mut self, id: ParticipantId, change: impl FnOnce(&mut Participant)) {
        let mut participant = self.server.participant(id).unwrap().clone();
        change(&mut participant);
        self.act(|server, now| server.update(now, id, participant, false));
    }

    /// A re-INVITE with an implicit request raises the call and its sender to `precedence`.
    pub(crate) fn upgrade(&mut self, id: ParticipantId, precedence: Urgency) -> Answer {
        let participant = Participant { precedence, ..self.server.participant(id).unwrap().clone() };
        self.server.set_call_urgency(precedence);
        self.act(|server, now| server.update(now, id, participant, true))
    }

    pub(crate) fn send(&mut self, from: ParticipantId, message: &Message) {
        self.send_packet(from, &message.encode());
    }

    pub(crate) fn send_packet(&mut self, from: ParticipantId, packet: &[u8]) {
        let message = Message::decode(packet).unwrap();
        self.act(|server, now| server.handle_message(now, from, &message));
    }

    pub(crate) fn press(&mut self, id: ParticipantId, priority: u8) {
        self.send(id, &request(priority));
    }

    pub(crate) fn release(&mut self, id: ParticipantId) {
        self.send(id, &message(Kind::Release));
    }

    pub(crate) fn voice(&mut self, id: ParticipantId) {
        self.act(|server, now| server.handle_voice(now, id));
    }

    /// Lets time pass, from deadline to deadline.
    pub(crate) fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(deadline) = self.server.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = deadline;
            self.act(Server::handle_timeout);
            assert!(self.server.next_deadline().is_none_or(|next| next > deadline), "a deadline was left standing");
        }
        self.now = end;
    }

    /// Sends voice for `millis`, reported as often as the fast path reports it.
    pub(crate) fn talk(&mut self, ids: &[ParticipantId], millis: u64) {
        for _ in 0..millis / 100 {
            ids.iter().for_each(|&id| self.voice(id));
            self.wait(100);
        }
    }

    /// What a participant has received since it was last asked.
    pub(crate) fn messages(&mut self, id: ParticipantId) -> Vec<Message> {
        mem::take(self.inboxes.entry(id).or_default())
    }

    #[track_caller]
    pub(crate) fn only_message(&mut self, id: ParticipantId) -> Message {
        let [message] = self.messages(id).try_into().expect("exactly one message");
        message
    }

    pub(crate) fn told(&mut self, id: ParticipantId) -> Vec<Told> {
        self.messages(id).iter().map(Told::of).collect()
    }

    pub(crate) fn forget(&mut self) {
        self.inboxes.clear();
        self.log.clear();
    }

    pub(crate) fn open_gates(&self) -> Vec<ParticipantId> {
        self.gates.iter().copied().collect()
    }

    pub(crate) fn queue(&self) -> Vec<ParticipantId> {
        self.server.queue().map(|queued| queued.participant).collect()
    }
}
