//! Reads the file in which Sofia-SIP records every message that it sends or receives.

use std::path::Path;

use bodies::{Parts, Sdp};
use sip::{Method, Request, Response};

#[derive(Debug)]
pub(crate) struct Traced {
    /// By Sofia-SIP.
    pub(crate) sent: bool,
    pub(crate) by_tcp: bool,
    pub(crate) text: String,
}

impl Traced {
    pub(crate) fn request(&self, method: Method) -> Option<Request> {
        Request::parse(self.text.as_bytes()).ok().filter(|request| request.method() == method)
    }

    pub(crate) fn response_to(&self, method: Method) -> Option<Response> {
        let response = Response::parse(self.text.as_bytes()).ok()?;
        response.header("CSeq")?.ends_with(method.as_str()).then_some(response)
    }

    pub(crate) fn sdp(&self) -> Option<Sdp> {
        let (head, body) = self.text.split_once("\r\n\r\n")?;
        let content_type = head.lines().find_map(|line| line.strip_prefix("Content-Type: "));
        Parts::parse(content_type, body.as_bytes()).ok()?.get().unwrap()
    }
}

pub(super) fn text(file: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).into()
}

/// A record is a line such as `send 612 bytes to udp/[127.0.0.1]:5060 at 10:00:00.0:`, and the message, indented,
/// between two rules. The carriage returns are left out.
pub(super) fn read(file: &Path) -> Vec<Traced> {
    let (text, rule) = (text(file), format!("   {}\n", "-".repeat(72)));
    let pieces: Vec<_> = text.split(&rule).collect();
    // The last piece follows the last whole record.
    let records = pieces[..pieces.len() - 1].chunks_exact(2).map(|record| {
        let heading = record[0].lines().last().unwrap();
        let text = record[1].lines().flat_map(|line| [line.strip_prefix("   ").unwrap_or(line), "\r\n"]).collect();
        Traced { sent: heading.starts_with("send "), by_tcp: heading.contains(" tcp/"), text }
    });
    records.collect()
}
