//! Who a handset is: its registration, its password and its authorisation.

pub(super) mod authentication;
pub(super) mod authorisation;
pub(super) mod back_off;
pub(super) mod flows;
pub(super) mod registrar;
pub(super) mod spare;
pub(super) mod token;
