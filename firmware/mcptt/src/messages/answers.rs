//! What a roll call reads of the messages that are kept.

use std::time::Instant;

use bodies::mcdata::Uuid;

use super::listing::content_of;
use super::store::Kept;
use super::{Content, Messages, State, is_operator};
use crate::directory::Directory;
use crate::id::Id;

pub(crate) struct Said<'a> {
    pub(crate) serial: u64,
    kept: &'a Kept,
}

impl Said<'_> {
    pub(crate) fn sender(&self) -> &Id {
        &self.kept.original.sender
    }

    pub(crate) fn target(&self) -> &Id {
        &self.kept.original.target
    }

    pub(crate) fn accepted(&self) -> Instant {
        self.kept.accepted
    }

    pub(crate) fn content(&self, directory: &Directory) -> Content {
        content_of(directory, &self.kept.original)
    }

    /// Not if it is from one program to another, says nothing, or is a peer's word for what a user of ours has said.
    pub(crate) fn is_senders_own(&self, directory: &Directory) -> bool {
        let (Kept { original, signalling, .. }, content) = (self.kept, self.content(directory));
        let is_for_program = signalling.application.is_some() || signalling.extended_application.is_some();
        let is_hearsay = original.is_controlled_by_peer && directory.find_user(&original.sender).is_some();
        !is_for_program && !is_hearsay && (content.text.is_some() || content.status.is_some() || content.protected)
    }

    /// Whether it is written to the operator, or in reply to `question`.
    pub(crate) fn answers(&self, directory: &Directory, question: Option<Uuid>) -> bool {
        is_operator(directory, self.target()) || (question.is_some() && self.kept.signalling.in_reply_to == question)
    }
}

impl Messages {
    pub(crate) fn has_from(&self, serial: u64) -> bool {
        self.store.from(serial).next().is_some()
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.store.from(0).next_back().map_or(0, |(serial, _)| serial.saturating_add(1))
    }

    /// From a serial number on, in the order in which they came here.
    pub(crate) fn said_from(&self, serial: u64) -> impl Iterator<Item = Said<'_>> {
        self.store.from(serial).map(|(serial, kept)| Said { serial, kept })
    }

    /// How far a message has come with a recipient, and since when.
    pub(crate) fn state_of(&self, id: Uuid, user: &Id) -> Option<(State, Instant)> {
        let entry = self.store.with_id(id).next()?.1.entries.get(user)?;
        Some((entry.progress.stage.into(), entry.since))
    }
}
