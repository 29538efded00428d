//! The participating function: it serves handsets, and is the only role that speaks SIP to them.
//!
//! Its work is in five areas: `registry`, `calls`, `presence`, `messaging` and `documents`. Each has a view that holds
//! its own tables and the `clients`, which all share. A procedure that spans areas is in `procedures`.

mod absence;
mod calls;
mod clients;
mod content;
mod context;
mod documents;
mod messaging;
mod presence;
mod procedures;
mod registry;
mod report;
mod saved;
mod short_messages;
mod timers;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use bodies::{Body, McpttInfo, Sdp};
use sip::digest::Authenticator;
use sip::{Endpoint, Flow, RequestId};

pub(crate) use self::absence::Listener;
use self::calls::{CallsCx, Dropped, HandsetDialogs};
pub(crate) use self::calls::{SavedDialog, SavedDropped};
pub(crate) use self::clients::DataService;
pub(crate) use self::clients::{AreaSubject, Whereabouts};
use self::clients::{Clients, Senders};
pub(crate) use self::documents::SavedFollower;
use self::documents::{DocumentsCx, Followers};
use self::messaging::{Exchanges, MessagingCx, Regroups};
pub(crate) use self::messaging::{SavedUserRegroup, is_about_private_call};
pub(crate) use self::presence::SavedInterest;
use self::presence::{Aliases, PresenceCx, Subscriptions};
pub(crate) use self::procedures::OLD_POSITION;
use self::registry::{BackOff, Challenged, Inquiries, RegistryCx};
pub(crate) use self::registry::{Guesser, SavedClient};
use self::timers::Timers;
use crate::config::Config;
use crate::context::Context;
use crate::directory::UserIndex;
use crate::id::Id;
use crate::status::DocumentSubscriptions;

pub(crate) struct Participating {
    authenticator: Authenticator,
    pub(crate) back_off: BackOff,
    challenged: Challenged,
    clients: Clients,
    aliases: Aliases,
    dialogs: HandsetDialogs,
    dropped: Dropped,
    inquiries: Inquiries,
    /// Each holds a SIP transaction, and so is bounded with those.
    questions: BTreeMap<RequestId, procedures::Question>,
    timers: Timers,
    regroups: Regroups,
    exchanges: Exchanges,
    subscriptions: Subscriptions,
    followers: Followers,
    keying: procedures::Keying,
    area_notices: procedures::AreaNotices,
    forwardings: procedures::Forwardings,
    /// The gateway is stopping, so a peer that has lost a member must not invite it back.
    pub(crate) is_stopping: bool,
    /// The IDs of the users whom the operator has shut out.
    pub(crate) disabled: BTreeSet<Id>,
}

/// The participating function, from which each area's view is borrowed.
pub(crate) struct ParticipatingCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    state: &'a mut Participating,
}

/// `run` goes into the Server header field, where a peer's probe sees that this gateway has restarted.
pub(crate) fn sip_config(config: &Config, run: u32) -> sip::Config {
    let mut sip = sip::Config::new(config.address, format!("Talkgate/{} (run {run:08x})", env!("CARGO_PKG_VERSION")));

    sip.second_address = config.second_address;
    sip.tls_port = config.tls_port;
    sip.screen_requests = true;
    sip.supported = ["tdialog", "norefersub", "resource-priority", "answermode"].map(String::from).into();
    sip.unadvertised = ["multiple-refer", "recipient-list-invite", "recipient-list-message"].map(String::from).into();
    sip.accept = [Sdp::CONTENT_TYPE, McpttInfo::CONTENT_TYPE, "multipart/mixed"].map(String::from).into();
    // The no-answer timer gives the better refusal, so it must fire first.
    sip.ring_limit = sip.ring_limit.max(config.no_answer_timeout * 2);
    sip
}

impl Participating {
    pub(crate) fn new(config: &Config, seed: [u8; 32]) -> Self {
        let digest = sip::digest::Config {
            algorithms: config.digest_algorithms.clone(),
            ..sip::digest::Config::new(&config.domain)
        };
        Self {
            authenticator: Authenticator::new(digest, seed),
            back_off: BackOff::default(),
            challenged: Default::default(),
            clients: Clients::default(),
            aliases: Aliases::default(),
            dialogs: HandsetDialogs::default(),
            dropped: Dropped::default(),
            inquiries: Inquiries::default(),
            questions: BTreeMap::new(),
            timers: Timers::default(),
            regroups: Regroups::default(),
            exchanges: Exchanges::default(),
            subscriptions: Subscriptions::default(),
            followers: Followers::default(),
            keying: Default::default(),
            area_notices: Default::default(),
            forwardings: Default::default(),
            is_stopping: false,
            disabled: Default::default(),
        }
    }

    pub(crate) fn serve<'a, 'cx>(
        &'a mut self,
        cx: &'a mut Context<'cx>,
        sip: &'a mut Endpoint,
    ) -> ParticipatingCx<'a, 'cx> {
        ParticipatingCx { cx, sip, state: self }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// Every subscription to documents is to be looked at, a slice at a time.
    pub(crate) fn site_changed(&mut self) {
        self.followers.site_changed();
    }

    pub(crate) fn is_reviewing_documents(&self) -> bool {
        self.followers.is_reviewing()
    }

    pub(crate) fn report_followers(&self, user: UserIndex, now: Instant) -> DocumentSubscriptions {
        self.followers.report(&self.clients, user, now)
    }

    pub(crate) fn is_registered(&self, flow: Flow) -> bool {
        self.clients.is_registered(flow)
    }
}

impl<'cx> ParticipatingCx<'_, 'cx> {
    fn registry(&mut self) -> RegistryCx<'_, 'cx> {
        let Participating { clients, timers, authenticator, back_off, challenged, inquiries, disabled, .. } =
            self.state;
        RegistryCx {
            cx: self.cx,
            sip: self.sip,
            clients,
            timers,
            authenticator,
            back_off,
            challenged,
            inquiries,
            disabled,
        }
    }

    fn calls(&mut self) -> CallsCx<'_, 'cx> {
        let Participating { clients, timers, aliases, dialogs, dropped, is_stopping, .. } = self.state;
        CallsCx { cx: self.cx, sip: self.sip, clients, timers, aliases, dialogs, dropped, is_stopping: *is_stopping }
    }

    fn presence(&mut self) -> PresenceCx<'_, 'cx> {
        let Participating { clients, aliases, subscriptions, .. } = self.state;
        PresenceCx { cx: self.cx, sip: self.sip, clients, aliases, subscriptions }
    }

    fn messaging(&mut self) -> MessagingCx<'_, 'cx> {
        let Participating { clients, aliases, exchanges, regroups, .. } = self.state;
        MessagingCx { cx: self.cx, sip: self.sip, clients, aliases, exchanges, regroups }
    }

    fn documents(&mut self) -> DocumentsCx<'_, 'cx> {
        let Participating { clients, followers, .. } = self.state;
        DocumentsCx { cx: self.cx, sip: self.sip, clients, followers }
    }

    fn senders(&self) -> Senders<'_, 'cx> {
        Senders { cx: self.cx, sip: self.sip, clients: &self.state.clients }
    }
}
