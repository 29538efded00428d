//! MESSAGE from and to handsets.

mod location;
mod messages;
mod regroup;

use sip::Endpoint;

pub(super) use self::location::location_configuration;
pub(crate) use self::messages::is_about_private_call;
pub(super) use self::messages::{Exchanges, Handled};
pub(crate) use self::regroup::SavedUserRegroup;
pub(super) use self::regroup::{Regrouped, Regroups};
use super::clients::Clients;
use super::presence::Aliases;
use crate::context::Context;

/// All that this area's procedures can reach.
pub(super) struct MessagingCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) clients: &'a mut Clients,
    pub(super) aliases: &'a Aliases,
    pub(super) exchanges: &'a mut Exchanges,
    pub(super) regroups: &'a mut Regroups,
}
