//! Adds, changes and removes peers, in the site file and in the running gateway.

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Error, Result, anyhow, ensure};
use clap::{Args, Subcommand};
use control::{Applied, NotRunning, Peer, Request, SiteRequest, Status, terminal::printable};
use fleet::neighbours::Card;
use mcptt::{config::MutualAid, status::LinkCondition};
use serde::Serialize;
use site::{
    Site,
    edit::{Draft, Kind, Lock, Outcome, write_atomically},
    record::put_on_record,
    source::read_bytes,
};
use toml_edit::Value;

use super::{Target, describe_changes};
use crate::cli::{
    Common,
    query::{ask, word},
    show,
};

/// Long enough for a probe to be sent three times.
const ANSWER_WAIT: Duration = Duration::from_secs(2);
/// Long enough for a test of the media ports to fail.
const CHECK_WAIT: Duration = Duration::from_secs(7);
const POLL: Duration = Duration::from_millis(50);

#[derive(Subcommand)]
pub(in crate::cli) enum PeerCommand {
    /// Add a neighbour's gateway, say what its operator has to type, and show the link
    #[command(mut_arg("address", |address| address.required(true)))]
    Add(PeerKeys),
    /// Change a peer's address, transport, domain or mutual aid
    Change {
        #[command(flatten)]
        peer: PeerKeys,
        /// Its right domain. The IDs of its users and groups in the site file change with it
        #[arg(long, value_name = "DOMAIN")]
        domain: Option<String>,
    },
    /// Remove peers, end their calls and patches, and take their users and groups out of every list
    Remove {
        /// Their domains
        #[arg(value_name = "PEER", required = true)]
        peers: Vec<String>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Args)]
pub(in crate::cli) struct PeerKeys {
    /// Its domain: the part after the @ in its users' IDs
    peer: String,
    /// Where it takes SIP. The port is 5060 unless given, or 5061 with TLS
    #[arg(long, value_name = "IP[:PORT]")]
    address: Option<String>,
    /// The same on both sides. A new peer has udp
    #[arg(long, value_parser = ["udp", "tcp", "tls"], ignore_case = true)]
    transport: Option<String>,
    /// Whether it may patch groups here; between two Talkgates, choose untrusted. A new peer has none
    #[arg(long, value_parser = ["none", "untrusted", "trusted"], ignore_case = true)]
    mutual_aid: Option<String>,
    /// For TLS: this gateway's certificate, if the site file names none yet
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// For TLS: its private key, likewise
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// For TLS: the certificates that sign peers, likewise
    #[arg(long, value_name = "FILE")]
    authority: Option<PathBuf>,
    /// Set any key of the entry; a value that is not TOML is taken as text
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Take a key out, so that it has its default
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    edit: Outcome,
    /// Whether a running gateway has taken the file.
    applied: bool,
    /// The file had other changes that were not yet running.
    applied_earlier_edits: bool,
    /// The command that lists this gateway at a new peer.
    other_side: Option<String>,
    peer: Option<Peer>,
    #[serde(skip)]
    gives_no_aid: bool,
}

/// Lists a neighbour whose operator is doing the same. `own_file` has the certificate and key of a site with no `[tls]`.
pub(in crate::cli) fn add_paired(
    common: Common,
    theirs: &Card,
    is_known: bool,
    own_file: Option<PathBuf>,
) -> Result<()> {
    let peer = PeerKeys {
        peer: theirs.domain.clone(),
        address: Some(theirs.address.to_string()),
        transport: Some("tls".into()),
        mutual_aid: (!is_known).then(|| "untrusted".into()),
        certificate: own_file.clone(),
        key: own_file,
        authority: None,
        set: vec![format!("fingerprint={}", Value::from(&theirs.fingerprint))],
        unset: Vec::new(),
        target: Target { dry_run: false, common },
    };
    if is_known { PeerCommand::Change { peer, domain: None } } else { PeerCommand::Add(peer) }
        .carry_out(OtherSide::ActsNow)
}

