//! Transfer and forwarding at the controlling function: their MESSAGEs (11.1.8.4, 11.1.9.4), and the calls by which a
//! transfer is announced (11.1.8.2.3) and made.

use bodies::McpttInfo;
use bodies::redirection::Redirection;
use serde::{Deserialize, Serialize};

use crate::boundary::{ClientId, Content, Media, ToParticipating};
use crate::context::Context;
use crate::controlling::kind::Kind;
use crate::controlling::{CallCx, Controlling};
use crate::id::Id;
use crate::redirection::{self, Way, require_no_loop};
use crate::refusal::Refusal;
use crate::warning::Warning;

/// How a call came about, for the operator.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::controlling) struct Origin {
    pub(in crate::controlling) forwarded_by: Vec<String>,
    pub(in crate::controlling) transferred: bool,
}

#[derive(Default)]
pub(super) struct Redirected {
    pub(super) origin: Origin,
    /// What the caller's request said of it, which the invitation repeats.
    said: Option<Box<Redirection>>,
    pub(super) forwarded: bool,
    /// The target's name for its dialog, for the 200 to the INVITE that announces a transfer.
    pub(super) named: Option<String>,
    /// The same for a re-INVITE, while that is being answered.
    pub(super) named_anew: Option<String>,
    /// That re-INVITE, while it waits for the target's response.
    announcement: Option<Box<(ClientId, Media)>>,
}

impl Redirected {
    pub(super) fn of(info: &McpttInfo) -> Self {
        let forwarded_by = redirection::earlier(info).iter().filter_map(|it| it.by.as_deref());
        let origin = Origin {
            forwarded_by: forwarded_by.map(crate::journal::shortened).collect(),
            transferred: info.call_transfer_ind == Some(true),
        };
        let forwarded = info.call_forwarding_ind == Some(true);
        Self { origin, said: info.redirection.clone(), forwarded, ..Self::default() }
    }

    pub(super) fn restored(origin: Origin) -> Self {
        Self { forwarded: !origin.forwarded_by.is_empty(), origin, ..Self::default() }
    }

    /// 6.3.3.1.2 step 11.
    pub(super) fn describe(&self, info: &mut McpttInfo) {
        info.call_transfer_ind = self.origin.transferred.then_some(true);
        info.call_forwarding_ind = self.forwarded.then_some(true);
        info.redirection.clone_from(&self.said);
    }

    pub(super) fn announces_transfer(&self) -> bool {
        self.said.as_ref().is_some_and(|it| it.transfer_announced == Some(true))
    }
}

impl Origin {
    pub(super) fn is_direct(&self) -> bool {
        *self == Self::default()
    }

    /// What follows "private, to X" in the record.
    pub(in crate::controlling) fn in_words(&self) -> String {
        match &self.forwarded_by[..] {
            [] if self.transferred => ", transferred".to_owned(),
            [] => String::new(),
            users => format!(", forwarded by {}", users.join(" and ")),
        }
    }
}

impl Controlling {
    /// Step 8 of 11.1.8.4 and of 11.1.9.4: fills in the request that `user` gets, with one user to call.
    pub(super) fn direct_redirection(
        &self,
        cx: &mut Context,
        (way, user): (Way, &Id),
        asked: &McpttInfo,
        info: &mut McpttInfo,
    ) -> Result<(), Refusal> {
        let clause = if way == Way::Transfer { "11.1.8.4" } else { "11.1.9.4" };
        let no_one = |cause: String| Refusal::new(403, clause, cause).warning(Warning::NO_CALLED_PARTY);
        let by = Id::or_empty(asked.calling_user_id.as_ref());
        let named = way.target(asked).ok_or_else(|| no_one("the request names no target".into()))?;
        let is_alias = asked.call_to_functional_alias_ind == Some(true);
        let target = match is_alias {
            true => {
                let is_new = |it: &Id| require_no_loop(redirection::earlier(asked), [user, &by, it], clause).is_ok();
                let holder = self.holders_of_alias(cx, &named).into_iter().find(is_new);
                holder.ok_or_else(|| no_one(format!("no one else holds {named}")))?
            }
            false if way == Way::Transfer && named == *user => {
                return Err(no_one("a user cannot be transferred to themselves".into()));
            }
            false => cx.directory.site_user_id(&named).unwrap_or(&named).clone(),
        };
        (info.called_party_id, info.call_to_functional_alias_ind) = (Some(target.to_string()), Some(false));
        let said = asked.redirection.as_ref().map(|it| &it.forwarding);
        info.redirection = redirection::with(|it| match way {
            Way::Transfer => it.replaces = redirection::replaces(asked).map(str::to_owned),
            Way::Forwarding => {
                let this = &mut it.forwarding;
                (this.reason, this.by_alias) = said.map(|it| (it.reason, it.by_alias.clone())).unwrap_or_default();
                (this.by, this.original_target) = (Some(by.to_string()), Some(named.to_string()));
                (this.target, this.target_is_alias) = (Some(target.to_string()), Some(is_alias));
            }
        });
        info.called_functional_alias_uri = (is_alias && way == Way::Transfer).then(|| named.to_string());
        // The record is otherwise made where the request is delivered.
        if cx.directory.peer_of(user).is_some() {
            cx.record_redirection(way, [user, &by, &target]);
        }
        Ok(())
    }
}

impl CallCx<'_, '_> {
    /// 11.1.8.2.3 step 3: a transfer is announced in a call that is up. Returns whether the re-INVITE is one of those,
    /// which only the other user's handset can answer.
    pub(in crate::controlling) fn passes_announcement(
        &mut self,
        client: ClientId,
        content: &Content,
        media: &Media,
    ) -> bool {
        let info = &content.info;
        if !redirection::is_announced(info) || info.emergency_ind.is_some() || info.imminentperil_ind.is_some() {
            return false;
        }
        let other = self.call.participants.iter().find(|(it, other)| **it != client && other.media.is_some());
        let (Some((_, other)), Some(own)) = (other, self.call.participants.get(&client)) else { return false };
        let (role_dialog, sender) = (other.role_dialog, self.member_id(own.member).to_string());
        let Kind::Private(private) = &mut self.state.kind else { return false };
        if private.ambient().is_some() || private.redirected.announcement.is_some() {
            return false;
        }
        private.redirected.announcement = Some(Box::new((client, media.clone())));
        let info = McpttInfo {
            session_type: Some(bodies::SessionType::Private),
            calling_user_id: Some(sender),
            redirection: redirection::with(|it| it.transfer_announced = Some(true)),
            ..McpttInfo::default()
        };
        self.tell(ToParticipating::Reinvite(role_dialog, Box::new(Content { info, ..Content::default() })));
        true
    }

    /// `client` has responded, perhaps with the name of its dialog.
    pub(in crate::controlling) fn dialog_named(&mut self, client: ClientId, named: Option<String>) {
        let Kind::Private(private) = &mut self.state.kind else { return };
        let redirected = &mut private.redirected;
        match redirected.announcement.take_if(|it| it.0 != client) {
            Some(announcement) => {
                redirected.named_anew = named;
                self.update(announcement.0, &Content::default(), announcement.1);
                if let Kind::Private(private) = &mut self.state.kind {
                    private.redirected.named_anew = None;
                }
            }
            None if self.call.setup.is_some() && redirected.announces_transfer() => redirected.named = named,
            None => {}
        }
    }
}
