//! What a user profile says of the transfer and forwarding of private calls (TS 24.484 8.3.2.7).

use std::time::Duration;

use crate::{
    Error,
    redirection::ForwardingReason,
    xml::{Element, Writer},
};

/// Forwarding that is switched on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallForwarding {
    pub target: String,
    pub target_is_alias: bool,
    /// Otherwise calls are forwarded when they are not answered.
    pub is_immediate: bool,
    pub no_answer_timeout: Option<Duration>,
}

impl CallForwarding {
    pub fn to(target: &str) -> Self {
        Self { target: target.to_owned(), target_is_alias: false, is_immediate: true, no_answer_timeout: None }
    }

    pub(super) fn read(on_network: &Element) -> Result<Option<Self>, Error> {
        if on_network.get("call-forwarding-on")? != Some(true) {
            return Ok(None);
        }
        let is_immediate = match on_network.get_if_known("call-forwarding-condition")? {
            Some(ForwardingReason::Immediate) => true,
            Some(ForwardingReason::NoAnswer) => false,
            _ => {
                return Err(on_network
                    .error("forwards calls, and needs a <call-forwarding-condition> of immediate or no-answer"));
            }
        };
        Ok(Some(Self {
            target: on_network.require("call-forwarding-target")?,
            target_is_alias: on_network.get("forward-to-functional-alias")?.unwrap_or(false),
            is_immediate,
            no_answer_timeout: on_network.get("call-forwarding-no-answer-timeout")?,
        }))
    }

    pub(super) fn write(&self, out: &mut Writer<'_>) {
        let condition = if self.is_immediate { ForwardingReason::Immediate } else { ForwardingReason::NoAnswer };
        out.plain("call-forwarding-on", [&true]);
        out.plain("call-forwarding-no-answer-timeout", &self.no_answer_timeout);
        out.plain("call-forwarding-condition", [&condition]);
        out.leaf("call-forwarding-target", &self.target);
        out.plain("forward-to-functional-alias", [&self.target_is_alias]);
    }
}
