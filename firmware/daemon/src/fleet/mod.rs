//! Joins the gateway to the other vehicles of its fleet.
//!
//! The link between vehicles has a thread of its own. What comes out of it goes three ways: voice and floor control to
//! the fast path ([`datagrams`]), SIP and the core's messages to the control thread ([`calls`]), and the rest to a
//! thread that looks after the roster and takeover ([`service`]). With no fleet, that last thread sleeps and is all.

mod calls;
mod datagrams;
mod health;
mod offer;
mod queue;
pub(crate) mod roster;
mod router;
mod service;
mod takeover;

use std::{
    io,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use pipeline::FleetEnd;
use site::Site;
use tokio::sync::{mpsc, oneshot};

pub(crate) use self::{
    calls::{Calls, Notice},
    takeover::{Inheritance, RollCall},
};
use self::{roster::RosterHandle, takeover::Host};
use crate::{faults::Faults, keyring::Keyrings, requests::Requester};

/// Less than a command waits for its answer.
const TIME_TO_READ_FOLDER: Duration = Duration::from_secs(4);

/// What the fleet needs of a gateway.
#[derive(Clone)]
pub(crate) struct Member {
    /// Without its users and groups, which the core has.
    site: Arc<Site>,
    requester: Requester,
    faults: Faults,
    /// A stand-in has none of its own, and follows its host.
    roster: RosterHandle,
    /// For a stand-in, which uses its host's.
    keys: Option<Keyrings>,
}

impl Member {
    pub(crate) fn new(site: &mut Site, requester: Requester, faults: Faults) -> Self {
        let roster = (std::mem::take(&mut site.core.users), std::mem::take(&mut site.core.groups));
        let copy = Arc::new(site.clone());
        (site.core.users, site.core.groups) = roster;
        Self { site: copy, requester, faults, roster: RosterHandle::default(), keys: None }
    }

    pub(crate) fn with_keys(self, keys: Option<Keyrings>) -> Self {
        Self { keys, ..self }
    }

    pub(crate) fn with_roster(self, roster: RosterHandle) -> Self {
        roster.attach(self.requester.clone(), self.faults.clone());
        Self { roster, ..self }
    }
}

enum Role {
    Vehicle,
    /// A second gateway on the host's box, which joins the fleet once it is [told to](Calls::look_again).
    StandIn {
        vehicle: u64,
        host: Host,
    },
}

impl Role {
    fn folder(&self, member: &Member) -> fleet::Folder {
        match self {
            Self::Vehicle => fleet::Folder::new(&member.site.state_dir),
            Self::StandIn { host, .. } => fleet::Folder::new(&host.member.site.state_dir),
        }
    }
}

/// The fleet's thread, which ends after [`Calls`] is dropped.
pub(crate) struct Running(oneshot::Receiver<()>);

impl Running {
    pub(crate) async fn finish(self, by: Instant) {
        // Without a goodbye, the other vehicles find out from the silence.
        let _ = tokio::time::timeout_at(by.into(), self.0).await;
    }
}

/// The link starts as soon as the state folder holds a fleet.
pub(crate) fn start(member: Member, end: Option<FleetEnd>) -> io::Result<(Calls, Running)> {
    start_as(Role::Vehicle, member, end)
}

fn start_as(role: Role, member: Member, end: Option<FleetEnd>) -> io::Result<(Calls, Running)> {
    let ((tell_of_change, changes), (hand_over, started)) = (mpsc::channel(1), oneshot::channel());
    let (finish, finished) = oneshot::channel();
    let mut calls = Calls::new(member.site.core.address.ip(), tell_of_change, started);
    calls.is_in_fleet = role.folder(&member).path().exists();
    if let Some(end) = end {
        let service = service::Service { role, member, changes, health: calls.health.clone() };
        let span = tracing::Span::current();
        thread::Builder::new().name("fleet".into()).spawn(move || {
            span.in_scope(|| service.run(end, hand_over));
            finish.send(())
        })?;
    }
    Ok((calls, Running(finished)))
}
