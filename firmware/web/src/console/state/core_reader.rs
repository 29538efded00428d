//! Reads what a console must show at once: calls, calls for help, the crew and messages.
//!
//! The control thread only copies, a few entries in a turn. Encoding and comparing are done here.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Mutex,
    time::{Duration, Instant},
};

use mcptt::{
    Core, SiteInUse,
    status::{CallKind, Location, Urgency, User},
};
use serde_json::json;

use super::{Findings, board::List, entries, hub::Reader};
use crate::{console::Console, locked};

const PERIOD: Duration = Duration::from_millis(50);
/// What nothing tells of, such as a position, is read again in this many periods.
const PERIODS_IN_A_SWEEP: usize = 20;
/// So a sweep of more than 2,500 users takes longer, and costs no more.
const MOST_SWEPT: usize = 128;
/// The follower rests for at least this many times as long as it has held the control thread.
const REST_FACTOR: u32 = 10;

const USERS_IN_A_TURN: usize = 32;
const CALLS_IN_A_TURN: usize = 16;
const MESSAGES_IN_A_TURN: usize = 10;
const LISTED_PARTICIPANTS: usize = 32;
const LISTED_MESSAGES: usize = 100;

type Unusual = BTreeMap<String, (Urgency, Option<String>)>;

struct Follower<'a> {
    console: &'a Console,
    findings: &'a Mutex<Findings>,
    /// The site and the states with which the groups were last listed.
    site: Option<SiteInUse>,
    unusual: Unusual,
    user_count: usize,
    next_user: usize,
    /// Of this sweep so far.
    behind_sip_core: (usize, usize),
    periods: usize,
    /// How long this reading has held the control thread.
    spent: Duration,
}

/// Returns when the gateway stops.
pub(super) async fn read(console: &Console, findings: &Mutex<Findings>) -> Option<()> {
    let (site, unusual, user_count, next_user, behind_sip_core, periods, spent) = Default::default();
    let mut follower =
        Follower { console, findings, site, unusual, user_count, next_user, behind_sip_core, periods, spent };
    loop {
        let began = Instant::now();
        let is_new_site = follower.read_once().await?;
        console.hub.finish(Reader::Core, began);
        let spent = std::mem::take(&mut follower.spent);
        let rest = if is_new_site { Duration::ZERO } else { (spent * REST_FACTOR).min(PERIOD * 10) };
        tokio::time::sleep(PERIOD.saturating_sub(began.elapsed()).max(rest)).await;
    }
}

fn with_location(core: &Core, now: Instant, user: User) -> (Option<Location>, User) {
    (core.last_position(now, &user.id), user)
}

