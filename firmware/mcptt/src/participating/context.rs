//! The steps that procedures of every area have in common, and that need none of their tables.

use std::time::Duration;

use bodies::McpttInfo;
use sip::{Flow, Method, Request, Response};

use super::clients::Sender;
use crate::boundary::Lane;
use crate::config::Right;
use crate::context::Context;
use crate::directory::{PeerIndex, UserIndex};
use crate::headers;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

impl Context<'_> {
    pub(super) fn is_sip_core(&self, flow: Flow) -> bool {
        self.directory.config.sip_core.is_some_and(|core| headers::comes_from(flow, core))
    }

    pub(super) fn is_peer(&self, flow: Flow) -> bool {
        PeerIndex::of_vehicle_on(flow).is_some()
            || self.directory.config.peers.iter().any(|peer| headers::comes_from(flow, peer.flow))
    }

    pub(super) fn claimed_user(&self, request: &Request) -> Option<UserIndex> {
        headers::claimed_identities(request).find_map(|uri| self.directory.find_public_identity(&uri))
    }

    /// 9.2.2.2.3 steps 1 to 4: the user that a request is about. Another than the sender takes one of `rights`.
    pub(super) fn served_user(
        &self,
        sender: Sender,
        info: &McpttInfo,
        rights: &[Right],
        clause: &'static str,
    ) -> Result<UserIndex, Refusal> {
        let Some(id) = info.request_uri.as_deref().filter(|id| !sender.id.is_named_by(id)) else {
            return Ok(sender.index);
        };
        require(rights.iter().any(|&right| sender.user.rights.allows(right)), || {
            Refusal::new(403, clause, format!("the user may not act for {id}")).setting("user.allow")
        })?;
        self.directory
            .find_user(&Id::new(id))
            .ok_or_else(|| Refusal::new(404, clause, format!("there is no user {id}")))
    }

    /// Step 1 of the originating procedures.
    pub(super) fn require_capacity(&self, lane: Lane, clause: &'static str) -> Result<(), Refusal> {
        require(!self.roles.is_congested(lane), || Refusal::congested(clause, "the gateway is congested"))
    }

    pub(super) fn require_controlling_function(&self, group: &Id, clause: &'static str) -> Result<(), Refusal> {
        require(self.directory.group_id(group).is_some(), || {
            Refusal::new(404, clause, format!("no known server controls the group \"{group}\""))
                .warning(Warning::NO_CONTROLLING_FUNCTION)
                .setting("group.id")
        })
    }

    /// What is granted of the seconds that a registration, publication or subscription asks for. It is never the
    /// 2^32 - 1 that TS 24.379 has handsets ask for, which one of them reads as -1.
    pub(super) fn grant(&self, asked: Option<u32>) -> Duration {
        let longest = self.directory.config.max_expires.min(Duration::from_secs(i32::MAX as u64));
        asked.map_or(longest, |seconds| longest.min(Duration::from_secs(seconds.into())))
    }

    /// Records a refusal and makes its response.
    pub(super) fn refuse(&mut self, user: &str, method: Method, refusal: &Refusal) -> Response {
        self.journal.refused(self.now, user, method.as_str(), refusal);
        headers::refusal(self.directory, refusal)
    }

    pub(crate) fn refuse_request(&mut self, request: &Request, refusal: &Refusal) -> Response {
        let (directory, known) = (self.directory, self.claimed_user(request));
        let user = known.map_or_else(|| request.from_address().uri.to_string(), |user| directory.user(user).id.clone());
        self.refuse(&user, request.method(), refusal)
    }
}
