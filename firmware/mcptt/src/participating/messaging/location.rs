//! Asking handsets for location reports (13.2).

use bodies::location::{Configuration, Requested, Trigger, Triggers};
use bodies::{Builder, LocationInfo, McpttInfo};

use super::MessagingCx;
use crate::boundary::{ClientId, Content, Delivery};
use crate::directory::UserIndex;
use crate::participating::clients::Sender;

impl MessagingCx<'_, '_> {
    /// 13.2.2.
    pub(in crate::participating) fn configure_location(&mut self, sender: Sender) {
        let Some(interval) = self.cx.directory.config.location_interval else { return };
        let every = u32::try_from(interval.as_secs()).unwrap_or(u32::MAX).max(1);
        let requested =
            Requested { coordinate: true, serving_cell: true, minimum_interval_seconds: 1, ..Default::default() };
        let triggers = |id: &str| Triggers { periodic: Some(Trigger { id: id.into(), every }), ..Triggers::default() };
        let configuration = Configuration {
            non_emergency: Some(requested.clone()),
            emergency: Some(requested),
            triggers: Triggers { configuration_received: Some("configured".into()), ..triggers("periodic") },
            emergency_triggers: triggers("periodic-emergency"),
            ..Configuration::default()
        };
        self.send_location_info(
            sender.index,
            Some(sender.client),
            &LocationInfo::Configuration(Box::new(configuration)),
        );
    }

    /// 13.2.3. Returns how many handsets are asked.
    pub(in crate::participating) fn request_location(&mut self, user: UserIndex) -> usize {
        let request = LocationInfo::Request { id: self.cx.ids.token() };
        self.send_location_info(user, None, &request)
    }

    fn send_location_info(&mut self, user: UserIndex, client: Option<ClientId>, body: &LocationInfo) -> usize {
        let user = self.cx.directory.user_id(user).clone();
        let info = McpttInfo { request_uri: Some(user.to_string()), ..McpttInfo::default() };
        let delivery = Delivery { user, client, content: Content { info, ..Content::default() }, exchange: None };
        self.deliver_with(&delivery, &Builder::new().with(body))
    }
}
