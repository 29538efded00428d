//! On a site with keys: which legs of a group's call carry protected voice, and which calls may be joined.
//!
//! The gateway holds every group's key, so the fast path can open voice and seal it again between any two legs (TS
//! 33.180 annex L). It does so freely within a group. Voice leaves a protected group only if `keys.reseal` allows it.

use std::ops::ControlFlow::{self, Continue};

use bodies::{Regroup, sdp};

use super::release::Release;
use super::{CallCx, GroupCx, GroupRef};
use crate::boundary::{CallRequest, ClientId, Voice};
use crate::directory::{Directory, GroupIndex, MemberIndex, PeerIndex};
use crate::group_keys::FarEnd;
use crate::hairpin;
use crate::id::Id;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "TS 33.180 annex L";

fn may_reseal(directory: &Directory) -> bool {
    directory.config.keys.as_ref().is_some_and(|keys| keys.reseal)
}

fn require_reseal(directory: &Directory, group: &str, listeners: &str) -> Result<(), Refusal> {
    require(may_reseal(directory), || {
        let cause = format!(
            "the voice of {group} is encrypted with a key that {listeners} lack; with reseal = true in [keys] the \
             gateway would decrypt it for them"
        );
        Refusal::new(403, CLAUSE, cause).setting("keys.reseal")
    })
}

/// Whether everyone in a patch or a regroup could hear it, as far as this gateway's groups go.
pub(super) fn require_audible(directory: &Directory, request: &Regroup) -> Result<(), Refusal> {
    let site_group = |id: &String| directory.find_group(&Id::new(id)).filter(|_| directory.config.keys.is_some());
    let mut groups = request.groups.iter().filter_map(site_group).map(|index| directory.group(index));
    let protected = groups.find(|group| group.protect_media);
    let Some(index) = request.preconfigured.as_ref().and_then(site_group) else {
        return protected.map_or(Ok(()), |it| require_reseal(directory, &it.id, "the other groups' handsets"));
    };
    // The handsets of a regroup use the key of its preconfigured group, or none if that is plain.
    let template = directory.group(index);
    if !template.protect_media {
        return protected.map_or(Ok(()), |group| {
            let cause = format!("the voice of {} is encrypted, and that of {} is not", group.id, template.id);
            Err(Refusal::new(403, CLAUSE, cause).setting("group.protect_media"))
        });
    }
    let is_far = |id: &String| directory.peer_of(&Id::new(id)).is_some();
    if request.groups.iter().chain(&request.users).any(is_far) {
        require_reseal(directory, &template.id, "another agency's handsets")?;
    }
    let stranger =
        request.users.iter().find(|user| !is_far(user) && directory.find_member(index, &Id::new(user)).is_none());
    stranger.map_or(Ok(()), |user| {
        let cause = format!("{user} is not a member of {}, and so has no key for the regroup", template.id);
        Err(Refusal::new(403, CLAUSE, cause).setting("group.members"))
    })
}

impl Voice {
    /// Its SDP says whether it is protected, which a handset's need not.
    fn declared(&self, protected: bool) -> Self {
        let profile = if protected { sdp::Profile::Savp } else { sdp::Profile::Avp };
        Self { formats: self.formats.clone(), profile, protected, key_mgmt: None }
    }
}

