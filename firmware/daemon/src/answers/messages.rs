//! Short messages: the operator's own, the list of all, and what `why` says of them.

use control::{Error, ErrorCode};
use mcptt::messages::{Draft, Message};

use super::Responder;
use crate::requests::{Answer, Turns};

impl Responder<'_> {
    /// It is answered once it is stored, as a handset's is. The words are in the core's own entry of the record.
    pub(super) fn send_message(&mut self, mut draft: Draft) -> Result<Answer, Error> {
        let action = format!("send {}", draft.to);
        draft.to = self.user_or_group(&draft.to)?;
        let id = self.core.send_message(self.now, &draft).map_err(|cause| ErrorCode::MessageRefused.because(cause))?;
        let message = self.message(&id)?;
        let answer = self.on_record(action, message);
        Ok(self.once_stored(answer, Vec::new()))
    }

    pub(super) fn message(&self, id: &str) -> Result<Message, Error> {
        let unknown = || format!("no message has the ID {id}; `talkgate messages` lists them");
        self.core.message(self.now, id).ok_or_else(|| ErrorCode::UnknownMessage.because(unknown()))
    }

    pub(super) fn findings_of_messages(&self, user: &str) -> Option<String> {
        let waiting = self.core.messages_waiting(self.now, Some(user));
        let note = if self.core.lacks_messaging(self.now, user) { ", whose handset has no messaging" } else { "" };
        let count = if waiting == 1 { "1 message waits".to_owned() } else { format!("{waiting} messages wait") };
        (waiting > 0).then(|| format!("{count} for the user{note}; see `talkgate messages`"))
    }
}

pub(super) fn list(turns: &Turns) -> Result<Answer, Error> {
    let (mut all, mut next) = (Vec::new(), Some(0));
    while let Some(first) = next {
        let (slice, rest) = turns.take(move |it| it.core.messages_from(it.now, first))?;
        all.extend(slice);
        next = rest;
    }
    // Another vehicle's may have come late.
    all.sort_by_key(|message: &Message| std::cmp::Reverse(message.age_s));
    Ok(Answer::of(all))
}
