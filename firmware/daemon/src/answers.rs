//! What the daemon says on its control socket.

use std::time::Instant;

use control::{Alarm, Peer, Request, Status, full_id, watch};
use mcptt::status;
use pipeline::FastPath;
use site::identity;
use web::metrics;

use super::{
    engine::Engine,
    watch::{CaptureStream, Described},
};

#[derive(serde::Serialize)]
#[serde(untagged)]
pub(super) enum Answer {
    Status(Box<Status>),
    Users(Vec<status::User>),
    Groups(Vec<status::Group>),
    Calls(Vec<watch::Call>),
    Ladders(Vec<watch::Kept>),
    Ladder(Described),
    Capture(#[serde(skip)] Option<CaptureStream>),
    Metrics(String),
    Refusals(Vec<status::Refused>),
    Standing(control::Standing),
    AccessTimes(Vec<control::AccessTime>),
    Peers(Vec<Peer>),
    Patches(Vec<status::Patch>),
    Patch(status::Patch),
    Count(usize),
    Applied(control::Applied),
    Stopped(bool),
}

impl Engine {
    pub(super) fn answer_on_record(&mut self, now: Instant, request: Request) -> Result<Answer, String> {
        let action = match &request {
            Request::HangUp { name } => Some(format!("hangup {name}")),
            Request::Revoke { name } => Some(format!("revoke {name}")),
            Request::SetDisabled { user, disabled } => {
                Some(format!("{} {user}", if *disabled { "disable" } else { "enable" }))
            }
            Request::Patch { groups, .. } => Some(format!("patch {}", groups.join(" "))),
            Request::Unpatch { name } => Some(format!("unpatch {name}")),
            Request::StopListening { user } => Some(format!("stop-listening {user}")),
            Request::Locate { user } => Some(format!("locate {user}")),
            _ => None,
        };
        self.answer(now, request).inspect(|_| action.into_iter().for_each(|action| self.record_action(action)))
    }

    pub(super) fn record_action(&mut self, action: String) {
        tracing::info!(about.event = "operator", "operator: {}", control::terminal::printable(&action));
        self.event_log.record(super::event_log::note(status::EventKind::Operator, action));
    }

    fn answer(&mut self, now: Instant, request: Request) -> Result<Answer, String> {
        let id_of = |user: &str| identity(&full_id(user, &self.about.domain));
        Ok(match request {
            Request::Status => Answer::Status(Box::new(self.status(now))),
            Request::Users { user: None } => Answer::Users(self.core.users(now)),
            Request::Users { user: Some(user) } => Answer::Users(vec![self.user(now, &id_of(&user))?]),
            Request::StopListening { user } => {
                let user = self.user(now, &id_of(&user))?;
                Answer::Stopped(self.core.stop_listening_to(now, &user.id))
            }
            Request::HangUp { name } => Answer::Count(self.core.hang_up(now, &self.known(&name)?)),
            Request::Revoke { name } => Answer::Count(self.core.revoke(now, &self.known(&name)?)),
            Request::SetDisabled { user, disabled } => {
                let id = full_id(&user, &self.about.domain);
                Answer::Count(self.core.set_disabled(now, &id, disabled).ok_or_else(|| unknown(&id))?)
            }
            Request::Site(_) => return Err("the engine does not read the site file".into()),
            Request::Groups => Answer::Groups(self.core.groups()),
            Request::Calls => Answer::Calls(self.calls(now)),
            Request::Ladders => Answer::Ladders(self.ladders(now)),
            Request::Ladder { call } => Answer::Ladder(self.ladder(now, &call)?),
            Request::Capture(filter) => Answer::Capture(Some(self.capture(now, filter)?)),
            Request::Metrics => Answer::Metrics(metrics::page(&self.status(now), &self.peers(), &self.receptions())),
            Request::Peers => Answer::Peers(self.peers()),
            Request::Patches => Answer::Patches(self.core.patches()),
            Request::Patch { groups, id } => Answer::Patch(self.patch(now, &groups, id.as_deref())?),
            Request::Unpatch { name } => Answer::Patch(self.unpatch(now, &name)?),
            Request::Why { user } => {
                let (id, mut refusals) = (user.as_deref().map(id_of), self.core.refusals(now));
                refusals.retain(|refused| id.as_ref().is_none_or(|id| identity(&refused.user) == *id));
                refusals.extend(self.voice_drops.list(now).filter(|_| id.is_none()));
                refusals.sort_by_key(|refused| std::cmp::Reverse(refused.age_s));
                Answer::Refusals(refusals)
            }
            Request::Standing { user } if !self.core.groups_of_guest(&id_of(&user)).is_empty() => {
                let id = id_of(&user);
                let (groups, absences) = (self.core.groups_of_guest(&id), self.core.absences(now, &id));
                Answer::Standing(super::diagnosis::standing_of_guest(id, groups, absences))
            }
            Request::Standing { user } => {
                let is_connected =
                    |it: &status::Client| it.address.parse().is_ok_and(|at| self.connections.is_open(at));
                let user = self.user(now, &id_of(&user))?;
                let absences = self.core.absences(now, &user.id);
                Answer::Standing(super::diagnosis::standing(user, absences, is_connected))
            }
            Request::AccessTimes => Answer::AccessTimes(self.access_times.report()),
            Request::Locate { user } => {
                let id = full_id(&user, &self.about.domain);
                Answer::Count(self.core.locate(now, &id).ok_or_else(|| unknown(&id))?)
            }
        })
    }

