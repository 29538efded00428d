//! Puts on record what a command has changed by itself, without the gateway.

use std::{path::Path, time::SystemTime};

use anyhow::{Context, Result};
use control::{
    ErrorCode, NotRunning, Request,
    login::{Login, Owner},
};
use mcptt::status::{Event, EventKind};

use crate::{Record, RecordFiles};

/// Hands `action` to the gateway that listens on `socket`, or else writes it to the record in `state_dir`.
pub fn put_on_record(site_file: &Path, state_dir: &Path, socket: &Path, action: &str) -> Result<()> {
    match control::ask(socket, &Request::Record { action: action.to_owned() }) {
        // After an upgrade, the gateway that runs may be one that does not know the request.
        Err(error)
            if error.is::<NotRunning>()
                || error.downcast_ref::<control::Error>().is_some_and(|it| it.code == ErrorCode::BadRequest) =>
        {
            append_while_stopped(state_dir, Owner::of_gateway(site_file, state_dir), action)
        }
        outcome => outcome,
    }
}

/// Whatever has to be created for it is given to `owner`, so that the gateway can go on writing there.
pub fn append_while_stopped(state_dir: &Path, owner: Owner, action: &str) -> Result<()> {
    let event = Event { detail: Some(action.to_owned()), ..Event::new(EventKind::Operator) };
    let record = Record { login: Some(Login::own()), while_stopped: true, ..Record::new(SystemTime::now(), event) };
    let files = RecordFiles::events(state_dir);
    let written = owner.create_folders(state_dir).and_then(|()| files.append_for(Some(owner), &[record.line()]));
    written.map(drop).with_context(|| format!("cannot write {}", files.path(0).display()))
}