impl GroupRef<'_> {
    pub(super) fn has_keys(&self) -> bool {
        self.directory.config.keys.is_some() && self.state.kind.rules().is_standing
    }

    /// The preconfigured group of the regroup that this is, or is part of, if that is protected.
    fn protected_template(&self) -> Option<Id> {
        let index = self.directory.find_group(&Id::new(self.regroup_request()?.preconfigured.as_ref()?))?;
        self.directory.group(index).protect_media.then(|| self.directory.group_identities(index).group.clone())
    }

    /// Whether every call of it is protected, whatever its caller offers.
    pub(super) fn protects_voice(&self) -> bool {
        self.config.protect_media || (self.has_keys() && self.protected_template().is_some())
    }

    fn far_end_of_id(&self, id: &Id, is_focus: bool) -> FarEnd {
        self.directory.peer_of(id).map_or(FarEnd::Gateway, |peer| FarEnd::Peer { peer, is_focus })
    }

    fn far_end_of_caller(&self, request: &CallRequest) -> FarEnd {
        match (request.vehicle, request.party.client) {
            (Some(slot), _) => FarEnd::Vehicle(slot),
            _ if hairpin::twin(request.media.leg).is_some() => FarEnd::Gateway,
            _ if request.focus.is_some() => {
                self.far_end_of_id(&Id::or_empty(request.content.info.calling_group_id.as_ref()), true)
            }
            (_, ClientId::Guest(_)) => self.far_end_of_id(&request.party.user, false),
            (_, client) => FarEnd::Handset(client),
        }
    }

    /// Without keys nothing depends on it, so it is not worked out.
    pub(super) fn far_end(&self, member: MemberIndex, client: ClientId) -> FarEnd {
        match (self.call.and_then(|call| call.vehicles.slot_in(member)), member) {
            _ if !self.has_keys() => FarEnd::Gateway,
            (Some(slot), _) => FarEnd::Vehicle(slot),
            (_, MemberIndex::Announcer) => FarEnd::Gateway,
            (_, MemberIndex::Upstream) => {
                let upstream = self.call.and_then(|call| call.merge.upstream.as_ref());
                upstream.map_or(FarEnd::Gateway, |id| self.far_end_of_id(id, true))
            }
            _ => match self.far_end_of_id(self.member_id(member), self.is_focus(member)) {
                FarEnd::Gateway if !self.is_focus(member) => FarEnd::Handset(client),
                far_end => far_end,
            },
        }
    }

    /// A peer has no group key, so its leg can be protected only under the key of the link.
    fn seals_toward(&self, peer: PeerIndex, is_focus: bool) -> bool {
        is_focus && self.directory.peer(peer).seal_voice
    }

    /// The same, if the group's voice may go to a peer at all.
    fn protection_toward(&self, peer: PeerIndex, is_focus: bool) -> Result<bool, Refusal> {
        if self.protects_voice() {
            require_reseal(self.directory, &self.config.id, "another agency's handsets")?;
        }
        Ok(self.seals_toward(peer, is_focus))
    }

    /// Whether the answer to an invitation is of protected voice, whatever its SDP says.
    pub(super) fn is_protected_toward(&self, far_end: FarEnd, call: &Voice) -> bool {
        match far_end {
            FarEnd::Peer { peer, is_focus } => self.seals_toward(peer, is_focus),
            _ => call.protected,
        }
    }

    /// What an invitation offers.
    pub(super) fn voice_toward(&self, far_end: FarEnd, call: &Voice) -> Result<Voice, Refusal> {
        if !self.has_keys() {
            return Ok(call.with_both_packings());
        }
        let voice = match far_end {
            FarEnd::Peer { peer, is_focus } => call.declared(self.protection_toward(peer, is_focus)?),
            FarEnd::Vehicle(_) => Voice { key_mgmt: call.key_mgmt.clone(), ..call.declared(call.protected) },
            FarEnd::Handset(_) | FarEnd::Gateway => call.clone(),
        };
        let can_repack = voice.protected && self.protects_voice();
        let formats = voice.declared(voice.protected && !can_repack).with_both_packings().formats;
        Ok(Voice { formats, ..voice })
    }

    pub(super) fn choose_voice_of_caller(&self, request: &CallRequest, clause: &'static str) -> Result<Voice, Refusal> {
        match self.has_keys() {
            true => self.choose_voice_for(self.far_end_of_caller(request), &request.media.voice, clause),
            false => self.choose_voice(&request.media.voice, clause),
        }
    }

    /// The voice of the leg on which `offer` has come.
    pub(super) fn choose_voice_for(
        &self,
        far_end: FarEnd,
        offer: &Voice,
        clause: &'static str,
    ) -> Result<Voice, Refusal> {
        let protected = match far_end {
            _ if !self.has_keys() => return self.choose_voice(offer, clause),
            // Its key need not be one of the gateway's, so its voice may be impossible to repack.
            FarEnd::Handset(_) if !self.protects_voice() => return self.choose_voice(offer, clause),
            FarEnd::Handset(_) => true,
            FarEnd::Vehicle(_) => {
                if offer.protected != self.protection_of_call(far_end, offer) {
                    require_reseal(self.directory, &self.config.id, "one of the two vehicles' handsets")?;
                }
                offer.protected
            }
            FarEnd::Peer { peer, is_focus } => {
                let protected = self.protection_toward(peer, is_focus)?;
                require(offer.protected == protected, || {
                    let cause = match protected {
                        true => "the peer's voice is plain, and this gateway expects it under the link's key",
                        false => "the peer's voice is encrypted with a key that the handsets here lack",
                    };
                    Refusal::new(488, clause, cause).setting("peer.seal_voice")
                })?;
                protected
            }
            FarEnd::Gateway => offer.protected,
        };
        // In the format of the call, voice passes untouched.
        let usual = self.call.and_then(|call| call.voice.formats.first()).map(|it| (it.payload_type, it.packing));
        let format = offer.formats.iter().find(|it| protected && Some((it.payload_type, it.packing)) == usual);
        let format =
            format.or(offer.formats.first()).ok_or_else(|| Refusal::new(488, clause, "it offers no AMR-WB"))?;
        Ok(Voice { formats: vec![format.clone()], protected, ..offer.clone() })
    }

    /// Whether the running call is protected, or the one that a caller with this voice would start.
    fn protection_of_call(&self, caller: FarEnd, voice: &Voice) -> bool {
        let is_own_group = matches!(caller, FarEnd::Handset(_) | FarEnd::Vehicle(_));
        self.call.map_or(self.protects_voice() || (is_own_group && voice.protected), |call| call.voice.protected)
    }

    /// The voice of the call that a caller starts, which is what its handsets are offered.
    pub(super) fn voice_of_call(&self, request: Option<&CallRequest>, voice: &Voice) -> Voice {
        let caller = || request.map_or(FarEnd::Gateway, |request| self.far_end_of_caller(request));
        // No group document tells the handsets of an ad hoc call that it is protected.
        if self.config.protect_media && self.state.kind.adhoc().is_some() {
            return Voice { profile: sdp::Profile::Savp, protected: true, ..voice.clone() };
        }
        match self.has_keys().then(|| self.protection_of_call(caller(), voice)) {
            Some(protected) if protected != voice.protected => voice.declared(protected),
            _ => voice.clone(),
        }
    }
}

