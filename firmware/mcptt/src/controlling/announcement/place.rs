//! How the announcer enters a group's call, and leaves it as it was.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Continue};
use std::time::{Duration, Instant};

use bodies::sdp::{self, Format};
use floor::ParticipantId;
use wire::amr::Packing;

use super::playback::{GATHERING, PAYLOAD_TYPE, Progress};
use crate::boundary::{ClientId, Media, RoleDialogId, Voice};
use crate::controlling::call::{Call, Participant};
use crate::controlling::floor_control::Entry;
use crate::controlling::release::Release;
use crate::controlling::temporary::InviteFocuses;
use crate::controlling::{CallCx, GroupCx, GroupRef};
use crate::directory::{GroupIndex, MemberIndex};
use crate::fleet::GroupNews;
use crate::status::Urgency;

const CLAUSE: &str = "10.1.1.4.2";
const LONGEST_CROSSING: Duration = Duration::from_millis(500);

/// The announcer's part in one call.
pub(super) struct Place {
    pub(super) group: GroupIndex,
    pub(super) client: ClientId,
    pub(super) leg: contract::LegId,
    pub(super) ssrc: u32,
    /// The next packet's.
    pub(super) sequence: u16,
    /// The last one's.
    pub(super) timestamp: u32,
    pub(super) joined: Instant,
    pub(super) progress: Progress,
    /// It has taken the call's floor back from a peer, until it leaves.
    pub(super) holds_apart: bool,
    /// What the operator has yet to be told.
    pub(super) notice: Option<&'static str>,
    /// When the announcement began, or why it was not played to its end. It waits here to be reported.
    pub(super) ending: Option<Result<Instant, String>>,
    /// Set once the playing is over.
    pub(super) leaves_at: Option<Instant>,
}

impl Place {
    pub(super) fn on_floor(&self) -> ParticipantId {
        ParticipantId(self.leg.0)
    }

    /// What has been played to its end stays a success.
    pub(super) fn fail(&mut self, now: Instant, cause: &str) {
        if self.leaves_at.replace(now).is_none() {
            self.ending = Some(Err(self.progress.describe_failure(cause)));
        }
    }
}

impl Call {
    pub(in crate::controlling) fn announcers(&self) -> usize {
        self.participants.values().filter(|participant| participant.member == MemberIndex::Announcer).count()
    }
}

impl GroupRef<'_> {
    /// The clients that are in the call only for an announcement, each with whether it had hung up before.
    pub(in crate::controlling) fn due_to_leave(&self) -> BTreeMap<ClientId, bool> {
        let Some(call) = self.call.filter(|_| self.state.emergency.urgency == Urgency::Normal) else {
            return BTreeMap::new();
        };
        let has_not_rejoined = |client, dialog| call.participants.get(client).is_none_or(|it| it.role_dialog == dialog);
        let summoned = call.summoned.iter().filter(|&(client, &(dialog, _))| has_not_rejoined(client, dialog));
        summoned.map(|(&client, &(_, had_declined))| (client, had_declined)).collect()
    }
}

