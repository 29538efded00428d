//! Who is signed in, and what ends a sign-in.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
    time::{Duration, Instant, SystemTime},
};

use anyhow::Result;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use mcptt::{
    config::{Right, User},
    tokens::Tie,
};
use tokio::sync::{Notify, watch};

use super::file::{self, Row};
use crate::{
    Shared,
    allowance::{Allowance, Rate},
    identity, is_believable, locked, random, seconds,
};

const MOST_OF_ONE_USER: usize = 32;
const MOST_IN_ALL: usize = 1024;
const LONGEST_UNUSED_S: u64 = 30 * 86_400;
/// How stale the stored time of the last use may be, which spares the flash.
const USE_STORED_EVERY_S: u64 = 86_400;
/// For what no change of the site or the secrets tells of: the date, and a disk that works again.
const LOOK: Duration = Duration::from_secs(1);
/// Of one user's refused actions, each of which takes a line of the record.
const REFUSALS: Rate = Rate { at_once: 100, each_second: 1 };

/// Has why the sign-in ended, once it has.
pub(super) type Ending = watch::Receiver<Option<String>>;

struct Session {
    row: Row,
    ending: watch::Sender<Option<String>>,
    /// Later than `row.used`, and in order whatever the date does.
    used: Instant,
}

#[derive(Default)]
struct Table {
    /// By the digest of the token.
    sessions: BTreeMap<String, Session>,
    refusals: BTreeMap<String, Allowance>,
    is_unsaved: bool,
}

pub(in crate::console) struct Sessions {
    pub(super) shared: Shared,
    table: Mutex<Table>,
    /// Held while the file is written, so that an older copy never replaces a newer one.
    writing: Arc<tokio::sync::Mutex<()>>,
    is_loaded: watch::Sender<bool>,
    begun: Notify,
}

pub(super) fn rights_of(user: &User) -> Vec<String> {
    Right::OF_CONSOLE.iter().filter(|&&right| user.rights.allows(right)).map(|right| right.name().into()).collect()
}

fn key_of(token: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(random::digest(token))
}

impl Session {
    fn new(row: Row) -> Self {
        Self { row, ending: watch::Sender::new(None), used: Instant::now() }
    }
}

impl Table {
    fn end(&mut self, key: &str, why: String) {
        if let Some(Session { row, ending, .. }) = self.sessions.remove(key) {
            ending.send_replace(Some(why));
            if self.sessions.values().all(|other| other.row.user != row.user) {
                self.refusals.remove(&row.user);
            }
            self.is_unsaved = true;
        }
    }

    /// One that has a stream or a socket open goes last.
    fn limit(&mut self, most: usize, counts: impl Fn(&Session) -> bool) {
        let counted = || self.sessions.iter().filter(|(_, session)| counts(session));
        let stalest = counted().min_by_key(|(_, it)| (it.ending.receiver_count() > 0, it.used, it.row.used));
        if let Some(key) = stalest.filter(|_| counted().count() >= most).map(|(key, _)| key.clone()) {
            self.end(&key, "the sign-in has given way to later ones".into());
        }
    }
}

impl Sessions {
    pub(in crate::console) fn start(shared: &Shared) -> Arc<Self> {
        let (table, writing, is_loaded, begun) = Default::default();
        let sessions = Arc::new(Self { shared: shared.clone(), table, writing, is_loaded, begun });
        tokio::spawn(sessions.clone().keep());
        sessions
    }

    async fn loaded(&self) {
        drop(self.is_loaded.subscribe().wait_for(|&is_loaded| is_loaded).await);
    }

    /// Returns the token.
    pub(super) async fn begin(self: &Arc<Self>, user: &User, tie: Tie) -> Result<String> {
        self.loaded().await;
        let token = random::text::<32>()?;
        let row = Row { user: user.id.clone(), tie, rights: rights_of(user), used: seconds(SystemTime::now()) };
        {
            let mut table = locked(&self.table);
            table.limit(MOST_OF_ONE_USER, |session| session.row.user == row.user);
            table.limit(MOST_IN_ALL, |_| true);
            table.sessions.insert(key_of(&token), Session::new(row));
            table.is_unsaved = true;
        }
        self.begun.notify_one();
        self.save().await;
        Ok(token)
    }

    /// The sign-in's key and its user, or why there is none.
    pub(super) async fn find(&self, token: &str) -> Result<(String, String, Ending), String> {
        self.loaded().await;
        let (key, mut table) = (key_of(token), locked(&self.table));
        self.review(&mut table, &key, true)?;
        let session = table.sessions.get(&key).ok_or("sign in first")?;
        Ok((key, session.row.user.clone(), session.ending.subscribe()))
    }

    pub(super) async fn end(self: &Arc<Self>, key: &str) {
        locked(&self.table).end(key, "the user has signed out".into());
        self.save().await;
    }

    pub(super) fn may_record_refusal(&self, user: &str) -> bool {
        locked(&self.table).refusals.entry(user.into()).or_default().take(REFUSALS, Instant::now())
    }