impl CallCx<'_, '_> {
    /// Gives a participant's leg the keys of the call.
    pub(super) fn key_leg_of(&mut self, client: ClientId) {
        let group = self.read();
        let Some(participant) = self.call.participants.get(&client).filter(|_| group.has_keys()) else { return };
        let Some(media) = participant.media.as_ref().filter(|media| hairpin::twin(media.leg).is_none()) else { return };
        let own = matches!(self.index, GroupIndex::Site(_)).then(|| group.id().clone());
        let borrowed = self.state.kind.adhoc().and_then(|adhoc| adhoc.key_group_of(client)).cloned();
        let groups = group.protected_template().into_iter().chain(own).chain(borrowed).collect();
        let user = group.member_id(participant.member);
        let user = group.directory.site_user_id(user).unwrap_or(user).clone();
        let (far_end, leg, is_protected) =
            (group.far_end(participant.member, client), media.leg, media.voice.protected);
        self.cx.key_leg((self.index, leg), (far_end, user), groups, is_protected);
    }

    fn align_participants_with_protection(&mut self, rekeys: bool) -> ControlFlow<Release> {
        let places: Vec<_> = self.call.participants.iter().map(|(&client, it)| (client, it.member)).collect();
        for (client, member) in places {
            let group = self.read();
            match group.far_end(member, client) {
                FarEnd::Peer { peer, is_focus } => match group.protection_toward(peer, is_focus) {
                    Ok(_) => self.key_leg_of(client),
                    Err(refusal) => self.dismiss_for(client, refusal)?,
                },
                _ if rekeys => self.key_leg_of(client),
                _ => {}
            }
        }
        Continue(())
    }
}

impl GroupCx<'_, '_> {
    /// The site file has changed, or with `is_regrouping` the group whose key the handsets use.
    pub(super) fn align_call_with_protection(&mut self, is_regrouping: bool) {
        let group = self.read();
        let Some(is_protected) = group.call.filter(|_| group.has_keys()).map(|call| call.voice.protected) else {
            return;
        };
        if group.protects_voice() && !is_protected {
            self.release("its voice is now to be encrypted");
        } else {
            self.in_call_or_release(|call| call.align_participants_with_protection(is_regrouping));
        }
    }
}