/// Whether the peer's operator is making the matching change at this moment.
#[derive(Clone, Copy, PartialEq)]
enum OtherSide {
    ActsNow,
    Unknown,
}

impl PeerCommand {
    pub(super) fn run(self) -> Result<()> {
        self.carry_out(OtherSide::Unknown)
    }

    fn carry_out(self, other_side: OtherSide) -> Result<()> {
        let (Self::Add(PeerKeys { target, .. })
        | Self::Change { peer: PeerKeys { target, .. }, .. }
        | Self::Remove { target, .. }) = &self;
        let common = &target.common;
        let mut draft = Draft::open(&common.config)?;
        let before = read_bytes(&common.config)?;
        let was_behind = ask::<Status>(common, &Request::Status)
            .is_ok_and(|status| status.alarms.iter().any(|alarm| alarm.kind == "site-file"));
        let domain = self.edit(&mut draft)?;
        let edit = draft.finish(target.dry_run)?;
        let written = read_bytes(&common.config)?;
        let applied = !target.dry_run
            && reload(common).map_err(|error| match edit.written && error.is::<control::Error>() {
                true => take_back(common, &before, &written, was_behind, error),
                false => error.context("the site file has the change, but the gateway has not taken it"),
            })?;
        let mut report = Report {
            edit,
            applied,
            applied_earlier_edits: applied && was_behind,
            other_side: None,
            peer: None,
            gives_no_aid: false,
        };
        if let (Self::Add(_), false, OtherSide::Unknown) = (&self, target.dry_run, other_side) {
            let core = Site::load(&common.config)?.core;
            let added = core.peers.iter().find(|peer| Some(&peer.domain) == domain.as_ref());
            report.other_side = added.map(|peer| peer.command_for_other_side(&core));
            report.gives_no_aid = added.is_some_and(|peer| peer.mutual_aid == MutualAid::None);
        }
        if let Some(domain) = domain.as_ref().filter(|_| applied) {
            report.peer = await_link(common, domain, other_side)?;
        }
        show(common.json, &report, |report| report.describe(domain.as_deref().unwrap_or_default(), target.dry_run))
    }

    /// Returns the domain of the peer that is added or changed.
    fn edit(&self, draft: &mut Draft) -> Result<Option<String>> {
        match self {
            Self::Add(keys) => {
                let domain = keys.peer.trim().trim_end_matches('.').to_ascii_lowercase();
                draft.add(Kind::Peer, &domain)?;
                keys.apply(draft, &domain).map(|()| Some(domain))
            }
            Self::Change { peer: keys, domain: new } => {
                let domain = draft.existing_peer(&keys.peer)?;
                keys.apply(draft, &domain)?;
                if keys.mutual_aid.as_ref().is_some_and(|aid| aid.eq_ignore_ascii_case("none")) {
                    draft.unpatch_peer(&domain)?;
                }
                new.iter().filter(|new| **new != domain).try_for_each(|new| draft.rename_peer(&domain, new))?;
                Ok(Some(new.clone().unwrap_or(domain)))
            }
            Self::Remove { peers, .. } => {
                let domains: Vec<_> = peers.iter().map(|peer| draft.existing_peer(peer)).collect::<Result<_>>()?;
                domains.iter().try_for_each(|domain| draft.remove_peer(domain)).map(|()| None)
            }
        }
    }
}

impl PeerKeys {
    fn apply(&self, draft: &mut Draft, domain: &str) -> Result<()> {
        for (key, text) in
            [("address", &self.address), ("transport", &self.transport), ("mutual_aid", &self.mutual_aid)]
        {
            text.iter().try_for_each(|text| draft.set(Kind::Peer, domain, key, text.trim().to_ascii_lowercase()))?;
        }
        for (key, path) in [("certificate", &self.certificate), ("key", &self.key), ("authority", &self.authority)] {
            // In the site file a relative path would start at its folder.
            let Some(path) = path.as_ref().map(std::path::absolute).transpose()? else { continue };
            draft.set_tls_file(domain, key, path.to_str().context("a file's name must be UTF-8")?)?;
        }
        for setting in &self.set {
            let (key, text) = setting.split_once('=').context("--set takes KEY=VALUE, as in --set probe=false")?;
            let (key, text) = (key.trim(), text.trim());
            ensure!(key != "domain", "change a domain with `talkgate peer change --domain`");
            draft.set(Kind::Peer, domain, key, text.parse::<Value>().unwrap_or_else(|_| text.into()))?;
        }
        self.unset.iter().try_for_each(|key| draft.unset(Kind::Peer, domain, key))
    }
}

