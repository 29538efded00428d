//! What the gateway says into its own groups: announcements, and the radio check of a handset on the gateway itself.

use std::net::SocketAddr;
use std::time::Instant;

use contract::Command;
use sip::{Flow, Transport};

use super::{Core, Dispatch};
use crate::announcement::{Announcement, AnnouncementId, Notice, Outcome};
use crate::boundary::Party;
use crate::context::Context;
use crate::id::Id;

impl Core {
    /// Starts to play. End it with [`Core::take_announcement_outcomes`] or [`Core::cancel_announcement`].
    pub fn announce(&mut self, now: Instant, announcement: Announcement) -> Result<AnnouncementId, String> {
        self.dispatch(now, |dispatch| {
            if announcement.is_urgent {
                dispatch.make_room_for_announcer();
            }
            dispatch.controlling.announce(&mut dispatch.cx, announcement)
        })
    }

    /// What has held it up since the last call.
    pub fn take_announcement_notices(&mut self, id: AnnouncementId) -> Vec<Notice> {
        self.controlling.take_notices(&self.directory, id)
    }

    /// `None` until it is over. The announcement is then forgotten.
    pub fn take_announcement_outcomes(&mut self, id: AnnouncementId) -> Option<Vec<Outcome>> {
        self.controlling.take_outcomes(id)
    }

    /// Gives up the floor at once, leaves every call, and forgets the announcement.
    pub fn cancel_announcement(&mut self, now: Instant, id: AnnouncementId) {
        let cause = "its command was interrupted";
        self.dispatch(now, |dispatch| dispatch.controlling.stop_announcement(&mut dispatch.cx, Some(id), cause));
        self.controlling.take_outcomes(id);
    }

    /// Vouches for the handset of `user` on this port of the gateway's own address: it needs no access token, and if it
    /// is the [`RADIO_CHECK`](crate::announcement::RADIO_CHECK) user's, no membership of `group`. It still proves its
    /// password.
    pub fn vouch_for(&mut self, transport: Transport, port: u16, user: &str, group: &str) -> Result<(), String> {
        let index = self.directory.find_user(&Id::new(user)).ok_or_else(|| format!("it has no user {user}"))?;
        self.participating.vouch_for(self.own_flow(transport, port), index, Id::new(group))
    }

    /// Also signs that handset off, and so takes it out of its call.
    pub fn stop_vouching_for(&mut self, now: Instant, transport: Transport, port: u16) {
        let flow = self.own_flow(transport, port);
        self.dispatch(now, |dispatch| dispatch.participating_cx().stop_vouching_for(flow));
    }

    /// Passes the fast path a datagram from a port of the gateway's own address.
    pub fn send_from_host(&mut self, from_port: u16, to_port: u16, payload: Vec<u8>) {
        let from = SocketAddr::new(self.directory.config.address.ip(), from_port);
        self.fast_path.send(Command::Receive { from, to_port, payload });
    }

    fn own_flow(&self, transport: Transport, port: u16) -> Flow {
        Flow { remote: SocketAddr::new(self.directory.config.address.ip(), port), transport }
    }
}

impl Dispatch<'_> {
    pub(super) fn play_announcements(&mut self) {
        let participating = &*self.participating;
        let obstacle = |cx: &Context, party: &Party| {
            let mut listeners = participating.listeners(cx.now, cx.directory.find_user(&party.user)?, cx.fast_path);
            let listener = listeners.find(|it| it.client == party.client && *it.group == party.group)?;
            let doubt = "it does not respond when asked whether it is still in the call";
            listener.obstacle_to_hearing.or_else(|| listener.is_in_doubt.then(|| doubt.to_owned()))
        };
        self.controlling.play_announcements(&mut self.cx, &obstacle);
    }
}
