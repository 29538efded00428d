//! How a handset follows its documents. It believes only what NOTIFYs say, and drops a document only when told to.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcptt::Core;
use sip::{Request, SubscriptionId};

use super::Radio;
use super::protected::key_selectors;
use crate::sim::convoy::gateway::Outage;
use crate::sim::convoy::plan::{Plan, User};
use crate::sim::documents::{SERVICE_CONFIGURATION, diff_of, group_path, profile_folder, subscription, token};

/// Short enough for a handset to find in the calm that its gateway has given the subscription up.
const LIFETIME_S: u32 = 40;
const RETRY: Duration = Duration::from_secs(2);

pub(in crate::sim::convoy) struct Following {
    token: String,
    pub(in crate::sim::convoy) paths: Vec<String>,
    /// The ETag of each document, by its path.
    pub(in crate::sim::convoy) versions: BTreeMap<String, String>,
    is_wanted: bool,
    subscription: Option<SubscriptionId>,
    pub(super) retry_at: Option<Instant>,
}

impl Following {
    pub(super) fn new(user: User, plan: &Plan) -> Self {
        let core = Core::new(plan.site(user.home()), [0; 32], Instant::now(), std::time::UNIX_EPOCH);
        let paths =
            vec![profile_folder(&user.id()), SERVICE_CONFIGURATION.to_owned(), group_path(&user.home().staging_id())];
        let (versions, subscription, retry_at) = Default::default();
        Self { token: token(&core, &user.id()), paths, versions, is_wanted: true, subscription, retry_at }
    }

    /// A NOTIFY that has no `previous-etag` is the whole state (RFC 5875 4.7 and 4.8).
    pub(super) fn notified(&mut self, notify: &Request) {
        let Some(diff) = diff_of(notify) else { return };
        if diff.documents.iter().all(|document| document.previous_etag.is_none()) {
            self.versions.clear();
        }
        for document in diff.documents {
            match document.new_etag {
                Some(etag) => self.versions.insert(document.path, etag),
                None => self.versions.remove(&document.path),
            };
        }
    }

    pub(super) fn ended(&mut self, now: Instant) {
        self.forget();
        self.retry_at = Some(now + RETRY);
    }

    pub(super) fn ask_again(&mut self, now: Instant, sip: &mut sip::Endpoint) {
        self.subscription.take().into_iter().for_each(|id| sip.end_subscription(now, id, ""));
        self.retry_at = None;
    }

    pub(super) fn forget(&mut self) {
        (self.subscription, self.retry_at, self.versions) = Default::default();
    }
}

impl Radio {
    pub(in crate::sim::convoy) fn is_on_tcp(&self) -> bool {
        self.access.is_on_tcp()
    }

    pub(super) fn keep_following(&mut self, now: Instant) {
        self.following.retry_at.take_if(|at| *at <= now);
        let Following { token, paths, is_wanted: true, subscription: None, retry_at: None, .. } = &self.following
        else {
            return;
        };
        if self.service.acknowledged(now).is_some() {
            let keys = self.keys.iter().flat_map(|_| key_selectors(self.user));
            let paths: Vec<_> = paths.iter().cloned().chain(keys).collect();
            let request = self.request(subscription(token, &paths).header("Expires", LIFETIME_S));
            self.following.subscription = Some(self.sip.subscribe(now, self.flow(), request));
        }
    }

    /// A power cut closes no connection, so a handset on TCP is out of reach until it next sends something.
    pub(in crate::sim::convoy) fn is_reachable_after(&self, outage: Outage) -> bool {
        outage == Outage::Crash || !self.access.is_on_tcp()
    }

    pub(in crate::sim::convoy) fn stop_following(&mut self, now: Instant) {
        self.following.is_wanted = false;
        self.following.subscription.take().into_iter().for_each(|id| self.sip.end_subscription(now, id, ""));
    }
}
