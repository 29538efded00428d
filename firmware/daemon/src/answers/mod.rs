//! Answers the operator's requests. Each has one arm in [`Responder::answer`].

mod alerts;
mod areas;
mod keys;
pub(crate) mod lists;
mod messages;
mod names;
mod own_voice;
mod pages;
mod patching;
mod recording;
mod roll_calls;
mod status;
mod upkeep;

use std::time::Instant;

use control::{Error, ErrorCode, Request, Standing, full_id};
use mcptt::{
    Core,
    status::{Client, Group, User},
};
use site::identity;
use web::metrics;

use crate::{
    access_times::AccessTimes,
    changes::ChangeFeed,
    diagnosis::{self, VoiceDrops},
    engine::About,
    event_log::EventLog,
    faults::Faults,
    fleet::Calls,
    keyring::Keyrings,
    link::Link,
    recording::Recorder,
    reload::handle::{ReloadInbox, Wish},
    requests::Answer,
    sign_in_steps::{self, InCore},
    storage::Storage,
    tcp::Connections,
    watch::{Watch, answers as watched},
    watchdog::Watchdog,
};

/// What a request may read and change, lent by the loop for one turn. It runs on the thread that grants the floor, so
/// an answer that grows with the site is built [in slices](Answer::in_slices).
pub(crate) struct Responder<'a> {
    pub(crate) now: Instant,
    pub(crate) core: &'a mut Core,
    pub(crate) watch: &'a mut Watch,
    pub(crate) event_log: &'a mut EventLog,
    pub(crate) changes: &'a mut ChangeFeed,
    pub(crate) about: &'a About,
    pub(crate) access_times: &'a AccessTimes,
    pub(crate) connections: &'a mut Connections,
    pub(crate) link: &'a dyn Link,
    pub(crate) fleet: &'a mut Calls,
    pub(crate) keys: &'a mut Option<Keyrings>,
    pub(crate) recorder: &'a Recorder,
    pub(crate) reload: &'a ReloadInbox,
    pub(crate) storage: &'a mut Storage,
    pub(crate) faults: &'a Faults,
    pub(crate) voice_drops: &'a VoiceDrops,
    pub(crate) watchdog: &'a Watchdog,
}

