//! The messages about functional aliases that concern peers or groups.

use bodies::McpttInfo;

use super::{ExchangeId, ToControlling};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::warning::Warning;

/// What is asked about aliases, besides activating and deactivating them.
#[derive(Debug)]
pub(crate) enum AliasRequest {
    /// A short message is to an alias, and its sender waits to be told of a holder.
    ShortMessage {
        tx: sip::TransactionId,
        sender: Id,
        alias: Id,
    },
    Bind(ExchangeId, AliasBinding),
    /// A peer has said who holds its alias, which `request` has waited for.
    Resolved {
        alias: Id,
        holders: Result<Vec<Id>, Refusal>,
        request: Box<ToControlling>,
    },
    /// A peer has subscribed.
    Watched(sip::SubscriptionId, AliasTopic),
    /// A peer has refused its alias, or taken it back, which another vehicle may be watching.
    Changed {
        user: Id,
        alias: Id,
    },
}

impl From<AliasRequest> for ToControlling {
    fn from(request: AliasRequest) -> Self {
        Self::Alias(Box::new(request))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum AliasTopic {
    Holders { alias: Id, only: Option<Id> },
    OfUser(Id),
}

/// A request to bind an alias to groups, or to undo that (9A.4).
#[derive(Clone, Debug)]
pub(crate) struct AliasBinding {
    pub(crate) user: Id,
    pub(crate) alias: Id,
    pub(crate) groups: Vec<Id>,
    pub(crate) binds: bool,
}

impl AliasBinding {
    /// 9A.4.2.2.2 step 4.
    pub(crate) fn read(user: Id, info: &McpttInfo, groups: Vec<Id>) -> Result<Self, Refusal> {
        const LONGEST_ID: usize = 256;
        let named = info.binding_ind.and_then(|binds| {
            let alias = if binds { &info.binding_fa_uri } else { &info.unbinding_fa_uri };
            Some((binds, Id::new(alias.as_ref()?)))
        });
        let fits = |id: &Id| id.as_str().len() <= LONGEST_ID;
        match named {
            Some((binds, alias)) if !groups.is_empty() && fits(&alias) && groups.iter().all(fits) => {
                Ok(Self { user, alias, groups, binds })
            }
            _ => Err(Refusal::new(
                403,
                "9A.4.2.2.2",
                "the MESSAGE must say whether it binds, which alias, and which groups",
            )
            .warning(Warning::NO_BINDING_TARGET)),
        }
    }
}
