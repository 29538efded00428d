//! What the operator is told of messages. All text here may be a handset's, so escape it before showing it.

use std::fmt;
use std::time::{Duration, Instant, UNIX_EPOCH};

use bodies::mcdata::{Data, Payload, Uuid};
use serde::{Deserialize, Serialize};

use super::store::{Entry, Kept, Original, Stage};
use super::{Messages, ShortMessagesCx, is_operator, site_group, words_of};
use crate::controlling::Controlling;
use crate::directory::Directory;
use crate::fleet::Fleet;
use crate::id::Id;
use crate::participating::Participating;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// The Message ID, a UUID.
    pub id: String,
    pub conversation: String,
    pub in_reply_to: Option<String>,
    /// When the gateway accepted it, in UTC.
    pub time: String,
    pub age_s: u64,
    pub from: String,
    /// A user, a group or a patch.
    pub to: String,
    pub to_group: bool,
    #[serde(flatten)]
    pub content: Content,
    pub tally: Tally,
    pub recipients: Vec<Recipient>,
    /// Only where one message is asked for: the group's members who were not affiliated, and so were sent nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub not_affiliated: Vec<String>,
    /// Likewise: what answers it, oldest first. That is the rest of its conversation, and for the operator's own message
    /// also what its recipients have since written to the operator.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replies: Vec<Message>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Content {
    /// `None` if it has none that the gateway can read.
    pub text: Option<String>,
    /// The words of a status, or its number if the group has none for it.
    pub status: Option<String>,
    /// It is encrypted or signed from end to end.
    pub protected: bool,
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&self.status, &self.text) {
            (Some(status), Some(text)) => write!(f, "[{status}] {text}"),
            (Some(status), None) => write!(f, "[{status}]"),
            (None, Some(text)) => f.write_str(text),
            (None, None) => f.write_str(if self.protected { "(protected)" } else { "(data)" }),
        }
    }
}

/// How many recipients have come how far. Each is counted once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tally {
    pub read: usize,
    /// Received or delivered, and not known to be read.
    pub got: usize,
    /// Waiting here, or passed on to a peer that has not reported.
    pub waiting: usize,
    pub failed: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recipient {
    pub user: String,
    pub state: State,
    /// How long it has been in that state.
    pub age_s: u64,
    /// Why it waits, or has failed.
    pub cause: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum State {
    Waiting,
    /// A peer has taken it, and has not reported.
    PassedOn,
    /// A handset has taken it, and has not reported.
    Received,
    Delivered,
    Read,
    NoMessaging,
    Refused,
    Expired,
}

impl From<Stage> for State {
    fn from(stage: Stage) -> Self {
        match stage {
            Stage::Waiting => Self::Waiting,
            Stage::NoMessaging => Self::NoMessaging,
            Stage::Expired => Self::Expired,
            Stage::Refused => Self::Refused,
            Stage::PassedOn => Self::PassedOn,
            Stage::Received => Self::Received,
            Stage::Delivered => Self::Delivered,
            Stage::Read => Self::Read,
        }
    }
}

fn readable_payloads(original: &Original) -> Vec<Payload> {
    match Data::parse(&original.plain.as_ref().unwrap_or(&original.payload).0) {
        Ok(Data::Plain(payloads)) => payloads,
        _ => Vec::new(),
    }
}

pub(super) fn status_in(original: &Original) -> Option<u16> {
    readable_payloads(original).iter().find_map(Payload::as_status)
}

pub(super) fn content_of(directory: &Directory, original: &Original) -> Content {
    let protected = Data::parse(&original.payload.0) == Ok(Data::Protected);
    let payloads = readable_payloads(original);
    let texts: Vec<_> = payloads.iter().filter_map(Payload::as_text).collect();
    let words = |id: u16| {
        let known = words_of(site_group(directory, &original.target), id);
        known.filter(|_| directory.peer_of(&original.target).is_none()).map_or_else(|| id.to_string(), str::to_owned)
    };
    let status = payloads.iter().find_map(Payload::as_status).map(words);
    Content { text: (!texts.is_empty()).then(|| texts.join("\n")), status, protected }
}

/// A peer's group that has taken the message is left out once any of its members has reported.
fn recipients_of(kept: &Kept) -> impl Iterator<Item = (&Id, &Entry)> {
    let may_have_group = kept.original.is_to_group && kept.entries.len() > 1;
    kept.entries.iter().filter(move |(user, _)| !(may_have_group && **user == kept.original.target))
}

fn tally_of(kept: &Kept) -> Tally {
    let mut tally = Tally::default();
    for (_, entry) in recipients_of(kept) {
        *match entry.progress.stage {
            Stage::Read => &mut tally.read,
            Stage::Received | Stage::Delivered => &mut tally.got,
            Stage::Waiting | Stage::PassedOn => &mut tally.waiting,
            Stage::NoMessaging | Stage::Expired | Stage::Refused => &mut tally.failed,
        } += 1;
    }
    tally
}

/// A view that changes nothing.
pub(crate) struct Reader<'a> {
    pub(crate) now: Instant,
    pub(crate) directory: &'a Directory,
    pub(crate) fleet: &'a Fleet,
    pub(crate) participating: &'a Participating,
    pub(crate) controlling: &'a Controlling,
    pub(crate) state: &'a Messages,
}

impl ShortMessagesCx<'_, '_> {
    pub(crate) fn reader(&self) -> Reader<'_> {
        let Self { cx, participating, controlling, state, .. } = self;
        Reader { now: cx.now, directory: cx.directory, fleet: cx.fleet, participating, controlling, state }
    }
}

