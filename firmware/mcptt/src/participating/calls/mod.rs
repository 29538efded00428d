//! Handsets' dialogs and media legs, and the calls on them.

mod adhoc;
mod changes;
mod dialog;
mod dialog_check;
mod dropped;
mod ending;
mod group_call;
mod modes;
mod originating;
mod places;
mod pre_established;
mod preemption;
mod private_call;
mod recovery;
mod redirection;
mod refused_help;
mod saved;
mod silence;
mod terminating;

use sip::Endpoint;

pub(super) use self::dialog::{HandsetDialogs, Phase};
pub(super) use self::dropped::Dropped;
pub(crate) use self::dropped::SavedDropped;
pub(crate) use self::saved::SavedDialog;
use super::clients::{Clients, Senders};
use super::presence::Aliases;
use super::timers::Timers;
use crate::context::Context;

/// All that this area's procedures can reach.
pub(super) struct CallsCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) clients: &'a mut Clients,
    pub(super) timers: &'a mut Timers,
    pub(super) aliases: &'a Aliases,
    pub(super) dialogs: &'a mut HandsetDialogs,
    pub(super) dropped: &'a mut Dropped,
    pub(super) is_stopping: bool,
}

impl<'cx> CallsCx<'_, 'cx> {
    fn senders(&self) -> Senders<'_, 'cx> {
        Senders { cx: self.cx, sip: self.sip, clients: self.clients }
    }
}