    /// Ends a sign-in that no longer holds, and brings one that does up to date.
    fn review(&self, table: &mut Table, key: &str, is_used: bool) -> Result<(), String> {
        let session = table.sessions.get_mut(key).ok_or("the sign-in has ended; sign in again")?;
        let is_used = is_used || session.ending.receiver_count() > 0;
        let renewed = self.renewed(&session.row, session.ending.receiver_count() > 0, is_used);
        match renewed {
            Ok(row) => {
                session.used = if is_used { Instant::now() } else { session.used };
                table.is_unsaved |= row != session.row;
                session.row = row;
                Ok(())
            }
            Err(why) => {
                table.end(key, why.clone());
                Err(why)
            }
        }
    }

    fn renewed(&self, row: &Row, is_open: bool, is_used: bool) -> Result<Row, String> {
        let (site, keys, date) = (self.shared.site(), identity::key_set(&self.shared), SystemTime::now());
        let user = site.core.user(&row.user).ok_or("the sign-in ended when the user was removed")?;
        keys.own.check(&row.tie, user, site.core.domain()).map_err(|why| format!("the sign-in {why}"))?;
        let mut renewed = Row { rights: rights_of(user), ..row.clone() };
        if let Some(lost) = row.rights.iter().find(|right| !renewed.rights.contains(right)) {
            return Err(format!("the sign-in ended when the user lost the right {lost}"));
        }
        // A clock that has just been set says nothing of how long it was.
        let is_dated = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(row.used)).is_some_and(is_believable);
        if is_dated && !is_open && seconds(date).saturating_sub(row.used) > LONGEST_UNUSED_S {
            return Err("the sign-in has not been used for 30 days".into());
        }
        if (is_used || !is_dated) && seconds(date).abs_diff(row.used) > USE_STORED_EVERY_S {
            // With the latest key, so that it outlasts the rollover of keys.
            let tie = keys.signing_id(date).ok().and_then(|key| keys.own.tie(&key, user, site.core.domain()));
            (renewed.tie, renewed.used) = (tie.unwrap_or(renewed.tie), seconds(date));
        }
        Ok(renewed)
    }

    async fn keep(self: Arc<Self>) {
        let (mut site, mut secrets) = (self.shared.watch_site(), self.shared.watch_secrets());
        let state_dir = self.shared.state_dir().to_owned();
        let rows = self.shared.compute(move || file::read(&state_dir)).await;
        let rows = rows.inspect_err(|error| tracing::warn!("consoles must sign in again: {error:#}"));
        let sessions = rows.into_iter().flatten().take(MOST_IN_ALL).map(|(key, row)| (key, Session::new(row)));
        locked(&self.table).sessions.extend(sessions);
        let mut is_all = true;
        loop {
            self.review_sessions(is_all).await;
            self.is_loaded.send_replace(true);
            self.save().await;
            let is_idle = {
                let table = locked(&self.table);
                table.sessions.is_empty() && !table.is_unsaved
            };
            is_all = tokio::select! {
                Ok(()) = site.changed() => true,
                Ok(()) = secrets.changed() => true,
                () = self.begun.notified() => false,
                () = tokio::time::sleep(LOOK), if !is_idle => false,
            };
        }
    }

    /// Unless `is_all`, it leaves the date of one that is not open to its next request.
    async fn review_sessions(&self, is_all: bool) {
        let users: BTreeSet<_> = locked(&self.table).sessions.values().map(|it| it.row.user.clone()).collect();
        let (users, mut disabled) = (Vec::from_iter(users), Vec::new());
        for some in users.chunks(32).map(<[_]>::to_vec) {
            // A gateway that stops ends no sign-in.
            let ask =
                move |core: &mut mcptt::Core, _| Vec::from_iter(some.into_iter().filter(|it| core.is_disabled(it)));
            disabled.extend(self.shared.ask_core(ask).await.unwrap_or_default());
        }
        let mut table = locked(&self.table);
        for key in Vec::from_iter(table.sessions.keys().cloned()) {
            match table.sessions.get(&key) {
                Some(it) if disabled.contains(&it.row.user) => {
                    table.end(&key, "the sign-in ended when the user was disabled".into());
                }
                Some(it) if is_all || it.ending.receiver_count() > 0 => drop(self.review(&mut table, &key, false)),
                _ => {}
            }
        }
    }

    /// Ready once every change so far is stored. A disk that hangs takes one thread, and holds nobody up for long.
    async fn save(self: &Arc<Self>) {
        const PATIENCE: Duration = Duration::from_secs(2);
        let save = async {
            let (own, turn) = (self.clone(), self.writing.clone().lock_owned().await);
            let Some(rows) = self.take_unsaved() else { return };
            let write = move || {
                let failure = file::write(own.shared.state_dir(), rows).err();
                locked(&own.table).is_unsaved |= failure.is_some();
                let text = failure.map(|error| format!("consoles must sign in again after a restart: {error:#}"));
                own.shared.set_alarm("sign-ins", text);
                drop(turn);
            };
            self.shared.compute(write).await;
        };
        drop(tokio::time::timeout(PATIENCE, save).await);
    }

    fn take_unsaved(&self) -> Option<file::Rows> {
        let mut table = locked(&self.table);
        let is_unsaved = std::mem::take(&mut table.is_unsaved);
        is_unsaved.then(|| table.sessions.iter().map(|(key, it)| (key.clone(), it.row.clone())).collect())
    }
}
