//! The loop that feeds the core and carries out what it says.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result, ensure};
use control::terminal::{printable, word};
use mcptt::{Core, Level, Log, Output, status::EventKind};
use mcptt::{Input, Wait};
use pipeline::{
    Counters, Driver, Full,
    control::{Backlog, Event},
};
use sip::{Flow, Transport};
use site::Site;
use tokio::{
    net::unix::pipe,
    time::{Interval, MissedTickBehavior},
};

use super::{
    Stop,
    access_times::AccessTimes,
    answers::Responder,
    changes::ChangeFeed,
    diagnosis::VoiceDrops,
    event_log::{EventLog, note},
    faults::Faults,
    fleet::{Calls, Inheritance, Notice, RollCall},
    key_workers::KeyWorkers,
    keyring::Keyrings,
    link::Link,
    pauses::Pauses,
    recording::Feed,
    reload::handle::{ReloadCommand, ReloadInbox},
    requests::Requests,
    storage::{DisabledUsers, Storage},
    tcp::{Arrival, Connections, ServerChange},
    watch::Watch,
    watchdog::Watchdog,
};

/// How many of the fast path's events are served ahead of timers, TCP and the operator.
const BURST: usize = 64;
/// How many of them may be SIP, which costs far more, and which anyone can send.
const SIP_BURST: usize = 4;
/// The same while members wait to be invited, so that the first answers do not hold up the last invitations.
const SIP_BURST_IN_FAN_OUT: usize = 1;

const TICK: Duration = Duration::from_millis(500);

/// Long enough for a lost BYE to be sent a second time.
const BYE_WAIT: Duration = Duration::from_millis(750);

/// Long enough for the TCP tasks to write what they hold.
const FLUSH: Duration = Duration::from_millis(30);

pub(super) struct About {
    pub(super) started: Instant,
    pub(super) run: u64,
    pub(super) domain: String,
    pub(super) address: SocketAddr,
    pub(super) state_dir: std::path::PathBuf,
    pub(super) driver: &'static str,
    /// Why the driver is not the one that the site file names.
    pub(super) fallback: Option<String>,
}

/// Where the loop's work comes from.
pub(super) struct Inputs {
    pub(super) link: Box<dyn Link>,
    pub(super) connections: Connections,
    pub(super) requests: Requests,
    pub(super) reload: ReloadInbox,
    pub(super) fleet: Calls,
    pub(super) keys: Option<Keyrings>,
    pub(super) recording: Feed,
}

pub(super) struct Engine {
    about: About,
    core: Core,
    connections: Connections,
    link: Box<dyn Link>,
    fleet: Calls,
    keys: Option<Keyrings>,
    key_workers: Option<KeyWorkers>,
    recording: Feed,
    /// Only a stand-in for another vehicle has one.
    roll_call: Option<RollCall>,
    watch: Watch,
    /// The link's descriptor. A pipe is the one type that lets tokio watch any descriptor without `unsafe`.
    doorbell: pipe::Receiver,
    /// A command that the fast path had no room for, or SIP that must not overtake the opening of a leg. Until it goes,
    /// the core is neither fed nor polled, so nothing overtakes it and nothing piles up behind it.
    held: Option<Output>,
    requests: Requests,
    changes: ChangeFeed,
    event_log: EventLog,
    faults: Faults,
    access_times: AccessTimes,
    voice_drops: VoiceDrops,
    reload: ReloadInbox,
    storage: Storage,
    watchdog: Watchdog,
    /// Only a real-time thread needs them.
    pauses: Option<Pauses>,
    ticks: Interval,
}

