//! The gateway's own messages. They always ask for both reports.

use std::time::Duration;

use bodies::mcdata::{Payload, Signalling, Uuid, Wanted};
use serde::{Deserialize, Serialize};

use super::accepting::Recipients;
use super::saved::Octets;
use super::store::Original;
use super::{LIFETIME, MAX_PAYLOAD, ShortMessagesCx, operator_id, site_group, statuses_of};
use crate::config::Service;
use crate::id::Id;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Saying {
    Text(String),
    /// One of the group's status values: its words, in any case, or its number.
    Status(String),
}

/// A message for [`Core::send_message`](crate::Core::send_message).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Draft {
    /// The ID of a user, a group or a patch.
    pub to: String,
    pub saying: Saying,
    /// Says that a peer's ID is that of a group, which cannot be told from here.
    #[serde(default)]
    pub is_to_group: bool,
    /// How long it waits for a recipient, if that is less than [`LIFETIME`].
    #[serde(default)]
    pub lifetime_s: Option<u64>,
    /// Lets it go unencrypted where protection is required.
    #[serde(default)]
    pub may_go_plain: bool,
    /// The ID of the user at a console who sends it. Without one it is the gateway's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
}

impl Draft {
    pub fn new(to: &str, saying: Saying) -> Self {
        Self { to: to.to_owned(), saying, is_to_group: false, lifetime_s: None, may_go_plain: false, from: None }
    }
}

impl ShortMessagesCx<'_, '_> {
    /// Returns the message's ID, or why it cannot be sent. A group where no one is affiliated is no reason.
    pub(crate) fn send_own(&mut self, draft: &Draft) -> Result<Uuid, String> {
        let (directory, named) = (self.cx.directory, Id::new(&draft.to));
        let sender = match &draft.from {
            Some(from) => directory.site_user_id(&Id::new(from)).ok_or(format!("there is no user {from}"))?.clone(),
            None => operator_id(directory),
        };
        let user = directory.site_user_id(&named);
        let is_far = directory.peer_of(&named).is_some();
        let is_to_group = user.is_none() && (draft.is_to_group || !is_far);
        let target = user.cloned().or_else(|| directory.group_id(&named)).unwrap_or(named);
        let recipients = match is_to_group && !is_far {
            true => self.affiliated_to(&target, &sender).map_err(|why| why.cause)?,
            false => Recipients::from([(target.clone(), None)]),
        };
        let peer = directory.peer_of(&target);
        peer.map_or(Ok(()), |peer| directory.require_service_with(peer, Service::Messages)).map_err(|why| why.cause)?;
        let words = payload_of(&draft.saying, &statuses_of(site_group(directory, &target)))?.to_message();
        let sealed = self.seal_own(&target, &words, draft.may_go_plain)?;
        let [conversation, id] = [(); 2].map(|()| self.new_uuid());
        let mut signalling = Signalling::new(self.unix_time(), conversation, id);
        signalling.wanted = Some(Wanted::DeliveryAndRead);
        let original = Original {
            client_id: Some(operator_id(directory).to_string()),
            sender,
            target,
            is_to_group,
            is_controlled_by_peer: is_to_group && is_far,
            signalling: Octets(signalling.to_bytes()),
            plain: sealed.is_some().then(|| Octets(words.clone())),
            payload: Octets(sealed.unwrap_or(words)),
            key: None,
            alias: None,
            called_alias: None,
            priority: None,
            date: signalling.date,
            lifetime_s: draft.lifetime_s.map_or(LIFETIME, Duration::from_secs).min(LIFETIME).as_secs().max(1),
        };
        self.keep(original, recipients).map(|_| id).map_err(|why| why.cause)
    }

    /// Where protection is required, the words go under the group's key (TS 33.180 8.4). A user, a patch and a peer's
    /// group have no such key here, and are sent nothing in clear unless the operator says so.
    fn seal_own(&mut self, target: &Id, words: &[u8], may_go_plain: bool) -> Result<Option<Vec<u8>>, String> {
        let (directory, config) = (self.cx.directory, &self.cx.directory.config);
        let mut groups = self.controlling.constituents_of(target).iter().chain([target]);
        let is_demanded = |id| site_group(directory, id).is_some_and(|group| config.requires_protection_in(group));
        if may_go_plain || !(config.requires_protection() || groups.any(is_demanded)) {
            return Ok(None);
        }
        let key = site_group(directory, target).and_then(|_| self.cx.group_key(target)).ok_or_else(|| {
            format!("protection is required, and the gateway has no key for {target}; --plain sends it unencrypted")
        })?;
        key.seal_message(words, self.unix_time()).map(Some).map_err(|error| error.to_string())
    }

    fn new_uuid(&mut self) -> Uuid {
        let random = self.cx.ids.seed();
        Uuid::from_random(std::array::from_fn(|at| random[at]))
    }
}

fn payload_of(saying: &Saying, statuses: &[(u16, &str)]) -> Result<Payload, String> {
    match saying {
        Saying::Text(text) if text.trim().is_empty() => Err("the message has no text".into()),
        Saying::Text(text) if text.len() > MAX_PAYLOAD => {
            Err(format!("the text has {} bytes, and a message may have {MAX_PAYLOAD}", text.len()))
        }
        Saying::Text(text) => Ok(Payload::text(text)),
        Saying::Status(typed) => {
            let plain = |words: &str| words.trim().to_lowercase().replace('-', " ");
            let numbered = || statuses.iter().copied();
            let found = numbered().find(|(_, words)| plain(words) == plain(typed));
            let found = found.or_else(|| numbered().find(|(id, _)| typed.trim().parse() == Ok(*id)));
            found.map(|(id, _)| Payload::status(id)).ok_or_else(|| {
                let known: Vec<_> = numbered().map(|(id, words)| format!("{id} {words}")).collect();
                format!("\"{typed}\" is not a status; there are: {}", known.join(", "))
            })
        }
    }
}
