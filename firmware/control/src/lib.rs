//! What an operator can ask of a running gateway and what it answers, and the client of the control socket.
//!
//! A connection carries one line of JSON each way. [`terminal`] prints the answers.

pub mod terminal;
pub mod watch;

use std::{
    collections::BTreeMap,
    fs::File,
    hash::{DefaultHasher, Hash, Hasher},
    io::{self, BufRead, BufReader, ErrorKind, Write},
    os::{
        fd::AsRawFd,
        unix::{fs::MetadataExt, net::UnixStream},
    },
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// How long either end waits for the other.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// A user, a group or a patch is given by its ID, or just its name if it is in the gateway's domain.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "ask", rename_all = "kebab-case")]
pub enum Request {
    /// Answered with a [`Status`].
    Status,
    /// These four are answered with a list of the matching type of [`mcptt::status`].
    Users {
        user: Option<String>,
    },
    Groups,
    Calls,
    Why {
        user: Option<String>,
    },
    /// Answered with a [`Standing`].
    Standing {
        user: String,
    },
    /// Answered with a list of [`AccessTime`].
    AccessTimes,
    /// Answered with the number of handsets that were asked for a report.
    Locate {
        user: String,
    },
    /// Answered with whether anyone was listening to the user.
    StopListening {
        user: String,
    },
    /// Answered with a list of [`watch::Kept`].
    Ladders,
    /// Answered with a [`watch::Ladder`].
    Ladder {
        call: String,
    },
    /// Answered with `null`, and then with packets.
    Capture(watch::Filter),
    /// Answered with a page of Prometheus's text format.
    Metrics,
    /// Answered with a list of [`Peer`].
    Peers,
    /// Answered with a list of [`mcptt::status::Patch`].
    Patches,
    /// Answered with the new patch. Without an `id`, one is made from the groups' names.
    Patch {
        groups: Vec<String>,
        id: Option<String>,
    },
    /// Answered with the patch that was ended. `name` is the patch or one of its groups.
    Unpatch {
        name: String,
    },
    /// These two are answered with the number of calls concerned. `name` is a user or a group.
    HangUp {
        name: String,
    },
    Revoke {
        name: String,
    },
    /// Answered with the number of handsets that were deregistered.
    SetDisabled {
        user: String,
        disabled: bool,
    },
    /// Answered with [`Applied`].
    Site(SiteRequest),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "kebab-case")]
pub enum SiteRequest {
    /// Takes the site file as it is now, unless that needs a restart.
    Reload,
    /// Keeps the running site to go back to. Without a time, the next site stays as soon as it runs.
    BeginTrial {
        confirm_within_ms: Option<u64>,
    },
    /// Takes the site file as it is now, and restarts if that is needed.
    Apply,
    Confirm,
    RollBack,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    pub users: usize,
    pub groups: usize,
    /// The setting for which the gateway restarts.
    pub restart_for: Option<String>,
    /// The time left to confirm the site in.
    pub confirm_within_s: Option<u64>,
    pub notes: Vec<String>,
}

/// How far a user has come toward talking. Each flag is true if it holds of any handset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Standing {
    pub user: String,
    pub registered: bool,
    pub authorised: bool,
    pub affiliated: Vec<String>,
    /// Nothing is known that would keep a call from the user.
    pub reachable: bool,
    /// What is amiss, in words.
    pub findings: Vec<String>,
    /// The running calls that a handset of the user is not hearing, or cannot talk in. Each is also a finding.
    #[serde(default)]
    pub absences: Vec<mcptt::status::Absence>,
}

