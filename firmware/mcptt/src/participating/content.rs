//! What a handset's request passes on to the controlling function, whether it is a call or a MESSAGE.

use bodies::{McpttInfo, Parts};
use sip::Request;

use super::clients::{Clients, Sender};
use super::presence::Aliases;
use crate::boundary::Content;
use crate::context::Context;
use crate::headers;
use crate::id::Id;
use crate::refusal::Refusal;

/// 6.3.2.1.3 and 6.3.2.1.9. A functional alias that is not active is dropped.
pub(super) fn read_content(
    cx: &mut Context,
    clients: &mut Clients,
    aliases: &Aliases,
    sender: Sender,
    request: &Request,
    parts: &Parts,
) -> Result<Content, Refusal> {
    let info = headers::info(parts)?;
    let alias = info.functional_alias_uri.as_deref();
    let info = McpttInfo {
        calling_user_id: Some(sender.user.id.clone()),
        access_token: None,
        functional_alias_uri: alias
            .and_then(|alias| aliases.active(cx.directory, sender.index, &Id::new(alias)).map(Id::to_string)),
        ..info
    };
    let location = clients.location_for_request(cx, sender, parts)?;
    Ok(Content { info, location, resource_priority: headers::resource_priority(request), ..Content::default() })
}
