//! Joins a temporary group and a constituent group that are both in this box.
//!
//! Each sees a link and a leg, exactly as if the other were a peer. What one says is turned round and handed to the
//! other. The legs have no ports: floor messages cross in memory, and the two share one call of the fast path.

use std::collections::BTreeMap;

use bodies::McpttInfo;
use contract::{LegId, MAX_LEGS};

use crate::boundary::{
    CallRequest, ClientId, Features, Invitation, LinkId, Media, Notice, Party, ToControlling, ToParticipating, Topic,
    WatchId,
};
use crate::collections::Slots;
use crate::config::MutualAid;
use crate::context::Context;
use crate::refusal::Refusal;

/// The other end of a leg within the box. These are numbered in pairs, above the fast path's own.
pub(crate) fn twin(leg: LegId) -> Option<LegId> {
    (leg.0 >= MAX_LEGS).then_some(LegId(leg.0 ^ 1))
}

pub(crate) struct Hairpins {
    ends: BTreeMap<LinkId, End>,
    /// The link whose far roster each watch follows.
    watches: BTreeMap<WatchId, LinkId>,
    pairs: Slots,
}

struct End {
    other: LinkId,
    /// What this end's function is told of the other's media.
    media: Media,
    /// The other function's session, once it is known.
    far_session: Option<String>,
    /// It invited, and has no answer yet.
    waits: bool,
}

impl Hairpins {
    pub(crate) fn new() -> Self {
        Self { ends: BTreeMap::new(), watches: BTreeMap::new(), pairs: Slots::new(MAX_LEGS) }
    }

    /// Returns the message if it is for someone else.
    pub(crate) fn intercept(&mut self, cx: &mut Context, message: ToParticipating) -> Option<ToParticipating> {
        match message {
            ToParticipating::Invite(link, invitation)
                if invitation.to_group && cx.directory.peer_of(&invitation.user).is_none() =>
            {
                self.invite(cx, link, *invitation);
            }
            ToParticipating::Notify(watch, notice) if self.watches.contains_key(&watch) => {
                if let Notice::Conference(_, roster) = *notice {
                    cx.mail.tell_controlling(ToControlling::FarRoster(self.watches[&watch], roster.users));
                }
            }
            ToParticipating::EndWatch(watch, _) if self.watches.remove(&watch).is_some() => {}
            message => match message.link().filter(|link| self.ends.contains_key(link)) {
                Some(link) => self.turn_round(cx, link, message),
                None => return Some(message),
            },
        }
        None
    }

    fn invite(&mut self, cx: &mut Context, link: LinkId, invitation: Invitation) {
        let Some(pair) = self.pairs.take(cx.now) else {
            return cx.mail.tell_controlling(ToControlling::Refused(
                link,
                Refusal::congested("10.1.1.5.2.2", "too many groups are patched"),
            ));
        };
        let media = |side, mixer| Media {
            leg: LegId(MAX_LEGS + 2 * pair + side),
            voice: invitation.voice.clone(),
            voice_ssrc: None,
            floor: invitation.floor,
            compatibility: floor::Profile::Standard,
            position: None,
            mixer,
        };
        let (other, called) = (LinkId(cx.ids.serial()), media(1, Some(invitation.mixer)));
        self.ends.insert(link, End { other, media: media(0, None), far_session: None, waits: true });
        self.ends
            .insert(other, End { other: link, media: called.clone(), far_session: invitation.focus, waits: false });
        let McpttInfo { calling_user_id, .. } = &invitation.content.info;
        let user = calling_user_id.clone().unwrap_or_default();
        let request = CallRequest {
            party: Party { label: user.clone(), user, client: ClientId(cx.ids.serial()), group: invitation.user },
            session: None,
            features: Features { mcptt: true, icsi: true },
            focus: Some(MutualAid::Untrusted),
            answer_mode: invitation.commencement.asked,
            content: invitation.content,
            media: called,
        };
        cx.mail.tell_controlling(ToControlling::Call(other, Box::new(request)));
    }

    fn turn_round(&mut self, cx: &mut Context, link: LinkId, message: ToParticipating) {
        let Some((to, far_session)) = self.ends.get(&link).map(|end| (end.other, end.far_session.clone())) else {
            return;
        };
        let Some(other) = self.ends.get_mut(&to) else { return };
        let turned = match message {
            ToParticipating::Progress { progress, .. } => ToControlling::Progress(to, progress, None),
            ToParticipating::Accept(_, acceptance) => {
                if std::mem::take(&mut other.waits) {
                    other.media =
                        Media { voice: acceptance.voice, mixer: Some(acceptance.mixer), ..other.media.clone() };
                    other.far_session = Some(acceptance.session);
                    cx.mail.tell_controlling(ToControlling::Answered(to, Box::new(other.media.clone())));
                }
                ToControlling::Confirmed(link)
            }
            ToParticipating::Refuse(_, refusal) if other.waits => {
                return self.end(cx, link, ToControlling::Refused(to, refusal));
            }
            ToParticipating::Release(..) if other.waits => {
                return self.end(
                    cx,
                    link,
                    ToControlling::Refused(to, Refusal::new(480, "10.1.1.5.2.2", "the call has ended")),
                );
            }
            ToParticipating::Release(..) => {
                return self.end(cx, link, ToControlling::Left { link: to, deliberate: true, reason: None });
            }
            ToParticipating::Reinvite(_, content) => {
                ToControlling::Update(to, Box::new((*content, other.media.clone())))
            }
            ToParticipating::Claim(_, claim) => ToControlling::Claim(to, Box::new(claim.1)),
            ToParticipating::WatchFar(_, user) => {
                let watch = WatchId(cx.ids.serial());
                self.watches.insert(watch, link);
                ToControlling::Watch {
                    watch,
                    user,
                    topic: Topic::Conference { session: far_session.unwrap_or_default() },
                }
            }
            // The rest only matter to a handset.
            _ => return,
        };
        cx.mail.tell_controlling(turned);
    }

    fn end(&mut self, cx: &mut Context, link: LinkId, last_word: ToControlling) {
        let Some(end) = self.ends.remove(&link) else { return };
        self.ends.remove(&end.other);
        self.pairs.free(cx.now, (end.media.leg.0 - MAX_LEGS) / 2);
        for (watch, _) in self.watches.extract_if(.., |_, watcher| [link, end.other].contains(watcher)) {
            cx.mail.tell_controlling(ToControlling::Unwatch(watch));
        }
        cx.mail.tell_controlling(last_word);
    }
}