/// The latest waits of one kind, from the request's arrival until the answer leaves the core.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessTime {
    pub access: mcptt::status::Access,
    pub count: usize,
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub max_ms: Option<f64>,
    pub kpi: String,
    pub limit_ms: u32,
    /// The share of waits that must be within the limit.
    pub limit_percent: u32,
    pub is_met: Option<bool>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peer {
    #[serde(flatten)]
    pub core: mcptt::status::Peer,
    /// Why the last TCP or TLS connection to it failed, until one works.
    pub connection_error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub pid: u32,
    /// Changes with each start.
    #[serde(default)]
    pub run: u64,
    pub uptime_s: u64,
    pub domain: String,
    pub address: String,
    pub driver: String,
    #[serde(flatten)]
    pub core: mcptt::status::Summary,
    /// A request has lately been refused for want of time or room.
    #[serde(default)]
    pub congested: bool,
    /// What is wrong and needs the operator, though the gateway serves.
    #[serde(default)]
    pub alarms: Vec<Alarm>,
    pub tcp_connections: usize,
    pub peers_down: Vec<String>,
    /// Those that have never answered a probe.
    pub peers_unknown: Vec<String>,
    pub fast_path: BTreeMap<String, u64>,
    /// The same counters for each of the fast path's threads.
    #[serde(default)]
    pub fast_path_cores: Vec<BTreeMap<String, u64>>,
    /// DPDK's packet buffers. The socket driver has none.
    pub mbufs_in_use: Option<usize>,
    pub mbufs_total: Option<usize>,
    #[serde(default)]
    pub stages: Vec<watch::Stage>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alarm {
    /// A fixed word for programs, such as `storage`.
    pub kind: String,
    pub text: String,
}

/// An ID from `NAME`, which is in `domain`, or from `NAME@DOMAIN`.
pub fn full_id(user: &str, domain: &str) -> String {
    match user.split_once('@') {
        Some((name, _)) if !name.contains(':') => format!("sip:{user}"),
        None if !user.contains(':') => format!("sip:{user}@{domain}"),
        _ => user.to_owned(),
    }
}

/// Nothing listens on the control socket.
#[derive(Debug)]
pub struct NotRunning(PathBuf);

impl std::fmt::Display for NotRunning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the gateway is not running (nothing listens on {}); start it with `talkgate run`", self.0.display())
    }
}

impl std::error::Error for NotRunning {}

/// Asks the daemon that listens on `socket`, and blocks until it answers.
pub fn ask<T: DeserializeOwned>(socket: &Path, request: &Request) -> anyhow::Result<T> {
    converse(socket, request).map(|(answer, _)| answer)
}

/// Also returns the connection, for what follows the answer.
pub fn converse<T: DeserializeOwned>(socket: &Path, request: &Request) -> anyhow::Result<(T, BufReader<UnixStream>)> {
    let stream = connect(socket).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => NotRunning(socket.to_owned()).into(),
        ErrorKind::PermissionDenied => {
            anyhow!("no permission to use {}; run as the gateway's user or in its group", socket.display())
        }
        _ => anyhow!("cannot reach the gateway at {}: {error}", socket.display()),
    })?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let line = serde_json::to_string(request)? + "\n";
    let (mut stream, mut reply) = (BufReader::new(stream), Vec::new());
    let exchange = stream.get_mut().write_all(line.as_bytes()).and_then(|()| stream.read_until(b'\n', &mut reply));
    if exchange.is_err() || reply.is_empty() {
        return Err(anyhow!("the gateway at {} did not answer", socket.display()));
    }
    let reply: Result<T, String> =
        serde_json::from_slice(&reply).context("cannot read the gateway's answer; is it another version?")?;
    Ok((reply.map_err(anyhow::Error::msg)?, stream))
}

fn connect(socket: &Path) -> io::Result<UnixStream> {
    with_short_path(socket, |path| UnixStream::connect(path)).or_else(|error| {
        // Anyone can make a file there.
        let (spare, owner) = (spare_socket(socket), |path: &Path| Some(path.symlink_metadata().ok()?.uid()));
        let trusted = [Some(0), Some(rustix::process::geteuid().as_raw()), socket.parent().and_then(owner)];
        let is_trusted = owner(&spare).is_some_and(|owner| trusted.contains(&Some(owner)));
        is_trusted.then(|| UnixStream::connect(spare).ok()).flatten().ok_or(error)
    })
}

/// Where the daemon listens when the disk has no room for `socket`, or is read-only.
pub fn spare_socket(socket: &Path) -> PathBuf {
    // The socket's folder may not exist, and the two ends may spell its path differently.
    let path = std::path::absolute(socket).unwrap_or_default();
    let real = |folder: &Path| Some(folder.canonicalize().ok()?.join(path.strip_prefix(folder).ok()?));
    let mut hasher = DefaultHasher::new();
    path.ancestors().skip(1).find_map(real).hash(&mut hasher);
    format!("/dev/shm/talkgate-{:016x}.sock", hasher.finish()).into()
}

/// A socket's address holds only 107 bytes of path, so a longer one is reached through its open folder.
pub fn with_short_path<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > 107 => {
            let folder = File::open(folder)?;
            act(&Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name))
        }
        _ => act(path),
    }
}
