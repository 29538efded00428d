//! What scenarios of chat groups, emergencies, alerts and location share.

use bodies::{Body, McpttInfo};
use mcptt::config::GroupKind;
use mcptt::status::{AbsenceReason, Urgency};
use sip::{Message, Method};

use super::draft::{Draft, body_of, flag, info_of, text, uri};
use super::{GROUP, Net, Outcome, Phone, Site};

/// The priority indications that a message holds, such as `emergency=true alert=false`.
pub fn indications<Start>(message: &Message<Start>) -> String {
    let McpttInfo { emergency_ind, alert_ind, imminentperil_ind, .. } = info_of(message);
    let all = [("emergency", emergency_ind), ("alert", alert_ind), ("peril", imminentperil_ind)];
    all.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?))).collect::<Vec<_>>().join(" ")
}

/// The part of a message from the gateway that has this type.
#[track_caller]
pub fn part_of<T: Body, Start>(message: &Message<Start>) -> T {
    body_of(message).unwrap_or_else(|| panic!("the message has no {}", T::CONTENT_TYPE))
}

impl Draft {
    /// Adds a location report for 45° north, 90° east.
    pub fn located(self) -> Self {
        self.located_at(45.0, 90.0)
    }

    /// Adds a location report from a place that is north and east (TS 23.032 6.1).
    pub fn located_at(self, latitude: f64, longitude: f64) -> Self {
        let [north, east] = [latitude / 90.0, longitude / 180.0].map(|part| (part * f64::from(1 << 23)) as u32);
        let report = format!(
            r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency">
            <CurrentLocation><CurrentCoordinate><longitude><threebytes>{east}</threebytes></longitude>
            <latitude><threebytes>{north}</threebytes></latitude></CurrentCoordinate></CurrentLocation>
            </Report></location-info>"#
        );
        self.part("application/vnd.3gpp.mcptt-location-info+xml", report)
    }

    /// Sets one Boolean of mcptt-info.
    pub fn flag(self, name: &str, value: bool) -> Self {
        self.info(flag(name, value))
    }
}

impl Site {
    /// Makes [`GROUP`] a chat group.
    pub fn chat(mut self) -> Self {
        self.group().kind = GroupKind::Chat;
        self
    }
}

impl Net {
    pub fn chat_draft(&self, phone: Phone) -> Draft {
        self.invite_draft(phone, "chat", GROUP)
    }

    pub fn join_chat(&mut self, phone: Phone) -> Outcome {
        self.send(phone, self.chat_draft(phone))
    }

    /// Sends a re-INVITE, changed by `change`.
    pub fn reinvite(&mut self, phone: Phone, change: impl FnOnce(Draft) -> Draft) -> Outcome {
        self.send_in_call(phone, change(self.reinvite_draft(phone)))
    }

    /// A MESSAGE about [`GROUP`].
    pub fn message_draft(&self, phone: Phone) -> Draft {
        self.message_to(phone, GROUP)
    }

    pub fn message_to(&self, phone: Phone, group: &str) -> Draft {
        Draft::mcptt("MESSAGE").info(uri("mcptt-request-uri", group) + &text("mcptt-client-id", &self[phone].client_id))
    }

    /// Raises or cancels the user's emergency alert on [`GROUP`].
    pub fn alert(&mut self, phone: Phone, raised: bool) -> Outcome {
        self.send(phone, self.message_draft(phone).flag("alert-ind", raised))
    }

    /// Subscribes to the roster of a session of [`GROUP`].
    pub fn watch_roster(&mut self, phone: Phone, session: &str, expires: u32) -> Outcome {
        let draft = Draft::mcptt("SUBSCRIBE").to(session).header("Event", "conference").header("Expires", expires);
        self.send(
            phone,
            draft.header("Accept", "application/conference-info+xml").info(uri("mcptt-request-uri", GROUP)),
        )
    }

    /// The [`indications`] of the last such request that the handset received.
    #[track_caller]
    pub fn told(&self, phone: Phone, method: Method) -> String {
        indications(self[phone].last(method))
    }

    /// What `why` says keeps the handset's user out of calls.
    pub fn absences(&self, phone: Phone) -> Vec<AbsenceReason> {
        self.core.absences(self.now, &self[phone].id()).iter().map(|absence| absence.reason).collect()
    }

    /// The handset restarts, registers, and publishes its settings and its affiliation to [`GROUP`].
    pub fn restart_handset(&mut self, phone: Phone) {
        self[phone].restart();
        self.sign_on(phone);
        self.affiliate(phone, &[GROUP]).assert_ok();
    }

    /// The in-progress state of [`GROUP`].
    pub fn urgency(&self) -> Urgency {
        self.core.groups()[0].urgency
    }
}
