//! A handset's last location report (13.2.4), which may come alone or with any request.

use bodies::{Body, LocationInfo, Parts};
use sip::{Request, Response};

use super::{Clients, Location, Sender};
use crate::context::Context;
use crate::headers;
use crate::refusal::{Refusal, require};

/// A report is copied to every member with an alert, so a longer one is not kept.
const LONGEST_REPORT: usize = 4096;

impl Clients {
    /// 13.2.4: a MESSAGE that is nothing but a report.
    pub(in crate::participating) fn report_location(
        &mut self,
        cx: &mut Context,
        sender: Sender,
        request: &Request,
    ) -> Result<Response, Refusal> {
        let is_report = self.keep_location(cx, sender, &headers::parts(request)?)?;
        require(is_report, || {
            Refusal::new(415, "RFC 3428 7", "the MESSAGE holds no MCPTT request and no location report")
                .header("Accept", "application/vnd.3gpp.mcptt-info+xml, application/vnd.3gpp.mcptt-location-info+xml")
        })?;
        Ok(Response::new(200))
    }

    /// The report that comes with a call or an alert, or else the handset's last. Only a report is passed on (13.2.5).
    /// One that is garbled does not fail a call for help.
    pub(in crate::participating) fn location_for_request(
        &mut self,
        cx: &mut Context,
        sender: Sender,
        parts: &Parts,
    ) -> Result<Option<Vec<u8>>, Refusal> {
        if let Err(error @ (bodies::Error::Encrypted | bodies::Error::Signed)) = self.keep_location(cx, sender, parts) {
            return Err(error.into());
        }
        Ok(self.get(sender.client).and_then(|client| client.location.as_ref()?.report.clone()))
    }

    /// Returns whether the body has a report.
    fn keep_location(&mut self, cx: &mut Context, sender: Sender, parts: &Parts) -> Result<bool, bodies::Error> {
        let Some(text) = parts.find(LocationInfo::CONTENT_TYPE) else { return Ok(false) };
        let LocationInfo::Report(report) = LocationInfo::parse(text)? else { return Ok(false) };
        if let Some(at) = report.coordinate {
            cx.note_position(sender.id, at);
            self.moved = (!cx.directory.config.areas.is_empty()).then_some(sender.client);
            let is_shared = !cx.fleet.is_alone();
            cx.fleet.users.positions.reported.extend(is_shared.then(|| sender.id.clone()));
        }
        if let Some(client) = self.get_mut(sender.client) {
            let kept = (text.len() <= LONGEST_REPORT).then(|| text.to_vec());
            client.location = Some(Location { at: cx.now, coordinate: report.coordinate, report: kept });
            client.fix = report.coordinate.map(|at| (cx.now, at)).or(client.fix);
        }
        Ok(true)
    }
}
