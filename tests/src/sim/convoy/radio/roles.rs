//! A handset's position, what it is told of areas (12.1.1.6), and its user's functional aliases (9A.2.1.2).

use std::time::Instant;

use bodies::McpttInfo;
use sip::Request;

use super::Radio;
use crate::sim::Draft;
use crate::sim::draft::body_of;

impl Radio {
    pub(super) fn read_area_notice(&mut self, message: &Request) {
        let told = body_of::<McpttInfo, _>(message).and_then(|info| info.emergency_alert_area_ind);
        self.believes_inside = told.unwrap_or(self.believes_inside);
    }

    pub(in crate::sim::convoy) fn report_position(&mut self, now: Instant, latitude: f64, longitude: f64) {
        self.send(now, Draft::mcptt("MESSAGE").located_at(latitude, longitude));
    }

    pub(in crate::sim::convoy) fn ask_for_aliases(&mut self, now: Instant, aliases: &[String], take_over: bool) {
        self.send(now, Draft::aliases(&self.user.id(), &self.user.client_id(), aliases, take_over));
    }
}
