//! Joins the web side, which has threads of its own, to the rest of the daemon.

use std::{
    collections::BTreeSet,
    io,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use control::{Error, Request, login::Login};
use mcptt::SiteInUse;
use tokio::task::spawn_blocking;
use web::{
    Job, Later, Shared, Snapshot,
    xcap::{GroupChange, NotStored},
};

use crate::{
    faults::Faults,
    fleet::roster::RosterHandle,
    keyring::Keyrings,
    reload::handle::{GroupChanges, ReloadInbox},
    requests::Requester,
};

/// How the loop and the reloads reach the web side. It stays empty with no `[web]`.
#[derive(Clone, Default)]
pub(crate) struct WebHandle(Arc<OnceLock<Shared>>);

impl WebHandle {
    pub(crate) fn get(&self) -> Option<&Shared> {
        self.0.get()
    }

    pub(crate) async fn set_site(&self, core: SiteInUse, settings: Option<site::Web>) {
        if let Some((shared, settings)) = self.get().cloned().zip(settings) {
            // It fails only when the gateway stops.
            let _ = spawn_blocking(move || shared.set_site(Snapshot::new(core, settings))).await;
        }
    }
}

/// The web side, until there is a core for it to ask.
pub(crate) struct Prepared {
    settings: site::Web,
    site_file: Option<PathBuf>,
    state_dir: PathBuf,
    handle: WebHandle,
    daemon: Daemon,
}

impl Prepared {
    pub(crate) fn new(
        site: &site::Site,
        reload: &ReloadInbox,
        requester: &Requester,
        faults: &Faults,
        keys: &Option<Keyrings>,
    ) -> Option<Self> {
        Some(Self {
            settings: site.web.clone()?,
            site_file: reload.on_disk.as_ref().map(|it| it.path.clone()),
            state_dir: site.state_dir.clone(),
            handle: reload.web.clone(),
            daemon: Daemon {
                requester: requester.clone(),
                faults: faults.clone(),
                keys: keys.clone(),
                roster: reload.roster.clone(),
                group_changes: reload.group_changes(),
            },
        })
    }

    pub(crate) fn start(self, core: SiteInUse) -> io::Result<web::Threads> {
        let site = Snapshot::new(core, self.settings);
        let (shared, threads) = web::start(Arc::new(self.daemon), site, self.site_file, self.state_dir)?;
        self.handle.0.get_or_init(|| shared);
        Ok(threads)
    }
}

struct Daemon {
    requester: Requester,
    faults: Faults,
    keys: Option<Keyrings>,
    roster: RosterHandle,
    group_changes: GroupChanges,
}

impl web::Host for Daemon {
    fn take_turn(&self, jobs: Vec<Job>) -> Later<'_, ()> {
        Box::pin(async {
            self.requester.take(|gateway| jobs.into_iter().for_each(|job| job(gateway.core, gateway.now))).await;
        })
    }

    fn ask(&self, request: Request) -> Later<'_, Option<Result<Vec<u8>, Error>>> {
        Box::pin(ask(self.requester.clone(), request))
    }

    fn ask_for(&self, user: &str, request: Request) -> Later<'_, Option<Result<Vec<u8>, Error>>> {
        Box::pin(ask(self.requester.clone().on_behalf_of(Login::of_user(user)), request))
    }

    fn record(&self, action: String) -> Later<'_, ()> {
        Box::pin(async {
            self.requester.take(|gateway| gateway.event_log.record_action(action)).await;
        })
    }

    fn set_alarm(&self, subject: &'static str, text: Option<String>) {
        self.faults.set(("web", subject), text);
    }

    fn store_group(&self, change: GroupChange) -> Later<'_, Result<(), NotStored>> {
        Box::pin(self.group_changes.store(change))
    }

    fn share_secrets(&self) {
        self.roster.share_secrets();
    }

    fn keyring(&self) -> Option<(Arc<keys::Keyring>, BTreeSet<u64>)> {
        self.keys.as_ref().map(Keyrings::get_with_revocations)
    }

    fn connect_console(&self, user: String) -> Later<'_, Result<web::Line, String>> {
        Box::pin(async {
            let line = self.requester.take(move |gateway| gateway.connect_console(&user)).await;
            line.unwrap_or_else(|| Err("the gateway is stopping".to_owned()))
        })
    }
}

async fn ask(requester: Requester, request: Request) -> Option<Result<Vec<u8>, Error>> {
    Some(requester.ask_encoded(request).await?.map(|mut it| std::mem::take(&mut it.json.0)))
}
