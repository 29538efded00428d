//! What MCPTT information says of the transfer or forwarding of a private call (TS 24.379 F.1.3).

use crate::{
    Error,
    info::Outcome,
    xml::{Element, Writer, keywords},
};

const IMMEDIATE_LIST: &str = "forwarding-immediate-list";
const OTHER_LIST: &str = "forwarding-other-list";
/// Far more than any server allows.
const MOST_ENTRIES: usize = 32;

keywords! {
    #[non_exhaustive]
    ForwardingReason {
        Immediate = "immediate",
        NoAnswer = "no-answer",
        ManualInput = "manual-input",
        Migrated = "migrated",
    }
}

/// One forwarding: the one that a MESSAGE asks for, or one that a call has been through.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forwarding {
    pub reason: Option<ForwardingReason>,
    pub sequence_number: Option<u32>,
    /// The user who was called.
    pub by: Option<String>,
    /// The alias by which that user was called.
    pub by_alias: Option<String>,
    /// The target as it was named, which may be an alias.
    pub original_target: Option<String>,
    pub target_is_alias: Option<bool>,
    /// The user to call.
    pub target: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Redirection {
    pub forwarding: Forwarding,
    /// The entries of both forwarding lists, earliest first.
    pub earlier: Vec<Forwarding>,
    pub forwarding_outcome: Option<Outcome>,
    pub transfer_outcome: Option<Outcome>,
    pub transfer_announced: Option<bool>,
    /// `<replaces-header-value>`.
    pub replaces: Option<String>,
}

impl Forwarding {
    pub fn is_immediate(&self) -> bool {
        self.reason == Some(ForwardingReason::Immediate)
    }

    fn read(parent: &Element) -> Result<Self, Error> {
        Ok(Self {
            reason: parent.get_if_known("forwarding-reason")?,
            sequence_number: parent.get_if_known("forwarding-sequence-number")?,
            by: parent.get("forwarded-by-mcptt-id")?,
            by_alias: parent.get("forwarded-by-functional-alias")?,
            original_target: parent.get("forwarding-target-orig-id")?,
            target_is_alias: parent.get_if_known("forwarding-target-is-functional-alias")?,
            target: parent.get("forwarding-target-id")?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        out.plain("forwarding-reason", &self.reason);
        out.plain("forwarding-sequence-number", &self.sequence_number);
        out.plain("forwarded-by-mcptt-id", &self.by);
        out.plain("forwarded-by-functional-alias", &self.by_alias);
        out.plain("forwarding-target-orig-id", &self.original_target);
        out.plain("forwarding-target-is-functional-alias", &self.target_is_alias);
        out.plain("forwarding-target-id", &self.target);
    }
}

impl Redirection {
    /// `None` if `params` says nothing of it, as nearly all do.
    pub(crate) fn read(params: &Element) -> Result<Option<Box<Self>>, Error> {
        let is_part = |it: &Element| ["forward", "transfer", "replaces"].iter().any(|start| it.name.starts_with(start));
        if !params.has(&is_part) {
            return Ok(None);
        }
        let mut earlier = Vec::new();
        for list in [IMMEDIATE_LIST, OTHER_LIST] {
            for entry in params.all_extended(list).flat_map(|list| list.all("entry")).take(MOST_ENTRIES) {
                let mut forwarding = Forwarding::read(entry)?;
                forwarding.by = forwarding.by.or(entry.get("uri-entry")?);
                // The list decides, since only the entries of the other one need give a reason.
                forwarding.reason = match list {
                    IMMEDIATE_LIST => Some(ForwardingReason::Immediate),
                    _ => forwarding.reason.filter(|&reason| reason != ForwardingReason::Immediate),
                };
                earlier.push(forwarding);
            }
        }
        earlier.sort_by_key(|it| it.sequence_number);
        Ok(Some(Box::new(Self {
            forwarding: Forwarding::read(params)?,
            earlier,
            forwarding_outcome: params.get_if_known("forwarding-call-outcome")?,
            transfer_outcome: params.get_if_known("transfer-call-outcome")?,
            transfer_announced: params.get_if_known("transfer-announced-ind")?,
            replaces: params.get("replaces-header-value")?,
        })))
    }

    pub(crate) fn write(&self, out: &mut Writer<'_>) {
        self.forwarding.write(out);
        for (name, is_immediate) in [(IMMEDIATE_LIST, true), (OTHER_LIST, false)] {
            out.child_unless_empty(name, |list| {
                for forwarding in self.earlier.iter().filter(|it| it.is_immediate() == is_immediate) {
                    list.child("entry", |entry| {
                        entry.leaf("uri-entry", forwarding.by.as_deref().unwrap_or_default());
                        entry.child_unless_empty("anyExt", |details| forwarding.write(details));
                    });
                }
            });
        }
        out.plain("forwarding-call-outcome", &self.forwarding_outcome);
        out.plain("transfer-call-outcome", &self.transfer_outcome);
        out.plain("transfer-announced-ind", &self.transfer_announced);
        out.plain("replaces-header-value", &self.replaces);
    }
}
