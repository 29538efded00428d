//! The groups that a console wants to hear, and whether it does. The core's word counts, and not the handset's.

use std::time::{Duration, Instant};

use handset::{Call, Handset, Refusal};
use mcptt::ConsoleGroup;
use tokio::sync::watch;

use super::{
    calls::Calls,
    causes,
    messages::{Group, GroupState},
};

/// How long a group may take to join, and how often one that has failed is asked for again.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Groups {
    wanted: Vec<Wanted>,
    /// Sending the names has the core asked about them.
    question: watch::Sender<Vec<String>>,
    /// What the handset last asked for, and when.
    published: (Vec<String>, Instant),
}

struct Wanted {
    name: String,
    since: Instant,
    standing: Option<ConsoleGroup>,
    has_been_heard: bool,
    /// When the core first told of its present trouble. It tells of some in every call that is being set up.
    troubled_since: Option<Instant>,
    chat: Chat,
}

/// Another agency's chat group invites nobody. So the console joins each of its groups, until it is told that there is no need.
#[derive(Default)]
struct Chat {
    is_prearranged: bool,
    tried: Option<Instant>,
    refusal: Option<String>,
}

impl Groups {
    pub(super) fn new(question: watch::Sender<Vec<String>>) -> Self {
        Self { wanted: Vec::new(), question, published: (Vec::new(), Instant::now()) }
    }

    pub(super) fn choose(&mut self, now: Instant, names: Vec<String>) {
        let mut old = std::mem::take(&mut self.wanted);
        let keep_or_make = |name: &String| match old.iter().position(|it| it.name == *name) {
            Some(at) => old.swap_remove(at),
            None => Wanted {
                name: name.clone(),
                since: now,
                standing: None,
                has_been_heard: false,
                troubled_since: None,
                chat: Chat::default(),
            },
        };
        self.wanted = names.iter().map(keep_or_make).collect();
        self.question.send_replace(names);
    }

    pub(super) fn check_again(&self) {
        self.question.send_modify(|_| {});
    }

    pub(super) fn take_standings(&mut self, now: Instant, standings: Vec<(String, ConsoleGroup)>) {
        for (name, standing) in standings {
            if let Some(wanted) = self.wanted.iter_mut().find(|it| it.name == name) {
                wanted.has_been_heard |= standing.is_affiliated;
                wanted.troubled_since = standing.trouble.as_ref().map(|_| wanted.troubled_since.unwrap_or(now));
                wanted.standing = Some(standing);
            }
        }
    }

    /// Those that nothing bars.
    pub(super) fn open(&self) -> impl Iterator<Item = &ConsoleGroup> {
        self.wanted.iter().filter_map(|it| it.standing.as_ref()).filter(|it| it.bar.is_none())
    }

    /// A group's key comes first, so that no call finds the handset without it.
    pub(super) fn affiliate(&mut self, now: Instant, handset: &mut Handset) {
        let ready: Vec<_> = self.open().filter(|it| !lacks_key(now, handset, it)).collect();
        let is_overdue = ready.iter().any(|it| !it.is_affiliated) && now >= self.published.1 + PATIENCE;
        let ids: Vec<_> = ready.iter().map(|it| it.id.clone()).collect();
        if ids != self.published.0 || is_overdue {
            handset.affiliate(now, &ids);
            self.published = (ids, now);
        }
    }

    /// The groups whose calls must be joined now.
    pub(super) fn chats_to_join(&mut self, now: Instant, calls: &Calls) -> Vec<String> {
        let mut ids = Vec::new();
        for wanted in &mut self.wanted {
            let is_due = wanted.chat.tried.is_none_or(|tried| now >= tried + PATIENCE);
            if let Some(id) = wanted.chat_to_join().filter(|id| is_due && calls.of_group(id).is_none()) {
                ids.push(id.to_owned());
                wanted.chat.tried = Some(now);
            }
        }
        ids
    }

    /// Returns whether the refusal says only that the group must be called in the other way.
    pub(super) fn call_refused(&mut self, id: &str, refusal: &Refusal) -> bool {
        let Some(wanted) = self.wanted.iter_mut().find(|it| it.chat_to_join() == Some(id)) else { return false };
        // TS 24.379 6.3.5.2.
        wanted.chat.is_prearranged = refusal.warning.as_ref().is_some_and(|text| text.starts_with("117 "));
        wanted.chat.refusal = Some(format!("the console cannot join its call: {}", causes::of_refusal(refusal)));
        wanted.chat.is_prearranged
    }

    /// The group's ID and how to call it, or `None` if that is not yet known.
    pub(super) fn to_call(&self, now: Instant, handset: &Handset, name: &str) -> Result<Option<(&str, Call)>, String> {
        let is_it = |it: &&Wanted| it.name == name || it.standing.as_ref().is_some_and(|it| it.id == name);
        let wanted = self.wanted.iter().find(is_it).ok_or("the console does not listen to that group")?;
        match wanted.standing.as_ref().filter(|it| it.is_affiliated && it.bar.is_none()) {
            Some(group) if !lacks_key(now, handset, group) => {
                let is_chat = group.is_chat || wanted.chat_to_join().is_some();
                Ok(Some((&group.id, if is_chat { Call::chat(&group.id) } else { Call::prearranged(&group.id) })))
            }
            _ => wanted.describe(now, handset, false).cause.map_or(Ok(None), Err),
        }
    }

    pub(super) fn describe(&self, now: Instant, handset: &Handset, calls: &Calls) -> Vec<Group> {
        let is_in_chat = |wanted: &Wanted| wanted.chat_to_join().is_some_and(|id| calls.is_connected_to(id));
        self.wanted.iter().map(|it| it.describe(now, handset, is_in_chat(it))).collect()
    }
}

impl Wanted {
    fn chat_to_join(&self) -> Option<&str> {
        let group = self.standing.as_ref().filter(|it| it.is_another_agencys && it.is_affiliated && it.bar.is_none());
        group.filter(|_| !self.chat.is_prearranged).map(|it| it.id.as_str())
    }

    fn describe(&self, now: Instant, handset: &Handset, is_in_chat: bool) -> Group {
        let unless_joining = |cause: &str| match self.has_been_heard || now >= self.since + PATIENCE {
            true => (GroupState::Failed, Some(cause.to_owned())),
            false => (GroupState::Joining, None),
        };
        let is_troubled = self.troubled_since.is_some_and(|since| now >= since + Duration::from_millis(500));
        let (state, cause) = match &self.standing {
            None => unless_joining("the gateway does not answer"),
            Some(it) if it.bar.is_some() => (GroupState::Failed, it.bar.clone()),
            Some(it) if lacks_key(now, handset, it) => unless_joining("the console has not been given the group's key"),
            Some(it) if !it.is_affiliated => {
                unless_joining(it.trouble.as_deref().unwrap_or("the group's server has not let the console in"))
            }
            Some(_) if self.chat_to_join().is_some() && !is_in_chat => match &self.chat.refusal {
                None if now < self.since + PATIENCE => (GroupState::Joining, None),
                None => (GroupState::Failed, Some("the console is not in the group's call".to_owned())),
                refusal => (GroupState::Failed, refusal.clone()),
            },
            Some(it) if is_troubled => (GroupState::Failed, it.trouble.clone()),
            Some(_) => (GroupState::Listening, None),
        };
        Group { id: self.name.clone(), state, cause }
    }
}

fn lacks_key(now: Instant, handset: &Handset, group: &ConsoleGroup) -> bool {
    group.needs_key && handset.group_key(now, &group.id).is_none()
}
