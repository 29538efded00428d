//! What the operator can do: start a roll call, put its question again, and end it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::view::name;
use super::{DURATION, Entry, MAX_RUNNING, Purpose, Question, Roll, RollCallCx, Round};
use crate::announcement::Announcement;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::messages::{Draft, Saying};
use crate::status::{Event, EventKind};
use crate::storage::Key;

const WRITTEN: &str = "Roll call. Reply to this, or press your talk button, to answer.";
/// "Roll call. Roll call. Press your talk button to answer.", by `espeak-ng -v en-us -s 150`, in AMR-WB at 12.65 kbit/s.
const SPOKEN: &[u8] = include_bytes!("../../sounds/roll-call.awb");
const FILE_HEADER: usize = "#!AMR-WB\n".len();
const FRAME: usize = 33;
const MAX_FAULTS: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// Starts one, unless the group has one running.
    #[default]
    Start,
    /// Ends the one that is running, if any, and starts another.
    New,
    /// Puts the question again, and keeps the answers.
    Repeat,
    End,
    /// Only finds the group's latest.
    Show,
}

/// What to do about a group's roll call. See [`Core::order_roll_call`](crate::Core::order_roll_call).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Order {
    /// The ID of a group or a patch.
    pub group: String,
    #[serde(default)]
    pub action: Action,
    /// The question is not spoken.
    #[serde(default)]
    pub silent: bool,
}

