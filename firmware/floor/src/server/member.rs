//! What the server keeps for each participant.

use std::time::Instant;

use wire::floor::{Kind, Location, MediaFlow, Message, Text, TrackInfo};

use super::unpermitted::Unpermitted;
use crate::Participant;
use crate::profile::ANONYMOUS;

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub(super) participant: Participant,
    /// Unique within the call.
    pub(super) audio_ssrc: u32,
    pub(super) flow: MediaFlow,
    /// From its last message, to be returned in replies.
    pub(super) track: Option<Track>,
    /// From its last request, or a message since: one location, or coordinates and an altitude (6.2.4.3.5).
    pub(super) location: Vec<Location>,
    pub(super) last_grant_ended: Option<Instant>,
    pub(super) unpermitted: Option<Unpermitted>,
    /// When a non-controlling function was last told that none of its users has the floor.
    pub(super) reminded: Option<Instant>,
}

impl Member {
    pub(super) fn new(participant: Participant, audio_ssrc: u32) -> Self {
        Self {
            location: participant.location.into_iter().collect(),
            participant,
            audio_ssrc,
            flow: MediaFlow::Resume,
            track: None,
            last_grant_ended: None,
            unpermitted: None,
            reminded: None,
        }
    }

    /// Keeps what a message says about its sender, and returns whether that changes its public location.
    pub(super) fn note(&mut self, message: &Message) -> bool {
        if message.kind != Kind::Ack {
            self.track = message.long.track_info().map(Track::from);
        }
        let listed = message.long.locations().into_iter().flatten();
        let location: Vec<_> = message.location.into_iter().chain(listed).take(2).collect();
        let moved = (message.kind == Kind::Request || !location.is_empty()) && location != self.location;
        if moved {
            self.location = location;
        }
        moved && !self.participant.privacy
    }

    /// Behind a non-controlling function, Track Info says whether the client itself can queue (14.3.2).
    pub(super) fn can_queue(&self) -> bool {
        self.participant.queueing && self.track.as_ref().is_none_or(|track| track.queueing)
    }

    /// Takes the identity that another server gives, which withholds it under privacy.
    pub(super) fn name(&mut self, user: Option<&str>, alias: Option<&str>) {
        let user = user.filter(|user| !user.is_empty()).unwrap_or(ANONYMOUS);
        self.participant.mcptt_id = user.into();
        self.participant.privacy = user == ANONYMOUS;
        self.participant.functional_alias = alias.map(Into::into);
    }

    pub(super) fn public_id(&self) -> Option<&str> {
        Some(self.participant.mcptt_id.as_str()).filter(|_| !self.participant.privacy)
    }

    pub(super) fn public_alias(&self) -> Option<&str> {
        self.participant.functional_alias.as_deref().filter(|_| !self.participant.privacy)
    }

    /// Puts its public identity in `field`, and its alias.
    pub(super) fn introduce(&self, message: &mut Message, field: Text) {
        for (field, text) in [(field, self.public_id()), (Text::FunctionalAlias, self.public_alias())] {
            text.and_then(|text| message.long.set_text(field, text).ok());
        }
    }

    pub(super) fn locate(&self, message: &mut Message) {
        match self.public_location() {
            [location] => message.location = Some(*location),
            locations => _ = message.long.set_locations(locations.iter().copied()),
        }
    }

    /// Never empty.
    pub(super) fn public_location(&self) -> &[Location] {
        if self.participant.privacy || self.location.is_empty() { &[Location::NOT_PROVIDED] } else { &self.location }
    }
}

/// An owned [`TrackInfo`].
#[derive(Clone, Debug)]
pub(super) struct Track {
    pub(super) queueing: bool,
    pub(super) participant_type: String,
    pub(super) references: Vec<[u8; 4]>,
}

impl Track {
    pub(super) fn info(&self) -> TrackInfo<'_> {
        TrackInfo { queueing: self.queueing, participant_type: &self.participant_type, references: &self.references }
    }
}

impl From<TrackInfo<'_>> for Track {
    fn from(info: TrackInfo<'_>) -> Self {
        Self {
            queueing: info.queueing,
            participant_type: info.participant_type.into(),
            references: info.references.into(),
        }
    }
}
