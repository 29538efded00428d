//! What every route can reach.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    pin::Pin,
    sync::Arc,
    time::Instant,
};

use control::{Error, ErrorCode, Request};
use mcptt::{Core, SiteInUse};
use secrets::Secrets;
use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    counters::Counters,
    keyring::Keyring,
    trail::Trail,
    xcap::{GroupChange, NotStored},
};

/// Past this, those who ask the core wait, and what is only told to it is dropped.
const MOST_WAITING: usize = 4096;
/// How many jobs the control thread does before it looks at the floor again.
const JOBS_IN_A_TURN: usize = 16;

pub type Later<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
/// A few microseconds of work for the control thread.
pub type Job = Box<dyn FnOnce(&mut Core, Instant) + Send>;

/// The daemon, as the web side sees it.
pub trait Host: Send + Sync + 'static {
    /// Has the control thread do the jobs in one turn.
    fn take_turn(&self, jobs: Vec<Job>) -> Later<'_, ()>;
    /// Answers an operator's request in JSON. `None` if the gateway stops first.
    fn ask(&self, request: Request) -> Later<'_, Option<Result<Vec<u8>, Error>>>;
    /// The same, with whatever it puts on record under the user with this MCPTT ID.
    fn ask_for(&self, user: &str, request: Request) -> Later<'_, Option<Result<Vec<u8>, Error>>>;
    fn record(&self, action: String) -> Later<'_, ()>;
    fn set_alarm(&self, subject: &'static str, text: Option<String>);
    /// Writes a user's change into the site file, and returns once it is in use.
    fn store_group(&self, change: GroupChange) -> Later<'_, Result<(), NotStored>>;
    /// The file of secrets has something that the fleet may lack.
    fn share_secrets(&self);
    /// With the fleet's revocations that came before its roots. `None` without `[keys]`.
    fn keyring(&self) -> Option<(Arc<keys::Keyring>, BTreeSet<u64>)>;
    /// Lets a console of this user in, or says why not.
    fn connect_console(&self, user: String) -> Later<'_, Result<crate::Line, String>>;
}

/// The site as it is between two reloads.
#[non_exhaustive]
pub struct Snapshot {
    pub core: SiteInUse,
    pub web: site::Web,
}

impl Snapshot {
    pub fn new(core: SiteInUse, web: site::Web) -> Self {
        Self { core, web }
    }
}

#[derive(Clone)]
pub struct Shared(pub(crate) Arc<Parts>);

pub(crate) struct Parts {
    pub(crate) host: Arc<dyn Host>,
    site: watch::Sender<Arc<Snapshot>>,
    site_file: Option<PathBuf>,
    state_dir: PathBuf,
    jobs: mpsc::Sender<Job>,
    pub(crate) keyring: Keyring,
    pub(crate) key_set: crate::identity::KeySetCache,
    pub(crate) counters: Arc<Counters>,
    trail: Trail,
}

impl Shared {
    /// The future carries jobs to the core. It takes one turn at a time, so the operator's requests get theirs.
    pub(crate) fn new(
        host: Arc<dyn Host>,
        site: Snapshot,
        site_file: Option<PathBuf>,
        state_dir: PathBuf,
    ) -> (Self, impl Future<Output = ()>) {
        let (jobs, mut waiting) = mpsc::channel(MOST_WAITING);
        let parts = Parts {
            host: host.clone(),
            site: watch::Sender::new(Arc::new(site)),
            site_file,
            keyring: Keyring::new(state_dir.clone()),
            state_dir,
            key_set: Default::default(),
            jobs,
            counters: Arc::default(),
            trail: Trail::default(),
        };
        let carry = async move {
            let mut jobs = Vec::new();
            while waiting.recv_many(&mut jobs, JOBS_IN_A_TURN).await > 0 {
                host.take_turn(std::mem::take(&mut jobs)).await;
            }
        };
        (Self(Arc::new(parts)), carry)
    }