    fn known(&self, name: &str) -> Result<String, String> {
        let id = full_id(name, &self.about.domain);
        match self.core.is_user_or_group(&id) {
            true => Ok(id),
            false => Err(format!("{id} is neither a user nor a group; `talkgate calls` lists who is in calls")),
        }
    }

    pub(super) fn user(&self, now: Instant, id: &str) -> Result<status::User, String> {
        self.core.users(now).into_iter().find(|it| it.id == id || identity(&it.id) == id).ok_or_else(|| unknown(id))
    }

    fn peers(&self) -> Vec<Peer> {
        let failure = |peer: &status::Peer| self.connections.failure(peer.address.parse().ok()?);
        self.core.peers().into_iter().map(|core| Peer { connection_error: failure(&core), core }).collect()
    }

    fn status(&self, now: Instant) -> Status {
        let peers = self.core.peers();
        let domains = |link| peers.iter().filter(|peer| peer.link == link).map(|peer| peer.domain.clone()).collect();
        let by_name = |all: pipeline::Counters| all.iter().map(|(name, count)| (name.to_owned(), count)).collect();
        let (mbufs_in_use, mbufs_total) = self.link.fast_path().and_then(FastPath::buffers).unzip();
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            run: self.about.run,
            uptime_s: (now - self.about.started).as_secs(),
            domain: self.about.domain.clone(),
            address: self.about.address.to_string(),
            driver: self.about.driver.to_owned(),
            core: self.core.summary(),
            congested: self.core.is_congested(now),
            alarms: self.alarms(now),
            tcp_connections: self.connections.len(),
            peers_down: domains(status::Link::Down),
            peers_unknown: domains(status::Link::Unknown),
            fast_path: by_name(self.link.counters()),
            fast_path_cores: self.link.counters_by_core().into_iter().map(by_name).collect(),
            mbufs_in_use,
            mbufs_total,
            stages: self.stages(),
        }
    }

    fn alarms(&self, now: Instant) -> Vec<Alarm> {
        let text = self.about.fallback.as_ref().map(|cause| format!("the socket driver stands in for DPDK: {cause}"));
        let others = [
            text.map(|text| Alarm { kind: "driver".into(), text }),
            self.link_alarm(),
            self.watchdog.alarm(now),
            self.reload.alarm.clone(),
        ];
        let media = self.core.peers().into_iter().filter_map(|peer| peer.media_problem);
        let media = media.map(|text| Alarm { kind: "peer-media".into(), text });
        self.storage.alarms().chain(others.into_iter().flatten()).chain(media).collect()
    }

    fn link_alarm(&self) -> Option<Alarm> {
        let text = format!("the link of {} is down; check the cable or radio", self.about.address.ip());
        (!self.link.fast_path()?.link_is_up()?).then(|| Alarm { kind: "link".into(), text })
    }
}

fn unknown(id: &str) -> String {
    format!("{id} is not a user of this site; `talkgate users` lists them")
}
