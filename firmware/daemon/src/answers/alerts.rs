//! Calls for help: the all-clear, the alarm for a stuck button, and what `why` says of them.

use control::{Alarm, Error, terminal::word};
use mcptt::status::{Alert, AlertKind};

use super::Responder;
use crate::requests::Answer;

/// `talkgate alerts` lists the rest.
const STUCK_BUTTON_ALARMS: usize = 8;

impl Responder<'_> {
    /// A user or a group that has been removed can still be named while it has something to clear.
    pub(super) fn clear(&mut self, name: &str) -> Result<Vec<Alert>, Error> {
        let cleared = self.core.clear(self.now, &self.full_id(name));
        if cleared.is_empty() {
            self.user_or_group(name)?;
        }
        Ok(cleared)
    }

    /// A neighbour's user can be named while in need of help.
    pub(super) fn acknowledge(&mut self, user: &str) -> Result<Answer, Error> {
        let (id, by) = (self.full_id(user), self.event_log.login.clone());
        if self.core.alerts_where(self.now, Some(&id), None).is_empty() {
            self.user_or_group(user)?;
        }
        let acknowledged = self.core.acknowledge(self.now, &id, by.as_ref().map_or("the operator", |it| &it.login));
        let answer = self.on_record(format!("acknowledge {user}"), acknowledged);
        Ok(self.once_stored(answer, Vec::new()))
    }

    pub(super) fn stuck_button_alarms(&self) -> impl Iterator<Item = Alarm> + use<> {
        let stuck = self.core.alerts_where(self.now, None, Some(AlertKind::StuckButton));
        stuck.into_iter().take(STUCK_BUTTON_ALARMS).map(|alert| {
            let who = alert.name.as_ref().map_or(alert.user.clone(), |name| format!("{name} ({})", alert.user));
            let text = format!("the button of {who} may be stuck {}; someone may be lying on it", place(&alert));
            Alarm { kind: word(&alert.kind), text }
        })
    }

    pub(super) fn findings_of_alerts(&self, user: &str) -> impl Iterator<Item = String> + use<> {
        self.core.alerts_where(self.now, Some(user), None).into_iter().map(|alert| {
            let what = word(&alert.kind).replace('-', " ");
            let seen = alert.acknowledged.as_ref().map(|it| format!(", and {} has acknowledged it", it.by));
            format!("the user's {what} {} stands{}; see `talkgate alerts`", place(&alert), seen.unwrap_or_default())
        })
    }
}

fn place(alert: &Alert) -> String {
    let group = alert.group_name.as_ref().or(alert.group.as_ref());
    format!("in {}", group.map_or("a private call", String::as_str))
}
