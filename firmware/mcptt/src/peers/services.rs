//! Which services may cross between this system and a peer's (6.8.2, 6.8.3).

use bodies::info::{RequestType, ResponseType};
use bodies::{McpttInfo, SessionType};

use crate::boundary::Invitation;
use crate::config::Service;
use crate::directory::{Directory, PeerIndex};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

impl Service {
    pub(super) fn of_message(info: &McpttInfo) -> Self {
        match (info.request_type, info.response_type) {
            (Some(RequestType::TransferPrivateCall | RequestType::ForwardPrivateCall), _)
            | (None, Some(ResponseType::TransferPrivateCall | ResponseType::ForwardPrivateCall)) => {
                Self::TransferAndForwarding
            }
            (Some(RequestType::FunctionalAliasGroupBinding), _) => Self::Aliases,
            _ if crate::adhoc::Step::of(info).is_some() || info.adhoc_alert_ind.is_some() => Self::AdhocCalls,
            _ if crate::participating::is_about_private_call(info) => Self::PrivateCalls,
            _ => Self::Groups,
        }
    }

    /// The session type decides, as it does which procedure runs.
    pub(super) fn of_call(info: &McpttInfo) -> Self {
        match info.session_type {
            Some(SessionType::Adhoc) => Self::AdhocCalls,
            Some(SessionType::Private | SessionType::FirstToAnswer | SessionType::AmbientListening) => {
                Self::PrivateCalls
            }
            Some(SessionType::Prearranged | SessionType::Chat) | None => Self::Groups,
        }
    }
}

impl Directory {
    /// 6.8.2 step 2: a request is about to leave for a peer.
    pub(crate) fn require_service_with(&self, peer: PeerIndex, service: Service) -> Result<(), Refusal> {
        require(self.allows(peer, service), || self.not_agreed(peer, service, "6.8.2").warning(Warning::NOT_WITH_PEER))
    }

    /// 6.8.3: one has come from a peer.
    pub(crate) fn require_service_from(&self, peer: PeerIndex, service: Service) -> Result<(), Refusal> {
        require(self.allows(peer, service), || self.not_agreed(peer, service, "6.8.3").warning(Warning::NOT_BY_PEER))
    }

    fn allows(&self, peer: PeerIndex, service: Service) -> bool {
        self.peer(peer).services.as_ref().is_none_or(|services| services.contains(&service))
    }

    fn not_agreed(&self, peer: PeerIndex, service: Service, clause: &'static str) -> Refusal {
        let cause = format!("\"{}\" is not among the services with {}", service.name(), self.peer(peer).domain);
        Refusal::new(403, clause, cause).setting("peer.services")
    }
}

/// A peer's user is called privately unless the invitation is to a group's call.
impl Invitation {
    pub(super) fn service(&self) -> Service {
        match Service::of_call(&self.content.info) {
            Service::Groups if !self.to_group && !self.is_to_group_call() => Service::PrivateCalls,
            service => service,
        }
    }
}