impl GroupCx<'_, '_> {
    /// Joins the group's call, or starts it. No rule of who may call, or of who must answer, applies.
    pub(super) fn admit_announcer(&mut self, is_urgent: bool) -> Result<Place, String> {
        let group = self.read();
        group.require_enabled().and_then(|()| group.require_usable(CLAUSE)).map_err(|refusal| refusal.cause)?;
        let is_patched = self.state.regrouped.is_some() || self.rules().leads_merged_calls;
        // With keys, the fast path seals the announcement for each listener.
        let has_keys = group.has_keys();
        let is_encrypted = !has_keys && self.call.as_ref().is_some_and(|call| call.voice.protected);
        if (self.config.protect_media && !has_keys) || (is_encrypted && !is_urgent) {
            return Err("its voice is encrypted, and the gateway has no key".into());
        } else if self.state.affiliated.is_empty()
            && self.call.is_none()
            && !is_patched
            && !self.has_members_elsewhere()
        {
            return Err(super::audience::NOBODY_AFFILIATED.into());
        } else if is_encrypted {
            self.release("an urgent announcement cannot share its voice format");
        } else if let Some(reason) = self.call.as_ref().and_then(|call| call.closing.reason) {
            self.release(reason);
        }
        let own = self.cx.directory.config.address;
        let leg = self.cx.fast_path.open_own_leg(self.cx.now, own, PAYLOAD_TYPE).map_err(|refusal| refusal.cause)?;
        // Every handset has the first packing, and invitations offer the other too.
        let formats = vec![Format::new(PAYLOAD_TYPE, Packing::BandwidthEfficient)];
        let voice = Voice { formats, profile: sdp::Profile::Avp, protected: false, key_mgmt: None };
        let (client, ssrc) = (ClientId::Local(self.cx.ids.serial()), self.cx.ids.random());
        let media = Media {
            leg,
            voice: voice.clone(),
            voice_ssrc: Some(ssrc),
            floor: Some(sdp::Floor { queueing: true, priority: Some(u8::MAX), ..sdp::Floor::default() }),
            compatibility: floor::Profile::Standard,
            position: None,
            fast_path_call: None,
        };
        let (group, now, sequence) = (self.index, self.cx.now, self.cx.ids.random() as u16);
        let voice = self.read().voice_of_call(None, &voice);
        if self.call.is_none()
            && let Err(refusal) = self.open_call((MemberIndex::Announcer, client), &voice, false)
        {
            self.cx.fast_path.close_own_leg(now, leg);
            return Err(refusal.cause);
        }
        self.in_call(|call| call.add_announcer(client, media));
        let progress = Progress::new(now);
        Ok(Place {
            group,
            client,
            leg,
            ssrc,
            sequence,
            timestamp: 0,
            joined: now,
            progress,
            holds_apart: false,
            notice: None,
            ending: None,
            leaves_at: None,
        })
    }
}

impl CallCx<'_, '_> {
    /// Invites everyone who is affiliated, as an emergency does.
    fn add_announcer(&mut self, client: ClientId, media: Media) {
        // A caller who waits for required members would keep everyone off the floor.
        self.answer_initiator(false);
        let role_dialog = RoleDialogId(self.cx.ids.serial());
        self.add_participant(client, Participant::new(role_dialog, MemberIndex::Announcer, Urgency::Normal));
        self.connect(client, media);
        self.enter_floor(client, Entry::Joining(floor::Entry::ChatOrRejoin));
        if self.call.merge.upstream.is_none() {
            self.call.merge.upstream = self.state.regrouped.as_ref().map(|regrouped| regrouped.id.clone());
        }
        // Its Floor Request may yet cross a BYE.
        self.call.merge.gathers_until = Some(self.cx.now + GATHERING + LONGEST_CROSSING);
        self.tell_fleet(GroupNews::Announcing);
        self.invite_focuses(InviteFocuses::News);

        let absent = self.state.clients().map(|(_, it)| it).filter(|it| !self.call.participants.contains_key(it));
        let unwanted = absent.filter(|&it| !self.state.invites(self.config, self.call, it));
        let unwanted: Vec<_> = unwanted.map(|it| (it, self.call.declined.contains(&it))).collect();
        self.invite_absent();
        let invited = |(client, declined)| Some((client, (self.call.participants.get(&client)?.role_dialog, declined)));
        self.call.summoned.extend(unwanted.into_iter().filter_map(invited));
    }

    /// Those who were brought in leave with the last announcer, unless they are answering, or the call has become urgent.
    pub(super) fn remove_announcer(&mut self, place: &Place) -> ControlFlow<Release> {
        if !self.call.participants.contains_key(&place.client) {
            return Continue(());
        }
        if place.holds_apart {
            self.call.floor.rejoin(self.cx.now);
        }
        if self.call.announcers() > 1 {
            return self.dismiss(place.client);
        }
        let is_calm = self.state.emergency.urgency == Urgency::Normal;
        let floor = &self.call.floor;
        let answering = floor.talkers().map(|it| it.participant).chain(floor.queue().map(|it| it.participant));
        let answering: Vec<_> =
            answering.filter_map(|it| self.call.present.get(&contract::LegId(it.0)).copied()).collect();
        for (client, had_declined) in self.read().due_to_leave().into_iter().filter(|(it, _)| !answering.contains(it)) {
            self.remove_with_bye(client);
            self.call.absences.forget(client);
            self.call.declined.extend(had_declined.then_some(client));
        }
        self.call.summoned.clear();
        self.dismiss(place.client)?;
        match self.call.closing.postponed.take().filter(|_| is_calm) {
            Some(reason) => self.release_once_heard(reason),
            None => Continue(()),
        }
    }
}