/// Returns whether a gateway is running.
fn reload(common: &Common) -> Result<bool> {
    match ask::<Applied>(common, &Request::Site(SiteRequest::Reload)) {
        Err(error) if error.is::<NotRunning>() => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

/// A file that the gateway refuses now, as for a key that only the operator can read, may stop its next start.
fn take_back(common: &Common, before: &[u8], written: &[u8], was_behind: bool, refusal: Error) -> Error {
    let file = &common.config;
    let put_back = || {
        let _lock = Lock::take(file)?;
        ensure!(read_bytes(file)? == written, "it has been edited since");
        write_atomically(file, before)
    };
    if let Err(error) = put_back() {
        return refusal.context(format!("the site file keeps a change ({error:#}) that the gateway has not taken"));
    }
    let unrecorded = put_on_record(file, "taken back, since the gateway refused it");
    unrecorded.iter().for_each(|note| eprintln!("note: {}", printable(&note.cause)));
    // This ends the alarm that the refusal raised. Earlier edits are left for whoever made them.
    let _ = (!was_behind).then(|| reload(common));
    let advice = match refusal.to_string().contains("cannot read the file") {
        true => "; the gateway's user must be able to read it, so put it beside the site file, with that file's owner",
        false => "",
    };
    anyhow!("nothing is changed, since the gateway refuses the site file: {refusal:#}{advice}")
}

fn await_link(common: &Common, domain: &str, other_side: OtherSide) -> Result<Option<Peer>> {
    let started = Instant::now();
    loop {
        let peer = ask::<Vec<Peer>>(common, &Request::Peers)?.into_iter().find(|peer| peer.core.domain == domain);
        let wait = match peer.as_ref().map(|peer| peer.core.state) {
            Some(LinkCondition::Unknown | LinkCondition::Down | LinkCondition::Refused)
                if other_side == OtherSide::ActsNow =>
            {
                CHECK_WAIT
            }
            Some(LinkCondition::Unknown) => ANSWER_WAIT,
            Some(LinkCondition::Checking) => CHECK_WAIT,
            _ => Duration::ZERO,
        };
        if started.elapsed() >= wait {
            return Ok(peer);
        }
        std::thread::sleep(POLL);
    }
}

impl Report {
    fn describe(&self, domain: &str, is_dry_run: bool) -> String {
        let file = &self.edit.file;
        let mut lines = vec![match (self.edit.written, self.applied) {
            _ if is_dry_run => format!("This was a dry run, and {file} is as it was."),
            (true, true) => format!("Wrote {file}, and the gateway has taken it."),
            (true, false) => format!("Wrote {file}. The gateway is not running, and takes it when it starts."),
            (false, _) => format!("{file} needs no change."),
        }];
        if self.applied_earlier_edits {
            lines.push("The file had other changes that were not running yet. They are now.".into());
        }
        if self.gives_no_aid {
            lines.push(format!("To allow patches, run: talkgate peer change {domain} --mutual-aid untrusted"));
        }
        if let Some(command) = &self.other_side {
            let ask = format!("The operator of {domain} has to run this, unless that is done already:");
            lines.extend([String::new(), ask, format!("    {command}")]);
        }
        if let Some(Peer { core, .. }) = &self.peer {
            lines.extend([String::new(), format!("link to {domain}: {}", word(&core.state))]);
            lines.extend(core.problem.iter().map(|problem| format!("    {problem}")));
        }
        describe_changes(&self.edit) + &lines.iter().map(|line| printable(line) + "\n").collect::<String>()
    }
}