    pub fn site(&self) -> Arc<Snapshot> {
        self.0.site.borrow().clone()
    }

    pub fn watch_site(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.0.site.subscribe()
    }

    /// It may free the old site, so it is not for the control thread.
    pub fn set_site(&self, site: Snapshot) {
        self.0.site.send_replace(Arc::new(site));
    }

    /// A gateway that is embedded in another program may have none.
    pub fn site_file(&self) -> Option<&Path> {
        self.0.site_file.as_deref()
    }

    pub fn state_dir(&self) -> &Path {
        &self.0.state_dir
    }

    pub fn trail(&self) -> &Trail {
        &self.0.trail
    }

    /// Runs `job`, which must be short, on the control thread. `None` if the gateway stops first.
    pub async fn ask_core<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Core, Instant) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, replied) = oneshot::channel();
        self.0.jobs.send(Box::new(move |core, now| drop(reply.send(job(core, now))))).await.ok()?;
        replied.await.ok()
    }

    /// The same without waiting. The job is dropped if the core is far behind.
    pub fn tell_core(&self, job: impl FnOnce(&mut Core, Instant) + Send + 'static) {
        drop(self.0.jobs.try_send(Box::new(job)));
    }

    /// Whether the user with this ID is shut out, as everybody is once the gateway stops.
    pub async fn is_disabled(&self, user: &str) -> bool {
        let user = user.to_owned();
        self.ask_core(move |core, _| core.is_disabled(&user)).await.unwrap_or(true)
    }

    /// Does what the control socket would.
    pub async fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T, Error> {
        decoded(self.0.host.ask(request).await)
    }

    /// The same in the name of a user.
    pub(crate) async fn ask_for<T: DeserializeOwned>(&self, user: &str, request: Request) -> Result<T, Error> {
        decoded(self.0.host.ask_for(user, request).await)
    }

    /// Logs an action, and puts it in the lasting record.
    pub async fn record(&self, action: String) {
        self.0.host.record(action).await;
    }

    /// Raises an alarm of the kind `web`, or ends it if there is no text.
    pub fn set_alarm(&self, subject: &'static str, text: Option<String>) {
        self.0.host.set_alarm(subject, text);
    }

    /// For signing, rendering and the disk, which must not hold up the threads that serve connections.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
            Ok(outcome) => outcome,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The server is stopping, and this task goes with it.
            Err(Err(_)) => std::future::pending().await,
        }
    }

    pub fn secrets(&self) -> Arc<Secrets> {
        self.watch_secrets().borrow().clone()
    }

    pub fn watch_secrets(&self) -> watch::Receiver<Arc<Secrets>> {
        self.0.keyring.watch()
    }

    /// The change is in use when this returns. If the disk fails, an alarm says so. `edit` may be called again with
    /// newer secrets, and then only that call counts.
    pub async fn change_secrets(&self, mut edit: impl FnMut(&mut Secrets) + Send + 'static) {
        let shared = self.clone();
        let edit = move |secrets: &mut Secrets| {
            edit(secrets);
            Ok(())
        };
        self.compute(move || shared.0.keyring.change(&*shared.0.host, edit)).await;
    }

    /// The certificate that handsets must trust, in PEM. `None` if the operator has given the server's certificate.
    pub fn authority(&self) -> Option<String> {
        self.site().web.certificate.is_none().then(|| crate::authority_in(&self.secrets())).flatten()
    }

    /// What follows [`crate::metrics::page`].
    pub fn metrics(&self) -> String {
        crate::metrics::web_page(&self.0.counters)
    }
}

fn decoded<T: DeserializeOwned>(answer: Option<Result<Vec<u8>, Error>>) -> Result<T, Error> {
    let json = answer.ok_or_else(|| ErrorCode::Busy.because("the gateway is stopping"))??;
    serde_json::from_slice(&json).map_err(|error| ErrorCode::Other.because(error.to_string()))
}
