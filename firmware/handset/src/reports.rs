//! What a handset tells the gateway outside a call: where it is (TS 24.379 13.3.4), and that its user needs help (12.1.1).

use std::time::Instant;

use bodies::location::{Coordinate, Report};
use bodies::{Builder, LocationInfo, McpttInfo};
use sip::Method;

use crate::Handset;

impl Handset {
    /// In degrees north and east. No event follows.
    pub fn report_position(&mut self, now: Instant, latitude: f64, longitude: f64) {
        let coordinate = Some(Coordinate { latitude, longitude, ..Coordinate::default() });
        self.post(now, Builder::new().with(&LocationInfo::Report(Report { coordinate, ..Report::default() })));
    }

    /// Raises an emergency alert. No event follows.
    pub fn raise_alert(&mut self, now: Instant, group: &str) {
        self.post_about(now, group, McpttInfo { alert_ind: Some(true), ..McpttInfo::default() });
    }

    /// Cancels the user's alert, and the group's emergency with it. No event follows.
    pub fn cancel_alert(&mut self, now: Instant, group: &str) {
        let (alert_ind, emergency_ind) = (Some(false), Some(false));
        self.post_about(now, group, McpttInfo { alert_ind, emergency_ind, ..McpttInfo::default() });
    }

    fn post_about(&mut self, now: Instant, group: &str, info: McpttInfo) {
        let (request_uri, client_id) = (Some(group.to_owned()), Some(self.cx.client_id.clone()));
        self.post(now, Builder::new().with(&McpttInfo { request_uri, client_id, ..info }));
    }

    fn post(&mut self, now: Instant, parts: Builder) {
        let request = self.cx.with_parts(self.cx.request_for_mcptt_alone(Method::Message), parts);
        self.cx.sip.request(now, self.cx.flow(), request);
    }
}