impl Engine {
    pub(super) fn new(
        site: Site,
        Inputs { link, connections, requests, reload, fleet, keys, recording }: Inputs,
        changes: ChangeFeed,
        faults: Faults,
        inheritance: Option<Inheritance>,
    ) -> Result<Self> {
        let (inherited, roll_call) = inheritance.map(|it| (it.saved, it.roll_call)).unzip();
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).context("cannot get random numbers from the kernel")?;
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let driver = if site.fast_path.driver == Driver::Socket { "socket" } else { "dpdk" };
        let (started, domain, address) = (Instant::now(), site.core.domain.clone(), site.core.address);
        let (users, groups) = (site.core.users.len(), site.core.groups.len());
        let disabled = DisabledUsers::beside(reload.on_disk.as_ref().map(|it| it.path.as_path()), &site.state_dir);
        let mut event_log = EventLog::start(&site.state_dir, disabled.has_run_before(), &faults)
            .context("cannot start the threads that keep records")?;
        event_log.record(note(EventKind::Gateway, format!("talkgate {} starts", env!("CARGO_PKG_VERSION"))));
        let watch = Watch::new(&site);
        let (fallback, state_dir) = (site.fallback.clone(), site.state_dir.clone());
        let restore =
            |config, saved| Core::restore(config, seed, Instant::now(), SystemTime::now(), inherited.unwrap_or(saved));
        let (storage, core) =
            Storage::start(site, disabled, faults.clone(), restore).context("cannot start the storage thread")?;
        let watchdog = match roll_call {
            None => Watchdog::start(Instant::now(), link.heartbeats()).context("cannot start the watchdog's thread")?,
            Some(_) => Watchdog::silent(Instant::now(), link.heartbeats()),
        };
        let doorbell = pipe::Receiver::from_owned_fd_unchecked(link.doorbell().try_clone_to_owned()?)?;
        tracing::info!(users, groups, "serving {domain} on {address} with the {driver} driver");
        let about = About { started, run: getrandom::u32()?.into(), domain, address, state_dir, driver, fallback };
        let mut engine = Self {
            pauses: link.fast_path().is_some_and(pipeline::FastPath::is_real_time).then(Pauses::new),
            about,
            core,
            connections,
            link,
            fleet,
            key_workers: keys
                .as_ref()
                .map(KeyWorkers::start)
                .transpose()
                .context("cannot start the threads for keys")?,
            keys,
            recording,
            roll_call,
            watch,
            doorbell,
            held: None,
            requests,
            changes,
            event_log,
            faults,
            access_times: AccessTimes::default(),
            voice_drops: VoiceDrops::default(),
            reload,
            storage,
            watchdog,
            ticks,
        };
        engine.responder().take_keys();
        Ok(engine)
    }

    /// Before the first request is served, so that a handset's token is good from the start.
    pub(super) fn take_token_keys(&mut self) {
        if let Some(shared) = self.reload.web.get() {
            self.core.set_own_keys(web::identity::own_keys(shared));
        }
    }

    pub(super) fn site_in_use(&self) -> mcptt::SiteInUse {
        self.core.site_in_use()
    }

    pub(super) async fn serve_until<T>(&mut self, stop: impl Future<Output = T>) -> Result<T> {
        let mut stop = std::pin::pin!(stop);
        loop {
            let more_events = self.serve_fast_path();
            if let Some(pauses) = self.pauses.as_mut().filter(|_| more_events) {
                pauses.take_if_due();
            }
            if self.held.is_none() && self.core.next_deadline().is_some_and(|deadline| deadline <= Instant::now()) {
                self.core.handle(Instant::now(), Input::Timeout);
                self.carry_out();
            }
            if self.held.is_none() {
                self.watchdog.note_core_running();
                self.storage.handle_timeout(Instant::now(), &mut self.core);
                self.carry_out();
            }
            self.key_workers.iter_mut().for_each(|workers| workers.take_jobs(&mut self.core));
            let free = self.held.is_none();
            // During a reload only the fast path is served, so nothing else sees it half done.
            let settled = free && !self.core.is_reloading();
            let deadlines =
                [more_events.then(Instant::now), self.core.next_deadline(), self.storage.deadline(&self.core)];
            let wake = deadlines.into_iter().flatten().min();
            tokio::select! {
                outcome = &mut stop => return Ok(outcome),
                () = self.storage.await_write(&mut self.core) => {}
                rung = ring(&self.doorbell) => rung?,
                () = until(wake), if free => {}
                arrival = self.connections.next(), if settled => match arrival {
                    Arrival::Message(from, message) => self.received(from, &message),
                    Arrival::Closed(flow) => self.closed(flow),
                },
                Some(done) = KeyWorkers::next(&mut self.key_workers), if settled => {
                    self.core.handle(Instant::now(), Input::Key(done));
                }
                notice = self.fleet.next(), if settled => self.hear_from_fleet(notice),
                Some(turn) = self.requests.recv(), if settled => turn(&mut self.responder()),
                Some(command) = self.reload.commands.recv(), if settled => self.handle_reload(command),
                _ = self.ticks.tick() => self.tick()?,
            }
        }
    }

    pub(super) async fn shut_down(&mut self, stop: Stop, by: Instant) -> Result<Counters> {
        let before = self.core.summary();
        match stop {
            Stop::KeepCalls if self.storage.works() => self.core.suspend(Instant::now()),
            _ => self.core.shut_down(Instant::now()),
        }
        let after = self.core.summary();
        tracing::info!(calls = before.calls, kept = after.calls, "stopping");
        self.serve_until(tokio::time::sleep(if after.legs < before.legs { BYE_WAIT } else { FLUSH })).await?;
        self.storage.finish(&mut self.core, by).await;
        self.carry_out();
        Ok(self.link.counters())
    }

    /// Puts on record the end of every call that will not come back, even if the fast path is dead or full.
    pub(super) async fn finish_records(mut self, by: Instant) {
        self.core.suspend(Instant::now());
        while let Some(output) = self.core.poll_output() {
            match output {
                Output::Audit(record) => self.event_log.audit(record),
                Output::Log(line) => self.log(line),
                _ => {}
            }
        }
        self.event_log.finish(by).await;
    }

    /// Returns whether events may still be waiting.
    fn serve_fast_path(&mut self) -> bool {
        self.carry_out();
        let mut messages = 0;
        for _ in 0..BURST {
            let most = if self.core.is_fanning_out() { SIP_BURST_IN_FAN_OUT } else { SIP_BURST };
            if self.held.is_some() || messages >= most {
                break;
            }
            let Some(event) = self.link.recv() else { return false };
            if self.roll_call.as_mut().is_some_and(|roll_call| roll_call.intercepts(&event)) {
                continue;
            }
            let now = Instant::now();
            let arrival = || self.link.floor_arrival().filter(|_| matches!(event, Event::Floor { .. }));
            let wait = self.link.backlog().map_or_else(|| arrival().map_or(Wait::Unknown, Wait::Since), Wait::Backlog);
            messages += usize::from(matches!(wait, Wait::Backlog(_)));
            self.watch.event(&self.core, &event);
            self.core.handle(now, Input::FastPath(event, wait));
            self.carry_out();
        }
        true
    }

    /// Acts on the core's outputs, in order, until there are none or the fast path is full.
    fn carry_out(&mut self) {
        self.take_outputs();
        self.link.flush();
        while let Some((access, since)) = self.core.poll_access() {
            self.access_times.add(access, since.elapsed());
        }
    }

    fn take_outputs(&mut self) {
        self.recording.pass_on(&mut self.core);
        self.fleet.send_messages(&mut self.core);
        while let Some(output) = self.held.take().or_else(|| self.watch.poll(&mut self.core)) {
            match output {
                Output::FastPath(command) => {
                    if let Some(Err(Full(command))) = self.fleet.divert(command).map(|command| self.link.send(command))
                    {
                        self.held = Some(Output::FastPath(command));
                        return;
                    }
                }
                // A handset may talk the moment that it reads our ports. Over UDP the answer queues behind their opening.
                Output::Tcp { .. } | Output::Tls { .. } if !self.link.ports_are_ready() => {
                    self.held = Some(output);
                    return;
                }
                Output::Tcp { to, message } => self.send(Flow::tcp(to), message),
                Output::Tls { to, message } => self.send(Flow::tls(to), message),
                Output::Audit(record) => self.event_log.audit(record),
                Output::Log(line) => self.log(line),
            }
        }
    }

    fn log(&mut self, Log { level, text, event }: Log) {
        // The fields are for the journal. Standard error leaves them out, since the text says as much.
        macro_rules! log_at {
            ($level:ident) => {
                tracing::$level!(
                    about.event = event.as_ref().map(|it| word(&it.event)),
                    about.user = event.as_ref().and_then(|it| it.user.as_deref()),
                    about.group = event.as_ref().and_then(|it| it.group.as_deref()),
                    about.call = event.as_ref().and_then(|it| it.call.as_deref()),
                    "{}",
                    printable(&text)
                )
            };
        }
        match level {
            Level::Debug => log_at!(debug),
            Level::Info => log_at!(info),
            Level::Warn => log_at!(warn),
        }
        event.into_iter().for_each(|event| self.event_log.record(*event));
    }

    fn send(&mut self, to: Flow, message: Vec<u8>) {
        if is_beside_udp(&self.core, to) {
            self.connections.dial_handset(to.remote);
        }
        if !self.connections.send(to, message) {
            self.closed(to);
        }
    }

    fn hear_from_fleet(&mut self, notice: Notice) {
        self.held = self.responder().take_notice(notice).map(Output::FastPath);
    }

    fn received(&mut self, from: Flow, message: &[u8]) {
        // Another vehicle speaks only over the link.
        if self.fleet.slot_at(from.remote.ip()).is_some() {
            return;
        }
        let now = Instant::now();
        let backlog = Backlog { since: self.connections.behind_since.unwrap_or(now), crowded: false };
        self.watch.sip(&self.core, from, false, message);
        self.core.handle(now, Input::Message(from, message, Wait::Backlog(backlog)));
        self.connections.set_registered(from, is_handsets(&self.core, from));
    }

    fn closed(&mut self, flow: Flow) {
        self.core.handle(Instant::now(), Input::Closed(flow));
    }

    fn responder(&mut self) -> Responder<'_> {
        Responder {
            now: Instant::now(),
            core: &mut self.core,
            watch: &mut self.watch,
            event_log: &mut self.event_log,
            changes: &mut self.changes,
            about: &self.about,
            access_times: &self.access_times,
            connections: &mut self.connections,
            link: &*self.link,
            fleet: &mut self.fleet,
            keys: &mut self.keys,
            recorder: &self.recording.recorder,
            reload: &self.reload,
            storage: &mut self.storage,
            faults: &self.faults,
            voice_drops: &self.voice_drops,
            watchdog: &self.watchdog,
        }
    }

    fn handle_reload(&mut self, command: ReloadCommand) {
        match command {
            ReloadCommand::SiteInUse(reply) => drop(reply.send(self.core.site_in_use())),
            ReloadCommand::Reload(prepared, reply) => _ = reply.send(self.begin_reload(*prepared)),
            ReloadCommand::Alarm(alarm) => self.reload.alarm = alarm,
            ReloadCommand::Record(login, action) => self.event_log.record_action_of(login, action),
        }
    }

    fn begin_reload(&mut self, (site, servers): (mcptt::PreparedReload, ServerChange)) -> bool {
        let in_use = site.site();
        let has_begun = self.core.begin_reload(Instant::now(), site);
        if has_begun {
            self.keys.iter().for_each(|keys| keys.set_site(in_use.settings()));
            self.recording.recorder.set(in_use.settings().recording.clone());
            // What a peer that is removed is last told must be queued before its connection closes.
            self.carry_out();
            self.connections.change_servers(servers).into_iter().for_each(|flow| self.closed(flow));
        }
        has_begun
    }

    fn tick(&mut self) -> Result<()> {
        ensure!(self.link.is_running(), "the fast path's thread has died");
        ensure!(self.key_workers.as_ref().is_none_or(KeyWorkers::are_running), "a thread for keys has died");
        self.voice_drops.note(Instant::now(), &self.link.counters());
        self.watchdog.check(Instant::now(), self.link.heartbeats());
        if self.held.is_none() {
            let now = Instant::now();
            self.watch.tick(now);
            if let Some(roll_call) = self.roll_call.as_mut().filter(|_| !self.core.is_reloading()) {
                roll_call.tick(now, &mut self.core, &mut *self.link);
            }
            self.core.handle(now, Input::Date(SystemTime::now()));
            if !self.core.is_reloading() {
                self.responder().take_keys();
            }
            for flow in self.connections.close_strangers(now, |flow| is_handsets(&self.core, flow)) {
                self.closed(flow);
            }
        }
        Ok(())
    }
}

/// RFC 3261 18.1.1: a handset that is registered over UDP takes large requests on the same port of TCP.
fn is_beside_udp(core: &Core, flow: Flow) -> bool {
    flow.transport == Transport::Tcp && core.is_registered(Flow::udp(flow.remote))
}

fn is_handsets(core: &Core, flow: Flow) -> bool {
    core.is_registered(flow) || is_beside_udp(core, flow)
}

async fn ring(doorbell: &pipe::Receiver) -> io::Result<()> {
    doorbell.readable().await?;
    // This makes tokio wait for the next ring. The link reads the descriptor itself.
    let _: io::Result<()> = doorbell.try_io(|| Err(io::ErrorKind::WouldBlock.into()));
    Ok(())
}

/// A deadline that has passed still lets the other tasks run, without waiting for the timer's next millisecond.
async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) if deadline <= Instant::now() => tokio::task::yield_now().await,
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}
