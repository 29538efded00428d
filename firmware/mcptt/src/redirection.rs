//! The transfer and forwarding of private calls (11.1.8, 11.1.9): what every role needs.
//!
//! No server redirects a call. It sends a MESSAGE that asks a handset to place another, and knows that call when it
//! comes.
//!
//! | Step | In |
//! |---|---|
//! | The called user's settings forward a call | `participating/procedures/forwarding.rs` |
//! | The MESSAGE is passed on, and an alias in it resolved | `controlling/private/redirection.rs` |
//! | It is delivered, and the new call admitted | `participating/calls/redirection.rs` |

use bodies::info::RequestType;
use bodies::redirection::{Forwarding, Redirection};
use bodies::{McpttInfo, Parts};
use sip::{Request, Response};

use crate::config::MAX_FORWARDINGS;
use crate::context::Context;
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::{Refusal, require};
use crate::status::EventKind;
use crate::warning::Warning;

/// RFC 3891 sets no limit, and no dialog needs more.
const LONGEST_REPLACES: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    Transfer,
    Forwarding,
}

impl Way {
    /// What a MESSAGE asks for. A response asks for nothing.
    pub(crate) fn asked_by(info: &McpttInfo) -> Option<Self> {
        match info.request_type? {
            RequestType::TransferPrivateCall => Some(Self::Transfer),
            RequestType::ForwardPrivateCall => Some(Self::Forwarding),
            _ => None,
        }
    }

    pub(crate) fn participle(self) -> &'static str {
        if self == Self::Transfer { "transferred" } else { "forwarded" }
    }

    fn event(self) -> EventKind {
        if self == Self::Transfer { EventKind::CallTransferred } else { EventKind::CallForwarded }
    }

    pub(crate) fn refusal(self, clause: &'static str, cause: impl Into<String>) -> Refusal {
        let warning = if self == Self::Transfer { Warning::NO_TRANSFER } else { Warning::NO_FORWARDING };
        Refusal::new(403, clause, cause).warning(warning)
    }

    /// The user or alias that a request sends the call to. The clauses put that of a forwarding in three places.
    pub(crate) fn target(self, info: &McpttInfo) -> Option<Id> {
        let asked = info.redirection.as_ref().map(|it| &it.forwarding).filter(|_| self == Self::Forwarding);
        let named = asked.and_then(|it| it.target.as_ref().or(it.original_target.as_ref()));
        named.or(info.called_party_id.as_ref()).map(Id::new)
    }
}

/// The forwardings that a call has been through.
pub(crate) fn earlier(info: &McpttInfo) -> &[Forwarding] {
    info.redirection.as_ref().map_or(&[], |it| &it.earlier)
}

pub(crate) fn is_announced(info: &McpttInfo) -> bool {
    info.redirection.as_ref().is_some_and(|it| it.transfer_announced == Some(true))
}

/// The dialog that a transferred call is to replace. Between the roles it stands for the Replaces header field too.
pub(crate) fn replaces(info: &McpttInfo) -> Option<&str> {
    info.redirection.as_ref()?.replaces.as_deref().filter(|value| is_fit_for_header(value))
}

fn is_fit_for_header(value: &str) -> bool {
    value.len() <= LONGEST_REPLACES && value.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

/// Takes the Replaces of a transferred call's INVITE into `info`.
pub(crate) fn read_replaces(request: &Request, info: &mut McpttInfo) {
    if info.call_transfer_ind == Some(true) {
        info.redirection.get_or_insert_default().replaces = request.header("Replaces").map(str::to_owned);
    }
}

/// 6.2.3.1.1 step 7a: how a handset that answers an announcing call names its dialog.
pub(crate) fn dialog_named_in(response: &Response) -> Option<String> {
    if !response.is_success() || memchr::memmem::find(response.body(), b"replaces-header-value").is_none() {
        return None;
    }
    let info: McpttInfo = Parts::parse(response.content_type(), response.body()).ok()?.get().ok()??;
    replaces(&info).map(str::to_owned)
}

pub(crate) fn with(change: impl FnOnce(&mut Redirection)) -> Option<Box<Redirection>> {
    let mut redirection = Redirection::default();
    change(&mut redirection);
    Some(Box::new(redirection))
}

/// No call goes back to its caller or to a user who has forwarded it, nor on for ever.
pub(crate) fn require_no_loop(
    earlier: &[Forwarding],
    [caller, by, target]: [&Id; 3],
    clause: &'static str,
) -> Result<(), Refusal> {
    let refusal = |cause: String| Refusal::new(403, clause, cause).warning(Warning::TOO_MANY_FORWARDINGS);
    require(earlier.len() < MAX_FORWARDINGS, || {
        refusal(format!("the call has been forwarded {MAX_FORWARDINGS} times"))
    })?;
    let has_forwarded = earlier.iter().filter_map(|it| it.by.as_deref()).any(|it| target.is_named_by(it));
    require(!has_forwarded && target != caller && target != by, || {
        refusal(format!("{by} forwards the call to {target}, where it has been already")).setting("user.forward_to")
    })
}

impl Context<'_> {
    pub(crate) fn record_redirection(&mut self, way: Way, [user, by, target]: [&Id; 3]) {
        let text = format!("the call of {user} is {} by {by} to {target}", way.participle());
        self.record_about(Level::Info, way.event(), user, None, text);
    }

    /// `user` believes that a call is on its way, and so does `by`. Both find this in `talkgate why`.
    pub(crate) fn report_failed_redirection(&mut self, way: Way, [user, by]: [&Id; 2], cause: &str) {
        let text = format!("the call of {user} that {by} {} has come to nothing: {cause}", way.participle());
        let why = Refusal::new(0, if way == Way::Transfer { "11.1.8.2.2" } else { "11.1.9.2.2" }, text.clone());
        [user, by].into_iter().for_each(|it| self.journal.floor_trouble(self.now, it.as_str(), "call", &why));
        self.record_about(Level::Warn, way.event(), user, None, text);
    }
}
