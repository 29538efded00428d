//! Location configuration, requests and reports (TS 24.379 F.3).

mod configuration;
mod report;

pub use configuration::{Configuration, Requested, Scope, Trigger, Triggers};
pub use report::{Coordinate, Report};

use crate::{
    Body, Error,
    xml::{self, Writer},
};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttLocationInfo:1.0";

#[derive(Clone, Debug, PartialEq)]
pub enum LocationInfo {
    Configuration(Box<Configuration>),
    /// Asks for one report, which will carry `id`.
    Request {
        id: String,
    },
    Report(Report),
}

impl Body for LocationInfo {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcptt-location-info+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "location-info", &[NAMESPACE])?;
        if let Some(report) = root.child("Report") {
            Report::read(report).map(Self::Report)
        } else if let Some(request) = root.child("Request") {
            Ok(Self::Request { id: request.require_attribute("RequestId")? })
        } else if let Some(configuration) = root.child("Configuration") {
            Ok(Self::Configuration(Box::new(Configuration::read(configuration)?)))
        } else {
            Err(root.error("has no <Configuration>, <Request> or <Report>"))
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("location-info", NAMESPACE, |root| match self {
            Self::Configuration(configuration) => root.child("Configuration", |out| configuration.write(out)),
            Self::Request { id } => root.child("Request", |out| {
                out.attribute("RequestId", id);
            }),
            Self::Report(report) => root.child("Report", |out| report.write(out)),
        })
    }
}
