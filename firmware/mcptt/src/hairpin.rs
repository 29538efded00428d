//! Joins a temporary group and a constituent group that are both in this box.
//!
//! Each sees a dialog and a leg, exactly as if the other were a peer. What one says is turned round and handed to the
//! other. The legs have no ports: floor messages cross in memory, and the two share one call of the fast path.

use std::collections::BTreeMap;

use bodies::McpttInfo;
use contract::{LegId, MAX_LEGS};

use crate::boundary::{
    CallRequest, ClientId, Features, Invitation, Media, Notice, Party, RoleDialogId, RoleSubscriptionId, ToControlling,
    ToParticipating, Topic, outside_dialog_to_participating,
};
use crate::collections::Slots;
use crate::config::MutualAid;
use crate::context::Context;
use crate::id::Id;
use crate::refusal::Refusal;

/// The other end of a leg within the box. These are numbered in pairs, above the fast path's own.
pub(crate) fn twin(leg: LegId) -> Option<LegId> {
    (leg.0 >= MAX_LEGS).then_some(LegId(leg.0 ^ 1))
}

pub(crate) struct Hairpins {
    ends: BTreeMap<RoleDialogId, End>,
    /// The dialog whose far roster each subscription follows.
    subscriptions: BTreeMap<RoleSubscriptionId, RoleDialogId>,
    pairs: Slots,
}

struct End {
    other: RoleDialogId,
    /// What this end's function is told of the other's media.
    media: Media,
    /// The other function's session, once it is known.
    far_session: Option<String>,
    /// It invited, and has no answer yet.
    waits: bool,
}

impl Hairpins {
    pub(crate) fn new() -> Self {
        Self { ends: BTreeMap::new(), subscriptions: BTreeMap::new(), pairs: Slots::new(MAX_LEGS) }
    }

    pub(crate) fn has_role_dialog(&self, role_dialog: RoleDialogId) -> bool {
        self.ends.contains_key(&role_dialog)
    }

    pub(crate) fn has_subscription(&self, role_subscription: RoleSubscriptionId) -> bool {
        self.subscriptions.contains_key(&role_subscription)
    }

    pub(crate) fn notify(&self, cx: &mut Context, role_subscription: RoleSubscriptionId, notice: Notice) {
        if let (Some(&role_dialog), Notice::Conference(_, roster)) =
            (self.subscriptions.get(&role_subscription), notice)
        {
            cx.roles.tell_controlling(ToControlling::FarRoster(role_dialog, roster.users));
        }
    }

    pub(crate) fn end_subscription(&mut self, role_subscription: RoleSubscriptionId) {
        self.subscriptions.remove(&role_subscription);
    }

    pub(crate) fn invite(&mut self, cx: &mut Context, role_dialog: RoleDialogId, invitation: Invitation) {
        let Some(pair) = self.pairs.take(cx.now) else {
            return cx.roles.tell_controlling(ToControlling::Refused(
                role_dialog,
                Refusal::congested("10.1.1.5.2.2", "too many groups are patched"),
            ));
        };
        let media = |side, fast_path_call| Media {
            leg: LegId(MAX_LEGS + 2 * pair + side),
            voice: invitation.voice.clone(),
            voice_ssrc: None,
            floor: invitation.floor,
            compatibility: floor::Profile::Standard,
            position: None,
            fast_path_call,
        };
        let (other, called) = (RoleDialogId(cx.ids.serial()), media(1, Some(invitation.fast_path_call)));
        self.ends.insert(role_dialog, End { other, media: media(0, None), far_session: None, waits: true });
        self.ends.insert(
            other,
            End { other: role_dialog, media: called.clone(), far_session: invitation.focus, waits: false },
        );
        let McpttInfo { calling_user_id, .. } = &invitation.content.info;
        let user = Id::or_empty(calling_user_id.as_ref());
        let request = CallRequest {
            vehicle: None,
            party: Party {
                label: user.to_string(),
                user,
                client: ClientId::Local(cx.ids.serial()),
                group: invitation.user,
            },
            session: None,
            features: Features { mcptt: true, icsi: true },
            focus: Some(MutualAid::Untrusted),
            answer_mode: invitation.commencement.asked,
            content: invitation.content,
            media: called,
        };
        cx.roles.tell_controlling(ToControlling::Call(other, Box::new(request)));
    }

    pub(crate) fn reflect(&mut self, cx: &mut Context, role_dialog: RoleDialogId, message: ToParticipating) {
        let Some((to, far_session)) = self.ends.get(&role_dialog).map(|end| (end.other, end.far_session.clone()))
        else {
            return;
        };
        let Some(other) = self.ends.get_mut(&to) else { return };
        let reflected = match message {
            ToParticipating::Progress { progress, warning, .. } => ToControlling::Progress(to, progress, warning),
            ToParticipating::Accept(_, acceptance) => {
                if std::mem::take(&mut other.waits) {
                    other.media = Media {
                        voice: acceptance.voice,
                        fast_path_call: Some(acceptance.fast_path_call),
                        ..other.media.clone()
                    };
                    other.far_session = Some(acceptance.session);
                    for warning in acceptance.warnings {
                        cx.roles.tell_controlling(ToControlling::Warned(to, warning));
                    }
                    cx.roles.tell_controlling(ToControlling::Answered(to, Box::new(other.media.clone())));
                }
                ToControlling::Confirmed(role_dialog)
            }
            ToParticipating::Refuse(_, refusal) if other.waits => {
                return self.end(cx, role_dialog, ToControlling::Refused(to, refusal));
            }
            ToParticipating::Release(..) if other.waits => {
                return self.end(
                    cx,
                    role_dialog,
                    ToControlling::Refused(to, Refusal::new(480, "10.1.1.5.2.2", "the call has ended")),
                );
            }
            ToParticipating::Release(..) => {
                return self.end(
                    cx,
                    role_dialog,
                    ToControlling::Left { role_dialog: to, deliberate: true, reason: None },
                );
            }
            ToParticipating::Reinvite(_, content) => {
                ToControlling::Update(to, Box::new((*content, other.media.clone())))
            }
            ToParticipating::Claim(_, claim) => ToControlling::Claim(to, Box::new(claim.1)),
            ToParticipating::SubscribeFar(_, user) => {
                let role_subscription = RoleSubscriptionId(cx.ids.serial());
                self.subscriptions.insert(role_subscription, role_dialog);
                ToControlling::Subscribe {
                    role_subscription,
                    user,
                    topic: Topic::Conference { session: far_session.unwrap_or_default() },
                }
            }
            // These matter only to a handset.
            ToParticipating::Refuse(..)
            | ToParticipating::Reprioritise(..)
            | ToParticipating::Info(..)
            | ToParticipating::Listening(..) => return,
            outside_dialog_to_participating!() => return,
        };
        cx.roles.tell_controlling(reflected);
    }

    fn end(&mut self, cx: &mut Context, role_dialog: RoleDialogId, last_word: ToControlling) {
        let Some(end) = self.ends.remove(&role_dialog) else { return };
        self.ends.remove(&end.other);
        self.pairs.free(cx.now, (end.media.leg.0 - MAX_LEGS) / 2);
        for (role_subscription, _) in
            self.subscriptions.extract_if(.., |_, subscriber| [role_dialog, end.other].contains(subscriber))
        {
            cx.roles.tell_controlling(ToControlling::Unsubscribe(role_subscription));
        }
        cx.roles.tell_controlling(last_word);
    }
}