impl Responder<'_> {
    pub(crate) fn answer(&mut self, request: Request) -> Result<Answer, Error> {
        let now = self.now;
        Ok(match request {
            Request::Status => Answer::made_by(self.whole_status()),
            Request::Users { user: None } => Answer::in_slices(lists::users),
            Request::Users { user: Some(user) } => Answer::of([self.user(&user)?]),
            Request::Groups => Answer::in_slices(lists::groups),
            Request::User { user } => Answer::of(self.user(&user)?),
            Request::Group { group } => Answer::of(self.group(&group)?),
            Request::UserPage { cursor, limit } => Answer::of(self.user_page(cursor.as_deref(), limit)?),
            Request::GroupPage { cursor, limit } => Answer::of(self.group_page(cursor.as_deref(), limit)?),
            Request::Changes { cursor } => self.changes.forward(self.about.run, cursor.as_deref())?,
            Request::Names => self.names(),
            Request::Calls => Answer::in_slices(watched::calls),
            Request::Peers => Answer::of(self.peers()),
            Request::Areas => Answer::in_slices(areas::list),
            Request::DrawArea(drawing) => self.draw_area(drawing)?,
            Request::RemoveArea { id } => self.reload.forward(Wish::Area(id, None), self.event_log.login.clone())?,
            Request::Patches => Answer::of(self.core.patches()),
            Request::Why { user } => self.refusals(user.as_deref()),
            Request::Standing { user } => {
                let mut standing = self.standing(&user)?;
                standing.findings.extend(self.findings_of_alerts(&standing.user));
                standing.findings.extend(self.findings_of_areas(&standing.user));
                standing.findings.extend(self.findings_of_messages(&standing.user));
                standing.findings.extend(self.findings_of_roll_calls(&standing.user));
                standing.recorded = self.recorded_of(&standing.affiliated);
                self.with_sign_in_steps(standing)
            }
            Request::AccessTimes => Answer::of(self.access_times.report()),
            Request::Metrics => {
                let (status, peers, receptions) = (self.whole_status(), self.peers(), self.receptions());
                let (fleet, web) = (self.fleet.health.clone(), self.reload.web.clone());
                Answer::made_by(move || {
                    metrics::page(&status(), &peers, &receptions)
                        + &fleet.read().as_ref().map(metrics::fleet_page).unwrap_or_default()
                        + &web.get().map(web::Shared::metrics).unwrap_or_default()
                })
            }
            Request::Fleet => self.fleet.status(),
            Request::FleetHealth => {
                let health = self.fleet.health.clone();
                Answer::made_by(move || health.read())
            }
            Request::FleetChanged => {
                self.reload.roster.share_secrets();
                self.fleet.take_up_change()
            }
            Request::TakeKeys => self.once_keys_are_taken(),
            Request::GroupKeys => Answer::in_slices(keys::of_groups),
            Request::RollKey { name } => {
                let handsets = self.roll_key(&self.user_or_group(&name)?)?;
                self.on_record(format!("keys roll {name}"), handsets)
            }
            Request::Ladders => Answer::in_slices(watched::ladders),
            Request::Ladder { call } => Answer::of(self.ladder(&call)?),
            Request::Announce(request) => self.announce(request)?,
            Request::Vouch(request) => self.vouch(request),
            Request::KeySet { user } => self.lend_key_set(&user)?,
            Request::HostPorts => self.lend_host_ports()?,
            Request::Capture(filter) => self.capture(filter)?,
            Request::Site(request) => self.reload.forward(Wish::Site(request), self.event_log.login.clone())?,
            Request::TakePassword { user } => {
                self.reload.forward(Wish::Password(self.user(&user)?.id), self.event_log.login.clone())?
            }
            Request::TakeRoster => self.reload.forward(Wish::Roster, self.event_log.login.clone())?,
            Request::Record { action } => self.record(action),
            Request::FlushRecords => self.flush_records(),
            Request::WholeState => self.whole_state(),
            Request::Locate { user } => {
                let id = self.full_id(&user);
                let asked = self.core.locate(now, &id).ok_or_else(|| unknown_user(&id))?;
                self.on_record(format!("locate {user}"), asked)
            }
            Request::LastPosition { user } => Answer::of(self.core.last_position(now, &self.full_id(&user))),
            Request::Alerts => Answer::of(self.core.alerts(now)),
            Request::Clear { name } => {
                let cleared = self.clear(&name)?;
                self.on_record(format!("clear {name}"), cleared)
            }
            Request::Acknowledge { user } => self.acknowledge(&user)?,
            Request::Send(draft) => self.send_message(draft)?,
            Request::Messages => Answer::in_slices(messages::list),
            Request::Message { id } => Answer::of(self.message(&id)?),
            Request::MessagesWaiting => Answer::of(self.core.messages_waiting(now, None)),
            Request::RollCall(order) => self.order_roll_call(order)?,
            Request::RollCallAnswers { id } => Answer::in_slices(move |turns| roll_calls::answers(turns, &id)),
            Request::StopListening { user } => {
                let was_listened_to = self.core.stop_listening_to(now, &self.user(&user)?.id);
                self.on_record(format!("stop-listening {user}"), was_listened_to)
            }
            Request::HangUp { name } => {
                let calls = self.core.hang_up(now, &self.user_or_group(&name)?);
                self.on_record(format!("hangup {name}"), calls)
            }
            Request::Revoke { name } => {
                let calls = self.core.revoke(now, &self.user_or_group(&name)?);
                self.on_record(format!("revoke {name}"), calls)
            }
            Request::SetDisabled { user, disabled } => {
                let id = self.full_id(&user);
                let deregistered = self.core.set_disabled(now, &id, disabled).ok_or_else(|| unknown_user(&id))?;
                let action = format!("{} {user}", if disabled { "disable" } else { "enable" });
                let answer = self.on_record(action, deregistered);
                let tokens_ended = disabled.then(|| self.end_tokens(id.clone()));
                let in_roster = self.reload.roster.operator_set_disabled(id, disabled);
                self.once_stored(answer, in_roster.into_iter().chain(tokens_ended).collect())
            }
            Request::Patch { groups, id } => {
                let patch = self.patch(&groups, id.as_deref())?;
                self.on_record(format!("patch {}", groups.join(" ")), patch)
            }
            Request::Unpatch { name } => {
                let patch = self.unpatch(&name)?;
                self.on_record(format!("unpatch {name}"), patch)
            }
        })
    }

    /// The answer to a request that has changed something, which goes in the lasting record as `action`.
    fn on_record(&mut self, action: String, value: impl serde::Serialize + Send + 'static) -> Answer {
        self.event_log.record_action(action);
        Answer::of(value)
    }

    pub(crate) fn full_id(&self, name: &str) -> String {
        full_id(name, &self.about.domain)
    }

    pub(crate) fn user(&self, name: &str) -> Result<User, Error> {
        let id = self.full_id(name);
        self.core.user(self.now, &id).ok_or_else(|| unknown_user(&identity(&id)))
    }

    fn group(&self, name: &str) -> Result<Group, Error> {
        let id = self.full_id(name);
        let unknown = || format!("{id} is not a group of this site; `talkgate groups` lists them");
        self.core.group(&id).ok_or_else(|| ErrorCode::UnknownGroup.because(unknown()))
    }

    pub(crate) fn is_group_or_patch(&self, id: &str) -> bool {
        self.core.group(id).is_some() || self.core.patches().iter().any(|patch| identity(&patch.id) == identity(id))
    }

    fn user_or_group(&self, name: &str) -> Result<String, Error> {
        let id = self.full_id(name);
        match self.core.is_user_or_group(&id) {
            true => Ok(id),
            false => Err(ErrorCode::UnknownUserOrGroup
                .because(format!("{id} is neither a user nor a group; `talkgate calls` lists who is in calls"))),
        }
    }

    fn refusals(&self, user: Option<&str>) -> Answer {
        let (id, mut refusals) = (user.map(|name| identity(&self.full_id(name))), self.core.refusals(self.now));
        refusals.extend(self.voice_drops.list(self.now).filter(|_| id.is_none()));
        let trail = self.reload.web.get().map(|web| web.trail().clone());
        Answer::made_by(move || {
            refusals.retain(|refused| id.as_ref().is_none_or(|id| identity(&refused.user) == *id));
            refusals.extend(trail.iter().flat_map(|it| sign_in_steps::refusals(it, id.as_deref(), Instant::now())));
            refusals.sort_by_key(|refused| std::cmp::Reverse(refused.age_s));
            refusals
        })
    }

    fn with_sign_in_steps(&self, mut standing: Standing) -> Answer {
        let trail = self.reload.web.get().map(|web| web.trail().clone());
        let in_core = trail.as_ref().and_then(|_| {
            let clients = self.core.user(self.now, &standing.user)?.clients;
            Some(InCore { clients, subscriptions: self.core.document_subscriptions(self.now, &standing.user)? })
        });
        Answer::made_by(move || {
            if let Some((trail, in_core)) = trail.zip(in_core) {
                sign_in_steps::add_to(&mut standing, &trail, &in_core, Instant::now());
            }
            standing
        })
    }

    fn standing(&self, name: &str) -> Result<Standing, Error> {
        let id = identity(&self.full_id(name));
        let groups = self.core.groups_of_guest(&id);
        if !groups.is_empty() {
            let absences = self.core.absences(self.now, &id);
            return Ok(diagnosis::standing_of_guest(id, groups, absences));
        }
        let is_connected = |it: &Client| it.address.parse().is_ok_and(|at| self.connections.is_open(at));
        let user = self.user(name)?;
        let absences = self.core.absences(self.now, &user.id);
        let sign_off = self.core.last_sign_off(self.now, &user.id);
        Ok(diagnosis::standing(
            user,
            absences,
            sign_off,
            self.core.site_in_use().settings().requires_protection(),
            is_connected,
        ))
    }
}

fn unknown_user(id: &str) -> Error {
    ErrorCode::UnknownUser.because(format!("{id} is not a user of this site; `talkgate users` lists them"))
}