impl Follower<'_> {
    async fn ask<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut Core, Instant) -> T + Send + 'static,
    ) -> Option<T> {
        let timed = |core: &mut Core, now| {
            let began = Instant::now();
            (job(core, now), began.elapsed())
        };
        let (outcome, spent) = self.console.shared.ask_core(timed).await?;
        self.spent += spent;
        Some(outcome)
    }

    /// Returns whether the site was new.
    async fn read_once(&mut self) -> Option<bool> {
        let look = |core: &mut Core, now| {
            let lists = (core.alerts(now), core.call_keys(), core.patches(), core.unusual_groups());
            (core.site_in_use(), core.take_changed_users(), lists)
        };
        let (site, changed_users, (alerts, keys, patches, unusual)) = self.ask(look).await?;
        let mut calls = Vec::new();
        for keys in keys.chunks(CALLS_IN_A_TURN).map(<[_]>::to_vec) {
            let outline = move |core: &mut Core, now| {
                Vec::from_iter(keys.into_iter().filter_map(|key| core.call_outline(now, key, LISTED_PARTICIPANTS)))
            };
            calls.extend(self.ask(outline).await?);
        }
        // One board goes to every watcher, who may be the one that is listened to.
        calls.retain(|call| call.kind != CallKind::AmbientListening);
        self.console.hub.change(|board| {
            board.replace(List::Alerts, alerts.iter().map(|it| (entries::alert_id(it), it)), entries::alert);
            board.replace(List::Calls, calls.iter().map(|it| (it.session.clone(), it)), entries::call);
            board.replace(List::Patches, patches.iter().map(|it| (it.id.clone(), it)), |patch, _| json!(patch));
        });
        let is_new_site = self.site.as_ref().is_none_or(|known| !known.is_same(&site));
        self.list_groups(
            &site,
            is_new_site,
            unusual.into_iter().map(|(id, urgency, patch)| (id, (urgency, patch))).collect(),
        );
        // The crew may take a while.
        self.console.hub.tell();
        if is_new_site {
            self.take_site(site).await?;
        } else {
            self.read_changed_users(&changed_users).await?;
            self.sweep_users(self.user_count.div_ceil(PERIODS_IN_A_SWEEP).clamp(USERS_IN_A_TURN / 2, MOST_SWEPT))
                .await?;
        }
        self.read_messages(self.periods.is_multiple_of(PERIODS_IN_A_SWEEP)).await?;
        self.periods += 1;
        Some(is_new_site)
    }

    fn list_groups(&mut self, site: &SiteInUse, is_new_site: bool, unusual: Unusual) {
        if !is_new_site && unusual == self.unusual {
            return;
        }
        let has_changed = |id: &String| is_new_site || unusual.get(id) != self.unusual.get(id);
        self.console.hub.change(|board| {
            for (group, members) in site.groups_with_members().filter(|(group, _)| has_changed(&group.id)) {
                let (urgency, patch) = unusual.get(&group.id).cloned().unwrap_or_default();
                board.put(List::Groups, &group.id, |_| entries::group(group, &members, urgency, patch.as_deref()));
            }
        });
        self.unusual = unusual;
    }

    async fn take_site(&mut self, site: SiteInUse) -> Option<()> {
        let users: BTreeSet<_> = site.users().map(|user| user.id.as_str()).collect();
        let groups: BTreeSet<_> = site.groups().map(|group| group.id.as_str()).collect();
        self.console.hub.change(|board| {
            board.retain(List::Users, |id| users.contains(id));
            board.retain(List::Groups, |id| groups.contains(id));
            let areas = site.settings().areas.iter().map(|area| (area.id.clone(), area));
            board.replace(List::Areas, areas, |area, _| entries::area(area));
        });
        (self.user_count, self.next_user, self.behind_sip_core) = (users.len(), 0, (0, 0));
        self.site = Some(site);
        self.sweep_users(usize::MAX).await
    }

    async fn read_changed_users(&mut self, positions: &[usize]) -> Option<()> {
        for positions in positions.chunks(USERS_IN_A_TURN).map(<[_]>::to_vec) {
            let read = move |core: &mut Core, now| {
                let users = positions.into_iter().filter_map(|position| core.users_from(now, position).next());
                Vec::from_iter(users.map(|(_, user)| with_location(core, now, user)))
            };
            let users = self.ask(read).await?;
            self.put_users(&users);
        }
        Some(())
    }

    /// Reads the next `count` users, or as many as this sweep has left.
    async fn sweep_users(&mut self, mut count: usize) -> Option<()> {
        while count > 0 {
            let (start, wanted) = (self.next_user, count.min(USERS_IN_A_TURN));
            let read = move |core: &mut Core, now| {
                let users = core.users_from(now, start).take(wanted);
                users.map(|(position, user)| (position, with_location(core, now, user))).unzip()
            };
            let (positions, users): (Vec<_>, Vec<_>) = self.ask(read).await?;
            self.put_users(&users);
            self.count_behind_sip_core(&users);
            let Some(last) = positions.get(wanted - 1) else {
                locked(self.findings).behind_sip_core = std::mem::take(&mut self.behind_sip_core);
                self.next_user = 0;
                break;
            };
            (self.next_user, count) = (last + 1, count - wanted);
        }
        Some(())
    }

    fn put_users(&self, users: &[(Option<Location>, User)]) {
        let vehicle = locked(self.findings).vehicle.clone();
        self.console.hub.change(|board| {
            for (location, user) in users {
                board.put(List::Users, &user.id, |dates| entries::user(user, *location, vehicle.as_deref(), dates));
            }
        });
    }

    fn count_behind_sip_core(&mut self, users: &[(Option<Location>, User)]) {
        let Some(address) = self.site.as_ref().and_then(|site| Some(site.settings().sip_core?.remote.to_string()))
        else {
            return;
        };
        for client in users.iter().flat_map(|(_, user)| &user.clients).filter(|client| client.address == address) {
            self.behind_sip_core.0 += usize::from(!client.unresponsive);
            self.behind_sip_core.1 += 1;
        }
    }

    /// Unless `is_all`, only the latest few.
    async fn read_messages(&mut self, is_all: bool) -> Option<()> {
        let mut messages = Vec::new();
        for skipped in (0..if is_all { LISTED_MESSAGES } else { 1 }).step_by(MESSAGES_IN_A_TURN) {
            messages.extend(self.ask(move |core, now| core.latest_messages(now, skipped, MESSAGES_IN_A_TURN)).await?);
            if messages.len() < skipped + MESSAGES_IN_A_TURN {
                break;
            }
        }
        self.console.hub.change(|board| match is_all {
            true => board.replace(List::Messages, messages.iter().map(|it| (it.id.clone(), it)), entries::message),
            false => {
                messages.iter().for_each(|it| board.put(List::Messages, &it.id, |dates| entries::message(it, dates)))
            }
        });
        Some(())
    }
}