impl Order {
    pub fn new(group: &str, action: Action) -> Self {
        Self { group: group.to_owned(), action, silent: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The roll call that the order was about.
    pub id: String,
    /// False if it was only found.
    pub changed: bool,
}

impl RollCallCx<'_, '_> {
    pub(crate) fn obey(&mut self, order: &Order) -> Result<Receipt, String> {
        let (now, directory, named) = (self.cx.now, self.cx.directory, Id::new(&order.group));
        let group = directory.group_id(&named).unwrap_or(named);
        let latest = self.state.latest_of(now, &group).map(|(id, roll)| (id, roll.is_running(now)));
        let (id, changed) = match (order.action, latest) {
            (Action::Start, Some((id, true))) | (Action::Show, Some((id, _))) | (Action::End, Some((id, false))) => {
                (id, false)
            }
            (Action::Start | Action::New, _) => (self.start(&group, order.silent)?, true),
            (Action::Repeat, Some((id, true))) => {
                self.ask(id, order.silent);
                (id, true)
            }
            (Action::End, Some((id, true))) => {
                self.end_running(&group);
                (id, true)
            }
            (Action::Repeat, Some((_, false))) => return Err(format!("the roll call of {group} is over")),
            (_, None) => return Err(format!("no roll call of {group} is kept")),
        };
        Ok(Receipt { id: name(id), changed })
    }

    fn start(&mut self, group: &Id, is_silent: bool) -> Result<u64, String> {
        let (now, directory) = (self.cx.now, self.cx.directory);
        if let Some(peer) = directory.peer_of(group) {
            return Err(format!("{} runs {group}, and only it knows the members", directory.peer(peer).domain));
        }
        let date = self.unix_time();
        let roll = Roll { members: self.members_of(group)?, ..Roll::new(now, group.clone(), date, now) };
        let others = self.state.all.values().filter(|it| it.is_running(now) && it.group != *group).count();
        let id = self.cx.ids.seed().iter().take(8).fold(0, |id, &octet| id << 8 | u64::from(octet));
        if others >= MAX_RUNNING {
            return Err(format!("{MAX_RUNNING} roll calls are running already; --end ends one"));
        }
        self.end_running(group);
        if !self.state.insert(id, roll) {
            return Err("too many roll calls are still open; try again".into());
        }
        self.record(Level::Info, id, "has started");
        self.ask(id, is_silent);
        Ok(id)
    }

    pub(super) fn members_of(&self, group: &Id) -> Result<BTreeMap<Id, Entry>, String> {
        let audience = self.controlling.audience_of_messages(self.cx.directory, group).map_err(|why| why.cause)?;
        let (viewer, mut members) = (self.viewer(), BTreeMap::new());
        for member in audience {
            let was_in = viewer.is_affiliated(member.id, member.group);
            // In a patch, a user may be a member of several groups and in one.
            if was_in || !members.contains_key(member.id) {
                members.insert(member.id.clone(), Entry::new(member.group.clone(), was_in));
            }
        }
        Ok(members)
    }

    /// Two vehicles that were apart may each have started one.
    fn end_running(&mut self, group: &Id) {
        let now = self.cx.now;
        for id in self.state.open() {
            if let Some(roll) = self.state.all.get_mut(&id).filter(|it| it.group == *group && it.is_running(now)) {
                roll.ends = now;
                self.stop_sound(id);
                self.share_head(id);
            }
        }
    }

    fn ask(&mut self, id: u64, is_silent: bool) {
        self.stop_sound(id);
        let (now, directory) = (self.cx.now, self.cx.directory);
        let Some((group, ends)) = self.state.all.get(&id).map(|it| (it.group.clone(), it.ends)) else { return };
        let far = self.controlling.far_parts(directory, &group);
        let mut faults: Vec<_> =
            far.iter().map(|it| format!("{it} is a peer's, so its members are not listed")).collect();
        let mut draft = Draft::new(group.as_str(), Saying::Text(WRITTEN.into()));
        draft.lifetime_s = Some(ends.saturating_duration_since(now).min(DURATION).as_secs());
        let message = self.messages_cx().send_own(&draft).map(|id| id.to_string());
        let cause = |why: &String| why.split("; --").next().unwrap_or_default().to_owned();
        faults.extend(message.as_ref().err().map(|why| format!("no message was sent: {}", cause(why))));
        let sound = (!is_silent).then(|| {
            let frames = SPOKEN[FILE_HEADER..].chunks(FRAME).map(<[u8]>::to_vec).collect();
            self.controlling.announce(self.cx, Announcement::new("roll call".into(), vec![group.to_string()], frames))
        });
        match &sound {
            Some(Ok(_)) => {}
            Some(Err(why)) => faults.push(format!("the question was not spoken: {why}")),
            None => faults.push("the question was not spoken, so a handset with no messaging has not had it".into()),
        }
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        roll.sound = sound.and_then(Result::ok);
        let edition = roll.question.edition.saturating_add(1);
        roll.question = Question { edition, message: message.ok(), faults, is_playing: roll.sound.is_some() };
        roll.round = Round::new(now, Purpose::Locating);
        self.share_head(id);
    }

    pub(super) fn stop_sound(&mut self, id: u64) {
        if let Some(sound) = self.state.all.get(&id).and_then(|roll| roll.sound) {
            self.controlling.stop_announcement(self.cx, Some(sound), "the operator went on");
            self.take_outcomes(id);
        }
    }

    /// Notes who was not played the question, once it is over.
    pub(super) fn take_outcomes(&mut self, id: u64) {
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        let Some(outcomes) = roll.sound.and_then(|sound| self.controlling.take_outcomes(sound)) else { return };
        (roll.sound, roll.question.is_playing) = (None, false);
        roll.question.edition = roll.question.edition.saturating_add(1);
        for outcome in outcomes {
            let fault = outcome.fault.map(|why| format!("{} was not played the question: {why}", outcome.group));
            roll.question.faults.extend(fault.as_deref().map(shortened));
            let missed = outcome.missed.into_iter().filter(|it| it.affiliated).map(|it| (it.user, Some(it.cause)));
            for (user, cause) in missed.chain(outcome.reached.into_iter().map(|user| (user, None))) {
                let user = Id::new(user);
                if let Some(entry) = roll.members.get_mut(&user).filter(|entry| entry.unheard != cause) {
                    entry.unheard = cause;
                    self.state.changed.push(Key::RollMember(id, user.to_canonical()));
                }
            }
        }
        roll.question.faults.truncate(MAX_FAULTS);
        self.share_head(id);
    }

    /// An entry of the record about the roll call as a whole.
    pub(super) fn record(&mut self, level: Level, id: u64, what: &str) {
        let Some(roll) = self.state.all.get(&id) else { return };
        let text = format!("the roll call of {} {what}", roll.group);
        let (group, detail) = (Some(shortened(roll.group.as_str())), Some(shortened(&text)));
        self.cx.journal.record(level, text, Event { group, detail, ..Event::new(EventKind::RollCall) });
    }
}

impl Entry {
    pub(super) fn new(group: Id, was_in: bool) -> Self {
        Self { group, was_in, is_pressing: false, reply: None, contact: None, unheard: None }
    }
}
