//! Finds what keeps this machine from serving its site, and says how to mend it.

mod certificates;
mod fleet;
mod host;
mod keys;
mod link;
mod machine;
mod port;
mod recording;
mod web;

use std::{os::unix::fs::MetadataExt, path::Path};

use control::{Alarm, FleetHealth, NotRunning, Peer, Request, Status};
use mcptt::status::LinkCondition;
use serde::Serialize;
use site::{Problem, Site};

use self::{machine::Machine, port::Port};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Ok,
    /// The site does not need it, or it cannot be seen.
    Skip,
    Warn,
    Fail,
}

#[derive(Serialize)]
pub(crate) struct Finding {
    pub(crate) check: &'static str,
    pub(crate) verdict: Verdict,
    pub(crate) text: String,
    pub(crate) remedy: Option<String>,
}

/// The name of a check, which makes its findings.
#[derive(Clone, Copy)]
struct Check(&'static str);

const DAEMON: Check = Check("daemon");

impl Check {
    fn ok(self, text: impl Into<String>) -> Finding {
        Finding { check: self.0, verdict: Verdict::Ok, text: text.into(), remedy: None }
    }

    fn skip(self, text: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Skip, ..self.ok(text) }
    }

    fn warn(self, text: impl Into<String>, remedy: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Warn, remedy: Some(remedy.into()), ..self.ok(text) }
    }

    fn fail(self, text: impl Into<String>, remedy: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Fail, ..self.warn(text, remedy) }
    }
}

/// `root` is the folder that holds the machine's `sys`, `proc` and `run`.
pub(crate) fn examine(site_file: &Path, root: &Path) -> Vec<Finding> {
    let machine = Machine(root);
    let site = Site::load(site_file);
    let mut findings = site_findings(site_file, &site);
    let socket = Site::control_socket(site_file).ok();
    let status = socket.as_ref().map(|socket| control::ask::<Status>(socket, &Request::Status));
    findings.extend(status.iter().flat_map(daemon));
    if let (Some(socket), Some(Ok(_))) = (&socket, &status) {
        findings.extend(control::ask::<Vec<Peer>>(socket, &Request::Peers).unwrap_or_default().iter().map(peer));
        let health = control::ask::<Option<FleetHealth>>(socket, &Request::FleetHealth).unwrap_or_default();
        findings.extend(health.iter().flat_map(self::fleet::examine));
    }
    let Ok(site) = site else {
        findings.push(Check("machine").skip("what it needs is not known until the site file loads"));
        return findings;
    };
    let status = status.and_then(Result::ok);
    let port = Port::of(&site, &machine, status.as_ref());
    findings.push(port.hugepages());
    findings.extend(port.iommu());
    findings.extend(port.binding());
    findings.push(link::examine(&site, &machine, &port));
    findings.push(host::clock(site_file, &site, &machine));
    findings.push(host::disk(&site.state_dir, &machine));
    findings.extend(certificates::examine(site_file));
    findings.extend(self::web::examine(&site, status.is_some()));
    findings.extend(self::keys::examine(&site));
    findings.extend(recording::examine(&site));
    findings
}

fn site_findings(path: &Path, site: &Result<Site, Problem>) -> Vec<Finding> {
    const SITE: Check = Check("site");
    let file = path.display();
    let site = match site {
        Ok(site) => site,
        Err(_) if matches!(path.try_exists(), Ok(false)) => {
            return vec![
                SITE.fail(format!("there is no {file}"), "write one with `talkgate init`, or name it with -c"),
            ];
        }
        Err(problem) => {
            let text = Problem { suggestion: None, ..problem.clone() }.to_string();
            return vec![SITE.fail(text, problem.suggestion.as_deref().unwrap_or("mend it, and run `talkgate check`"))];
        }
    };
    let mut findings = vec![SITE.ok(format!("{file} is valid"))];
    if let Some(first) = site.notes.first() {
        findings
            .push(SITE.warn(first.to_string(), format!("see all notes ({}) with `talkgate check`", site.notes.len())));
    }
    if path.metadata().is_ok_and(|it| it.mode() & 0o006 != 0) {
        findings
            .push(SITE.warn(format!("{file} holds passwords, and is open to every user"), format!("chmod o= {file}")));
    }
    findings
}