impl Reader<'_> {
    /// The user is signed on, and only with handsets that cannot show a message.
    pub(crate) fn lacks_messaging(&self, user: &Id) -> bool {
        let own = self.directory.find_user(user).into_iter().flat_map(|index| self.participating.messaging_of(index));
        let mut all = own.chain(self.fleet.far_radios(self.now, user).map(|it| it.has_messaging)).peekable();
        all.peek().is_some() && all.all(|has_messaging| !has_messaging)
    }

    pub(crate) fn waiting_for(&self, user: &Id) -> usize {
        self.state.store.waiting_for(user)
    }

    pub(crate) fn count_waiting(&self) -> usize {
        self.state.store.from(0).filter(|(_, kept)| kept.waiting > 0).count()
    }

    /// A few messages from `first` on, and where the next few start.
    pub(crate) fn slice(&self, first: u64) -> (Vec<Message>, Option<u64>) {
        const ENTRIES: usize = 256;
        let (mut messages, mut size) = (Vec::new(), 0);
        for (serial, kept) in self.state.store.from(first) {
            if size >= ENTRIES {
                return (messages, Some(serial));
            }
            size += 8 + kept.entries.len();
            messages.push(self.describe(kept));
        }
        (messages, None)
    }

    pub(crate) fn message(&self, id: Uuid) -> Option<Message> {
        const MOST_REPLIES: usize = crate::config::MAX_MEMBERS;
        let (serial, kept) = self.state.store.with_id(id).next()?;
        let Original { sender, target, is_to_group, .. } = &kept.original;
        let is_own = is_operator(self.directory, sender);
        let answers = |other: &Kept| {
            let is_to_operator = is_own && other.original.target == *sender && other.signalling.in_reply_to.is_none();
            other.signalling.conversation == kept.signalling.conversation
                || other.signalling.in_reply_to == Some(id)
                || (is_to_operator && kept.entries.contains_key(&other.original.sender))
        };
        let later = self.state.store.from(0).filter(|&(at, it)| (it.accepted, at) > (kept.accepted, serial));
        let replies = later.filter(|(_, other)| answers(other)).take(MOST_REPLIES);
        let audience =
            is_to_group.then(|| self.controlling.audience_of_messages(self.directory, target).ok()).flatten();
        let left_out = audience.into_iter().flatten().filter(|it| it.id != sender && !kept.entries.contains_key(it.id));
        Some(Message {
            not_affiliated: left_out.map(|member| member.id.to_string()).collect(),
            replies: replies.map(|(_, reply)| self.outline(reply)).collect(),
            ..self.describe(kept)
        })
    }

    pub(crate) fn latest(&self, skipped: usize, most: usize) -> Vec<Message> {
        let kept = self.state.store.from(0).rev().skip(skipped).take(most);
        kept.map(|(_, kept)| Message { tally: tally_of(kept), ..self.outline(kept) }).collect()
    }

    fn describe(&self, kept: &Kept) -> Message {
        let mut message = Message { tally: tally_of(kept), ..self.outline(kept) };
        for (user, Entry { progress, since }) in recipients_of(kept) {
            let waits = (progress.stage == Stage::Waiting).then(|| self.why_waiting(user, kept.group_for(user)));
            message.recipients.push(Recipient {
                user: user.to_string(),
                state: progress.stage.into(),
                age_s: self.now.saturating_duration_since(*since).as_secs(),
                cause: waits.or_else(|| progress.cause.clone()),
            });
        }
        message
    }

    /// Without its recipients.
    fn outline(&self, kept: &Kept) -> Message {
        /// The end of the year 9999, after which no date can be written.
        const LAST_DATE: u64 = 253_402_300_799;
        let Kept { original, signalling, accepted, .. } = kept;
        let date = UNIX_EPOCH + Duration::from_secs(original.date.min(LAST_DATE));
        Message {
            id: signalling.message.to_string(),
            conversation: signalling.conversation.to_string(),
            in_reply_to: signalling.in_reply_to.map(|id| id.to_string()),
            time: humantime::format_rfc3339_seconds(date).to_string(),
            age_s: self.now.saturating_duration_since(*accepted).as_secs(),
            from: original.sender.to_string(),
            to: original.target.to_string(),
            to_group: original.is_to_group,
            content: content_of(self.directory, original),
            tally: Tally::default(),
            recipients: Vec::new(),
            not_affiliated: Vec::new(),
            replies: Vec::new(),
        }
    }

    fn why_waiting(&self, user: &Id, group: Option<&Id>) -> String {
        let Some(index) = self.directory.find_user(user) else { return "the peer has not taken it".into() };
        let own: Vec<_> = self.participating.messaging_handsets(index).collect();
        let elsewhere = &self.fleet.users.elsewhere;
        if own.iter().any(|&client| self.participating.takes_messages_of(self.directory, client, group)) {
            "the handset has not answered".into()
        } else if !own.is_empty() {
            "the handset is not in the group now".into()
        } else if self.lacks_messaging(user) {
            "the handset that is signed on has no messaging".into()
        } else if let Some((slot, _)) = elsewhere.of(user).next() {
            format!("the handset at {} has not answered", self.fleet.name_of(slot))
        } else if let Some((vehicle, _)) = elsewhere.last_word_of(self.now, user).next() {
            format!("the user was last at {}, which is out of reach", vehicle.name)
        } else {
            "the user is not signed on".into()
        }
    }
}
