//! Handsets' dialogs and media legs, and the calls on them.

pub(super) mod absence;
pub(super) mod changes;
pub(super) mod dialog;
pub(super) mod dialog_check;
pub(super) mod dropped;
pub(super) mod ending;
pub(super) mod group_call;
pub(super) mod modes;
pub(super) mod originating;
pub(super) mod pre_established;
pub(super) mod preemption;
pub(super) mod private_call;
pub(super) mod recovery;
pub(super) mod silence;
pub(super) mod terminating;
