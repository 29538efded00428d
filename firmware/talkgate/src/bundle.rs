//! Packs what somebody far away needs to find a fault, and no secret.

use std::{
    collections::HashMap,
    path::Path,
    process::{Command, Stdio},
    time::SystemTime,
};

use anyhow::{Context, Result};
use flate2::{Compression, write::GzEncoder};
use site::edit::secrets::{REMOVED, Redacted};

/// This program is run for each, so that the bundle has what an operator would see, and outlives a query that fails.
const QUERIES: &[&str] =
    &["check", "doctor", "status", "users", "groups", "calls", "peers", "patch", "why", "access-times", "log", "audit"];

const PROGRAMS: [(&str, &str); 8] = [
    ("journal.txt", "journalctl --no-pager --output=short-iso-precise --lines=5000 --unit=talkgate*"),
    ("system/service.txt", "systemctl status --no-pager --lines=0 talkgate"),
    ("system/kernel.txt", "uname -a"),
    ("system/addresses.txt", "ip -s address"),
    ("system/routes.txt", "ip route show table all"),
    ("system/neighbours.txt", "ip neighbour"),
    ("system/disks.txt", "df -l"),
    ("system/pci.txt", "lspci -Dnnk"),
];

/// Neither the kernel's command line nor the mounts' options are here, since both may hold credentials.
const FILES: [&str; 8] = [
    "/etc/os-release",
    "/proc/cpuinfo",
    "/proc/meminfo",
    "/proc/loadavg",
    "/proc/uptime",
    "/proc/interrupts",
    "/proc/net/dev",
    "/proc/net/snmp",
];

/// A shorter secret would be found by chance inside ordinary words.
const SHORTEST_SOUGHT: usize = 6;

pub(crate) struct Bundle {
    /// Each file's name and text.
    pub(crate) files: Vec<(String, String)>,
    /// What could not be gathered, and why.
    pub(crate) missing: Vec<String>,
}

impl Bundle {
    pub(crate) fn gather(site_file: &Path) -> Result<Self> {
        let mut bundle = Self { files: Vec::new(), missing: Vec::new() };
        let talkgate = std::env::current_exe().context("cannot find this program")?;
        bundle.run("version.txt", Command::new(&talkgate).arg("--version"));
        for &query in QUERIES {
            bundle.run(&format!("{query}.json"), Command::new(&talkgate).args([query, "--json", "-c"]).arg(site_file));
        }
        for (name, line) in PROGRAMS {
            let (program, arguments) = line.split_once(' ').unwrap_or_default();
            bundle.run(name, Command::new(program).args(arguments.split(' ')));
        }
        for path in FILES {
            let name = format!("system/{}.txt", path.rsplit('/').next().unwrap_or_default());
            match std::fs::read_to_string(path) {
                Ok(text) => bundle.files.push((name, text)),
                Err(error) => bundle.missing.push(format!("{name}: {error}")),
            }
        }
        // Nothing above should hold a secret. This is in case it does.
        let site = Redacted::of(site_file);
        let secrets = Secrets::of(&site);
        let texts = bundle.files.iter_mut().map(|(_, text)| text).chain(&mut bundle.missing);
        texts.for_each(|text| *text = secrets.blot_out(text));
        bundle.files.push(("missing.txt".to_owned(), bundle.missing.iter().map(|line| format!("{line}\n")).collect()));
        bundle.files.push(("site.toml".to_owned(), site.text));
        Ok(bundle)
    }

    /// What a program prints is kept even if it fails, as `doctor` does when it finds a fault.
    fn run(&mut self, name: &str, command: &mut Command) {
        match command.stdin(Stdio::null()).output() {
            Ok(output) if output.stdout.is_empty() && !output.status.success() => {
                self.missing.push(format!("{name}: {}", String::from_utf8_lossy(&output.stderr).trim()));
            }
            Ok(output) => self.files.push((name.to_owned(), String::from_utf8_lossy(&output.stdout).into_owned())),
            Err(error) => self.missing.push(format!("{name}: cannot run {}: {error}", command.get_program().display())),
        }
    }

    pub(crate) fn to_tar_gz(&self) -> Result<Vec<u8>> {
        let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::default()));
        for (name, text) in &self.files {
            let mut header = tar::Header::new_ustar();
            header.set_size(text.len() as u64);
            header.set_mode(0o640);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
            archive.append_data(&mut header, format!("talkgate-support/{name}"), text.as_bytes())?;
        }
        Ok(archive.into_inner()?.finish()?)
    }
}

/// Secrets by their first bytes, so that one pass over a text looks for all of them.
struct Secrets<'a>(HashMap<&'a [u8], Vec<&'a str>>);

impl<'a> Secrets<'a> {
    fn of(site: &'a Redacted) -> Self {
        let mut secrets = Self(HashMap::new());
        for secret in site.secrets.iter().filter(|secret| secret.len() >= SHORTEST_SOUGHT) {
            secrets.0.entry(&secret.as_bytes()[..SHORTEST_SOUGHT]).or_default().push(secret);
        }
        // To blot out a password that is also, say, a group's name would give it away.
        for (start, _) in site.text.char_indices() {
            if let Some(public) = secrets.at_start_of(&site.text[start..]) {
                let alike = secrets.0.entry(&public.as_bytes()[..SHORTEST_SOUGHT]).or_default();
                alike.retain(|secret| *secret != public);
            }
        }
        secrets
    }

    fn at_start_of(&self, text: &str) -> Option<&'a str> {
        let alike = self.0.get(text.as_bytes().get(..SHORTEST_SOUGHT)?)?;
        alike.iter().copied().filter(|secret| text.starts_with(secret)).max_by_key(|secret| secret.len())
    }

    fn blot_out(&self, mut text: &str) -> String {
        let mut clean = String::with_capacity(text.len());
        while let Some(first) = text.chars().next() {
            let secret = self.at_start_of(text);
            let taken;
            (taken, text) = text.split_at(secret.map_or(first.len_utf8(), str::len));
            clean += secret.map_or(taken, |_| REMOVED);
        }
        clean
    }
}