fn daemon(status: &anyhow::Result<Status>) -> Vec<Finding> {
    let Status { address, driver, alarms, congested, .. } = match status {
        Ok(status) => status,
        Err(error) if error.is::<NotRunning>() => {
            let remedy = "`systemctl start talkgate`, or `talkgate run`; `journalctl -u talkgate` says why it stopped";
            return vec![DAEMON.fail("the gateway is not running", remedy)];
        }
        Err(error) => {
            return vec![DAEMON.fail(error.to_string(), "try with sudo, and then `systemctl restart talkgate`")];
        }
    };
    let mut findings = vec![DAEMON.ok(format!("it serves {address} with the {driver} driver"))];
    findings.extend(alarms.iter().map(alarm));
    findings.extend(congested.then(|| DAEMON.warn("it is refusing requests for load", "`talkgate why` shows whose")));
    findings
}

/// A problem is a sentence that names the fault, and then those that say what to change.
fn peer(Peer { core, .. }: &Peer) -> Finding {
    const PEER: Check = Check("peer");
    let Some(problem) = &core.problem else {
        return PEER.ok(format!("{} accepts this gateway, and media pass", core.domain));
    };
    match core.state {
        LinkCondition::Answers | LinkCondition::Checking => PEER.skip(problem),
        _ => {
            let (fault, remedy) = problem.split_once(". ").unwrap_or((problem, "see `talkgate peers`"));
            PEER.warn(fault, remedy)
        }
    }
}

fn alarm(Alarm { kind, text }: &Alarm) -> Finding {
    let remedy = match kind.as_str() {
        "link" => link::CABLE,
        "site-file" => {
            return Check("alarm").warn(format!("{kind}: {text}"), "`talkgate check`, and `talkgate reload`");
        }
        "stand-in" => {
            let remedy = "start that vehicle's gateway again; it gets its handsets back by itself";
            return Check("alarm").warn(format!("{kind}: {text}"), remedy);
        }
        "fleet" => "mend what the alarm names; `talkgate fleet` shows each vehicle and the link to it",
        "keys" => "mend what the alarm names; `talkgate keys` shows what is held",
        "web" => "mend what the alarm names; the gateway tries again by itself",
        "takeover" => "start that vehicle's gateway again, or have its radios register at another vehicle",
        "record" => "mend what the alarm names; the gateway tries again by itself, and `talkgate log` shows each gap",
        "recording" => {
            "mend what the alarm names, and release holds that are done with; `talkgate recordings` shows each gap"
        }
        "state-folder" => {
            "find what removed it, and let the gateway's user create it; do not restart the gateway first"
        }
        "file-size" => "lift it with `prlimit --pid PID --fsize=unlimited`, and take LimitFSIZE out of the service",
        "descriptors" => "raise the limit with `prlimit --pid PID --nofile=65536`, and LimitNOFILE in the service",
        "storage" => "mend what the disk check finds; the gateway tries again by itself, so do not restart it first",
        "peer-media" => "let UDP pass both ways between the `network.media_ports` of the two gateways",
        "port" => "check the link and its MTU, and look for a flood or a busy machine with `talkgate top`",
        "stuck-button" => "find the user with `talkgate alerts`, and then `talkgate clear USER`",
        "stalled" => "`systemctl restart talkgate`, which keeps the calls",
        "driver" => "mend what the hugepages, iommu and nic checks find, and then `systemctl restart talkgate`",
        "site" => "keep a site on trial with `talkgate confirm`; otherwise `talkgate check`, and `talkgate reload`",
        _ => "mend what the other checks find; `journalctl -u talkgate` has the details",
    };
    Check("alarm").fail(format!("{kind}: {text}"), remedy)
}
