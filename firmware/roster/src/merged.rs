//! The roster that a replica's changes add up to.

use anyhow::{Result, ensure};

use crate::{
    Conflict, Replica, SiteFile,
    conflicts::conflicts,
    digest::digest,
    entry::{Entries, ID, KINDS, parts, texts},
    password::RETIRED,
    register::Reading,
    repair::repair,
    replica::short,
    stamp::{Stamp, mark},
};

/// The roster as it stands. It is the same on all vehicles that have the same changes.
pub struct Merged {
    pub(crate) entries: Entries,
    pub(crate) stamp: Stamp,
    domain: String,
    version: String,
    conflicts: Vec<Conflict>,
}

impl Replica {
    /// It takes time that grows with the roster.
    pub fn merged(&self) -> Merged {
        let domain = self.domain();
        let mut reading = Reading::of(&self.doc, None, &domain);
        let mut conflicts = conflicts(self, &reading, &domain);
        let is_removed = |kind: &str, has_id: bool| kind == RETIRED || KINDS.contains(&kind) && !has_id;
        reading.entries.retain(|name, entry| !is_removed(parts(name).0, entry.has(ID)));
        // Before the repairs, which a later release may do otherwise.
        let version = digest(6, texts(&reading.entries));
        conflicts.extend(repair(&mut reading.entries, &domain).into_iter().map(Conflict::from));
        conflicts.sort();
        let heads = self.doc.get_heads().iter().map(short).collect();
        let stamp = Stamp { vehicle: mark(&self.own.vehicle), heads, ..Stamp::default() };
        Merged { entries: reading.entries, stamp, domain, version, conflicts }
    }
}

impl Merged {
    /// Twelve hexadecimal digits, which are equal on two vehicles when their rosters are, disabled users included.
    pub fn version(&self) -> &str {
        &self.version
    }

    pub fn conflicts(&self) -> &[Conflict] {
        &self.conflicts
    }

    pub(crate) fn require_domain(&self, file: &SiteFile) -> Result<()> {
        require_domain(&self.domain, file)
    }
}

/// The domain is in every ID, and in every password's hash.
pub(crate) fn require_domain(domain: &str, file: &SiteFile) -> Result<()> {
    ensure!(!domain.is_empty(), "this vehicle has no copy of the fleet's roster yet");
    ensure!(file.domain == domain, "the fleet's domain is {domain}, and gateway.domain must be the same");
    Ok(())
}
