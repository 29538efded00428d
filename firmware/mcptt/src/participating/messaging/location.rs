//! Location reporting (13.2).

use bodies::location::{Configuration, Requested, Trigger, Triggers};
use bodies::{Body, Builder, LocationInfo, McpttInfo, Parts};
use sip::{Request, Response};

use crate::boundary::{ClientId, Content, Delivery};
use crate::directory::UserIndex;
use crate::headers;
use crate::participating::clients::Location;
use crate::participating::{ParticipatingCx, Sender};
use crate::refusal::{Refusal, require};

/// A report is copied to every member with an alert, so a longer one is not kept.
const LONGEST_REPORT: usize = 4096;

impl ParticipatingCx<'_, '_> {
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
    pub(crate) fn request_location(&mut self, user: UserIndex) -> usize {
        let request = LocationInfo::Request { id: self.cx.ids.token() };
        self.send_location_info(user, None, &request)
    }

    fn send_location_info(&mut self, user: UserIndex, client: Option<ClientId>, body: &LocationInfo) -> usize {
        let user = self.cx.directory.user(user).id.clone();
        let info = McpttInfo { request_uri: Some(user.clone()), ..McpttInfo::default() };
        let delivery = Delivery { user, client, content: Content { info, ..Content::default() }, exchange: None };
        self.deliver_with(&delivery, &Builder::new().with(body))
    }

    /// 13.2.4: a MESSAGE that is nothing but a report.
    pub(in crate::participating) fn report_location(
        &mut self,
        sender: Sender,
        request: &Request,
    ) -> Result<Response, Refusal> {
        let is_report = self.keep_location(sender, &headers::parts(request)?)?;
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
        sender: Sender,
        parts: &Parts,
    ) -> Result<Option<Vec<u8>>, Refusal> {
        if let Err(error @ (bodies::Error::Encrypted | bodies::Error::Signed)) = self.keep_location(sender, parts) {
            return Err(error.into());
        }
        Ok(self.client(sender).and_then(|client| client.location.as_ref()?.report.clone()))
    }

    /// Returns whether the body has a report.
    fn keep_location(&mut self, sender: Sender, parts: &Parts) -> Result<bool, bodies::Error> {
        let Some(text) = parts.find(LocationInfo::CONTENT_TYPE) else { return Ok(false) };
        let LocationInfo::Report(report) = LocationInfo::parse(text)? else { return Ok(false) };
        if let Some(client) = self.state.clients.get_mut(sender.client) {
            let kept = (text.len() <= LONGEST_REPORT).then(|| text.to_vec());
            client.location = Some(Location { at: self.cx.now, coordinate: report.coordinate, report: kept });
        }
        Ok(true)
    }
}
