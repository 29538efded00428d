//! Packs what somebody far away needs to find a fault, and no secret.

use std::{
    collections::HashMap,
    io::{BufWriter, Write},
    path::Path,
    process::{Command, Stdio},
    rc::Rc,
};

use anyhow::{Context, Result};
use control::terminal::Print;
use mcptt::status::{Audit, Event};
use records::RecordFiles;
use serde::{Serialize, de::DeserializeOwned};
use site::{
    Site,
    edit::secrets::{REMOVED, Redacted},
};

use crate::{
    archive::Archive,
    listing::{Listing, flush_records},
};

/// This program is run for each, so that the bundle has what an operator would see, and outlives a query that fails.
const QUERIES: &[&str] =
    &["check", "doctor", "status", "users", "groups", "keys", "calls", "peers", "patch", "why", "access-times"];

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

/// Prints a file's text, the same each time. A lasting record is too large to keep, and is read again.
type Text = Box<dyn FnMut(Print) -> Result<()>>;

pub(crate) struct Bundle {
    files: Vec<(String, Text)>,
    /// What could not be gathered, and why.
    pub(crate) missing: Vec<String>,
    secrets: Rc<Secrets>,
}

impl Bundle {
    pub(crate) fn gather(site_file: &Path) -> Result<Self> {
        // Nothing that is gathered should hold a secret. These are in case it does.
        let site = Redacted::of(site_file);
        let mut bundle = Self { files: Vec::new(), missing: Vec::new(), secrets: Rc::new(Secrets::of(&site)) };
        let talkgate = std::env::current_exe().context("cannot find this program")?;
        bundle.run("version.txt", Command::new(&talkgate).arg("--version"));
        let query = |bundle: &mut Self, query: &str| {
            bundle.run(&format!("{query}.json"), Command::new(&talkgate).args([query, "--json", "-c"]).arg(site_file));
        };
        QUERIES.iter().for_each(|name| query(&mut bundle, name));
        flush_records(site_file);
        // If a record cannot be read, its command says why.
        let state_dir = Site::state_dir(site_file).ok();
        if state_dir
            .as_ref()
            .is_none_or(|it| bundle.add_record("log", &RecordFiles::events(it), &says_nothing_private).is_err())
        {
            query(&mut bundle, "log");
        }
        if state_dir
            .as_ref()
            .is_none_or(|it| bundle.add_record::<Audit>("audit", &RecordFiles::audit(it), &|_| true).is_err())
        {
            query(&mut bundle, "audit");
        }
        for (name, line) in PROGRAMS {
            let (program, arguments) = line.split_once(' ').unwrap_or_default();
            bundle.run(name, Command::new(program).args(arguments.split(' ')));
        }
        for path in FILES {
            let name = format!("system/{}.txt", path.rsplit('/').next().unwrap_or_default());
            match std::fs::read_to_string(path) {
                Ok(text) => bundle.add(&name, bundle.secrets.blot_out(&text)),
                Err(error) => bundle.missing.push(format!("{name}: {error}")),
            }
        }
        bundle.missing = bundle.missing.iter().map(|line| bundle.secrets.blot_out(line)).collect();
        bundle.add("missing.txt", bundle.missing.iter().map(|line| format!("{line}\n")).collect());
        bundle.add("site.toml", site.text);
        Ok(bundle)
    }

    pub(crate) fn names(&self) -> Vec<&str> {
        self.files.iter().map(|(name, _)| name.as_str()).collect()
    }

    fn add(&mut self, name: &str, text: String) {
        self.files.push((name.to_owned(), Box::new(move |print| print(&text))));
    }

    /// Adds what `talkgate COMMAND --json` would print.
    fn add_record<T: Serialize + DeserializeOwned + 'static>(
        &mut self,
        command: &str,
        files: &RecordFiles,
        wanted: &'static dyn Fn(&records::Record<T>) -> bool,
    ) -> Result<()> {
        let (mut records, secrets) = (Listing::<T>::of(files, wanted)?, self.secrets.clone());
        let text = move |print: Print| records.print_json(&mut |part| print(&secrets.blot_out(part)));
        self.files.push((format!("{command}.json"), Box::new(text)));
        Ok(())
    }

    /// What a program prints is kept even if it fails, as `doctor` does when it finds a fault.
    fn run(&mut self, name: &str, command: &mut Command) {
        match command.stdin(Stdio::null()).output() {
            Ok(output) if output.stdout.is_empty() && !output.status.success() => {
                self.missing.push(format!("{name}: {}", String::from_utf8_lossy(&output.stderr).trim()));
            }
            Ok(output) => self.add(name, self.secrets.blot_out(&String::from_utf8_lossy(&output.stdout))),
            Err(error) => self.missing.push(format!("{name}: cannot run {}: {error}", command.get_program().display())),
        }
    }

    pub(crate) fn pack(&mut self, archive: &mut Archive) -> Result<()> {
        for (name, text) in &mut self.files {
            // The size comes first in an archive.
            let mut size = 0;
            text(&mut |part| {
                size += part.len() as u64;
                Ok(())
            })?;
            // The text is printed and the archive reads, so a pipe joins them.
            let (reader, writer) = std::io::pipe()?;
            std::thread::scope(|scope| {
                let added = scope.spawn(|| archive.add(name, size, reader));
                let mut writer = BufWriter::new(writer);
                let printed = text(&mut |part| Ok(writer.write_all(part.as_bytes())?));
                drop(writer);
                added.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(printed)
            })?;
        }
        Ok(())
    }
}

/// Secrets by their first bytes, so that one pass over a text looks for all of them.
struct Secrets {
    by_start: HashMap<[u8; SHORTEST_SOUGHT], Vec<String>>,
    /// Whether any starts with a byte, which saves most look-ups.
    first_bytes: [bool; 256],
}

impl Secrets {
    fn of(site: &Redacted) -> Self {
        let mut secrets = Self { by_start: HashMap::new(), first_bytes: [false; 256] };
        for (secret, &start) in site.secrets.iter().filter_map(|it| Some((it, it.as_bytes().first_chunk()?))) {
            secrets.by_start.entry(start).or_default().push(secret.clone());
            secrets.first_bytes[usize::from(start[0])] = true;
        }
        // To blot out a password that is also, say, a group's name would give it away.
        for (start, _) in site.text.char_indices() {
            if let Some(public) = secrets.at_start_of(&site.text[start..]) {
                let alike = public.as_bytes().first_chunk().and_then(|start| secrets.by_start.get_mut(start));
                alike.into_iter().for_each(|alike| alike.retain(|secret| secret != public));
            }
        }
        secrets
    }

    fn at_start_of<'t>(&self, text: &'t str) -> Option<&'t str> {
        let start = text.as_bytes().first_chunk().filter(|start| self.first_bytes[usize::from(start[0])])?;
        let found = self.by_start.get(start)?.iter().filter(|secret| text.starts_with(*secret));
        found.map(String::len).max().map(|length| &text[..length])
    }

    fn blot_out(&self, mut text: &str) -> String {
        let mut clean = String::with_capacity(text.len());
        while let Some(first) = text.chars().next() {
            let secret = self.at_start_of(text);
            match secret {
                Some(_) => clean += REMOVED,
                None => clean.push(first),
            }
            text = &text[secret.map_or(first.len_utf8(), str::len)..];
        }
        clean
    }
}

/// What the crew have written to each other is not for whoever gives support.
fn says_nothing_private(record: &records::Record<Event>) -> bool {
    record.what.event != mcptt::status::EventKind::Message
}
