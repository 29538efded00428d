//! Asking handsets for location reports (13.2).

use std::time::Duration;

use bodies::location::{Configuration, Requested, Trigger, Triggers};
use bodies::{Builder, LocationInfo, McpttInfo};

use super::MessagingCx;
use crate::boundary::{ClientId, Content, Delivery};
use crate::directory::UserIndex;

/// While an area concerns a handset, it reports at least this often, and whenever it has gone this far.
const AREA_INTERVAL: Duration = Duration::from_secs(30);
const AREA_STEP_METRES: u32 = 20;
/// So that a handset in a moving vehicle does not report every second.
const AREA_PAUSE_SECONDS: u32 = 5;

/// 13.2.2. With no `interval` and no areas it has no trigger, which ends the reports.
pub(in crate::participating) fn location_configuration(interval: Option<Duration>, for_areas: bool) -> Configuration {
    let interval = interval.into_iter().chain(for_areas.then_some(AREA_INTERVAL)).min();
    let Some(every) = interval.map(|it| u32::try_from(it.as_secs()).unwrap_or(u32::MAX).max(1)) else {
        return Configuration::default();
    };
    let requested = |pause| Requested {
        coordinate: true,
        serving_cell: true,
        minimum_interval_seconds: pause,
        ..Default::default()
    };
    let triggers = |suffix: &str| Triggers {
        periodic: Some(Trigger { id: format!("periodic{suffix}"), every }),
        travelled_distance: for_areas.then(|| Trigger { id: format!("travelled{suffix}"), every: AREA_STEP_METRES }),
        ..Triggers::default()
    };
    Configuration {
        non_emergency: Some(requested(if for_areas { AREA_PAUSE_SECONDS.min(every) } else { 1 })),
        emergency: Some(requested(1)),
        triggers: Triggers { configuration_received: Some("configured".into()), ..triggers("") },
        emergency_triggers: triggers("-emergency"),
        ..Configuration::default()
    }
}

impl MessagingCx<'_, '_> {
    /// For a handset that no area concerns.
    pub(in crate::participating) fn configure_location(&mut self, user: UserIndex, client: ClientId) {
        let Some(interval) = self.cx.directory.config.location_interval else { return };
        let configuration = Box::new(location_configuration(Some(interval), false));
        self.send_location_info(user, Some(client), &LocationInfo::Configuration(configuration));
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
