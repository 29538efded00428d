//! Making, merging and checking exports.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use control::{
    login::{Login, Owner},
    terminal::{printable, show},
};
use recordings::{Author, Exported, MergedFrom, Recordings, Time, Verdict};
use serde::Serialize;
use site::Site;

use super::{put_on_record, query_of, recordings_of};
use crate::cli::{Common, Fault, history::Filters, names};

/// What tells this gateway from the others of its fleet, which have the same domain.
fn gateway_name(common: &Common) -> Result<String> {
    let domain = site::Directory::read(&common.config).domain().to_owned();
    if let Ok(Some(vehicle)) = fleet::Folder::new(Site::state_dir(&common.config)?).identity() {
        return Ok(format!("{} of {domain}", vehicle.name()));
    }
    Ok(match Site::network(&common.config) {
        Ok((network, _)) => format!("{domain} on {}", std::net::SocketAddr::new(network.address, network.sip_port)),
        Err(_) => domain,
    })
}

/// It is on record before any voice leaves.
fn make(
    common: &Common,
    action: &str,
    out: &Path,
    how: impl FnOnce(&Recordings, &Author) -> Result<Exported>,
) -> Result<()> {
    let state_dir = Site::state_dir(&common.config)?;
    let made = Owner::of_gateway(&common.config, &state_dir).create_folders(&state_dir);
    made.with_context(|| format!("cannot make {}", state_dir.display()))?;
    put_on_record(common, &format!("{action} --out {}", std::path::absolute(out)?.display()))?;
    let exported = how(&Recordings::of(&state_dir), &Author::new(&gateway_name(common)?, &Login::own().to_string()))?;
    show(common.json, &exported, |Exported { bursts, gaps, without_sound, signer, notes, .. }| {
        let plural = |count: &usize| if *count == 1 { "" } else { "s" };
        let silent = (*without_sound > 0)
            .then(|| format!("There is no sound for {without_sound} of them, and the report says why."));
        let first = format!(
            "{} has {bursts} talk burst{} and {gaps} gap{}. Open report.html there.",
            out.display(),
            plural(bursts),
            plural(gaps)
        );
        let lines = [first]
            .into_iter()
            .chain(silent)
            .chain(notes.iter().cloned())
            .chain([format!("It is signed by the key {signer}")]);
        lines.map(|line| printable(&line) + "\n").collect()
    })
}

pub(super) fn export(common: &Common, filters: &Filters, out: &Path) -> Result<()> {
    let (query, _) = query_of(filters, &names::load(common))?;
    let [since, until] = [query.since, query.until].map(|time| time.map(|it| Time::from(it).to_string()));
    let flags = [("since", since), ("until", until), ("group", query.group.clone()), ("user", query.user.clone())];
    let flags: String = flags.into_iter().filter_map(|(flag, value)| Some(format!(" --{flag} {}", value?))).collect();
    make(common, &format!("export{flags}"), out, |recordings, author| recordings.export(&query, author, out))
}

pub(super) fn merge(common: &Common, exports: &[PathBuf], signers: &[String], out: &Path) -> Result<()> {
    let (own, signers) = (own_key(common), Vec::from_iter(signers.iter().map(String::as_str)));
    let exports: Vec<_> = exports.iter().map(PathBuf::as_path).collect();
    for export in &exports {
        let Judged { ok, verdict, .. } = judge(export, own.as_deref(), &signers)?;
        ensure!(ok, "{} does not verify: {}", export.display(), verdict.problems.join("; "));
    }
    let action = exports.iter().fold("merge".to_owned(), |all, export| format!("{all} {}", export.display()));
    make(common, &action, out, |recordings, author| recordings.merge(&exports, author, out))
}

pub(super) fn key(common: &Common) -> Result<()> {
    let signer =
        recordings_of(common)?.signer()?.context("this gateway has no such key until it has recorded or exported")?;
    show(common.json, &serde_json::json!({ "signer": signer }), |_| format!("{signer}\n"))
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Trust {
    ThisGateway,
    AsGiven,
    Unknown,
}

#[derive(Serialize)]
struct Judged {
    ok: bool,
    trust: Trust,
    #[serde(flatten)]
    verdict: Verdict,
}

pub(super) fn verify(common: &Common, folder: &Path, given: Option<&str>) -> Result<()> {
    let own = own_key(common).filter(|_| given.is_none());
    let judged = judge(folder, own.as_deref(), given.as_slice())?;
    show(common.json, &judged, describe)?;
    if judged.ok { Ok(()) } else { Err(Fault(format!("{} does not verify", folder.display())).into()) }
}

/// A check needs no site file, and without one it has no key of its own.
fn own_key(common: &Common) -> Option<String> {
    recordings_of(common).and_then(|recordings| recordings.signer()).ok().flatten()
}

/// Anyone can sign a changed export with a key of their own, so only a known key passes.
fn judge(folder: &Path, own: Option<&str>, given: &[&str]) -> Result<Judged> {
    let mut verdict = recordings::verify(folder)?;
    let trust = match verdict.signer.as_deref() {
        Some(signer) if own == Some(signer) => Trust::ThisGateway,
        Some(signer) if given.iter().any(|it| signer.eq_ignore_ascii_case(it.trim())) => Trust::AsGiven,
        _ => Trust::Unknown,
    };
    if verdict.signer.is_some() && matches!(trust, Trust::Unknown) {
        verdict.problems.push(String::from(
            "the key that signed it is not known; give --signer what `talkgate recordings key` prints on the gateway that made it",
        ));
    }
    Ok(Judged { ok: verdict.problems.is_empty(), trust, verdict })
}

fn describe(Judged { ok, trust, verdict }: &Judged) -> String {
    let mut lines: Vec<_> = verdict.problems.iter().map(|problem| format!("FAILED: {problem}")).collect();
    lines.extend(ok.then(|| format!("All {} files are as they were signed, and none was added.", verdict.files)));
    if let (Some(gateway), Some(by), Some(made)) = (&verdict.gateway, &verdict.by, verdict.made) {
        lines.push(format!("It says that {by} made it at {gateway}, at {made}."));
    }
    for MergedFrom { gateway, signer, .. } in &verdict.sources {
        lines.push(format!("It says that it merges an export of {gateway}, signed by the key {signer}"));
    }
    if let Some(signer) = &verdict.signer {
        lines.push(format!("It is signed by the key {signer}"));
        lines.push(String::from(match trust {
            Trust::ThisGateway => "That is this gateway's own key.",
            Trust::AsGiven => "That is the key that you gave.",
            Trust::Unknown => {
                "Anyone can sign a changed export with a key of their own, so do not copy that line into --signer."
            }
        }));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
