//! Makes this box the gateway that a backup holds.

use std::{
    fs::{self, File},
    io::{self, IsTerminal, Read},
    net::SocketAddr,
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use control::{NotRunning, Request, login::Owner};
use daemon::{
    AlreadyRunning,
    state_file::{self, DisabledUsers},
};
use mcptt::Changes;
use records::{Mark, RecordFiles, RecordName, Tally};
use serde::{Serialize, de::IgnoredAny};
use site::{
    Site,
    edit::{Lock, retired_path},
    named::Paths,
};

use super::{
    Manifest, Passphrase, RETIRED, SITE, STATE, beside, both_records,
    cipher::{self, Decrypting},
    in_state,
    install::{Installation, folder_of},
    layout::Layout,
    unpack::Unpacked,
};
use crate::archive::STREAM;

const RUNNING: &str = "a gateway is running here; stop it first, as with `systemctl stop talkgate`";

pub(crate) struct Restore<'a> {
    pub(crate) archive: &'a Path,
    pub(crate) site_file: &'a Path,
    pub(crate) state_dir: Option<&'a str>,
    pub(crate) owner: Option<Owner>,
    pub(crate) passphrase_file: Option<&'a Path>,
}

#[derive(Serialize)]
pub(crate) struct Restored {
    pub(crate) file: String,
    pub(crate) state_dir: String,
    pub(crate) made_at: String,
    pub(crate) domain: String,
    pub(crate) address: SocketAddr,
    pub(crate) users: usize,
    pub(crate) groups: usize,
    pub(crate) owner: String,
    /// The folders that hold what was here before.
    pub(crate) kept: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Restore<'_> {
    pub(crate) fn run(&self) -> Result<Restored> {
        let source =
            if self.archive == Path::new(STREAM) { "the input".into() } else { self.archive.to_string_lossy() };
        let (mut restored, owner, state_dir) = self.install().with_context(|| format!("{source} was not restored"))?;
        let action = format!("restore {source}: the backup of {} from {}", restored.domain, restored.made_at);
        let failure = records::append_while_stopped(&state_dir, owner, &action).err();
        restored.notes.extend(failure.map(|error| format!("the restore is not on record: {error:#}")));
        Ok(restored)
    }

    fn install(&self) -> Result<(Restored, Owner, PathBuf)> {
        let (site_file, folder) = (self.site_file, self.site_file.parent().unwrap_or(Path::new("")));
        ensure!(!site_file.is_dir(), "{} is a folder; give -c the path of the site file", site_file.display());
        refuse_if_answering(Site::control_socket(site_file).ok())?;
        let nearest = folder_of(site_file).ancestors().find(|it| it.is_dir()).unwrap_or(Path::new("."));
        let unpacked = Unpacked::read(self.decrypted(self.open()?)?, nearest)?;
        let (manifest, text) = (&unpacked.manifest, fs::read(unpacked.require(SITE)?)?);
        let site = load_where_it_lies(&unpacked, &text).context("its site does not load in this release")?;
        let Layout { text, state_dir, named, mut notes } = Layout::of(manifest, text, site_file, self.state_dir)?;

        let owner = self.owner.unwrap_or_else(|| Owner::of_gateway(site_file, &state_dir));
        for folder in [folder_of(site_file), &state_dir] {
            owner.create_folders(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        }
        let _edits = Lock::take(site_file)?;
        let lock =
            daemon::lock(&state_dir).map_err(|it| if it.is::<AlreadyRunning>() { anyhow!(RUNNING) } else { it })?;
        lock.iter().try_for_each(|lock| owner.take(lock))?;
        for folder in self.owner.map(|_| folder_of(site_file)).into_iter().chain([state_dir.as_path()]) {
            if is_only_the_gateways(folder, site_file) {
                owner
                    .take(&File::open(folder)?)
                    .with_context(|| format!("cannot give {} to {owner}", folder.display()))?;
            }
        }

        let mut files = Installation::new(owner, folder, &state_dir);
        notes.extend(self.add_state(&unpacked, &state_dir, &mut files)?);
        add_records(&unpacked, &state_dir, &mut files)?;
        notes.extend(super::fleet::restore(&unpacked, &state_dir, &mut files)?);
        add_secrets(&unpacked, &state_dir, &mut files)?;
        for (source, path) in &named {
            let mode = if manifest.shared.contains(source) { 0o640 } else { 0o600 };
            files.add(path, mode, File::open(unpacked.require(source)?)?)?;
        }
        if let Some(retired) = unpacked.file(RETIRED) {
            files.add(&retired_path(site_file), 0o640, File::open(retired)?)?;
        }
        // A trial that was left open here would put the old site back.
        [".trial", ".rollback"].into_iter().for_each(|ending| files.take_away(beside(site_file, ending)));
        files.add(site_file, 0o640, text.as_slice())?;
        let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace([':', '-'], "");
        let kept = files.finish(&now)?.iter().map(|folder| folder.display().to_string()).collect();

        let restored = Restored {
            file: site_file.display().to_string(),
            state_dir: state_dir.display().to_string(),
            made_at: manifest.made_at.clone(),
            domain: site.core.domain,
            address: site.core.address,
            users: site.core.users.len(),
            groups: site.core.groups.len(),
            owner: owner.to_string(),
            kept,
            notes,
        };
        Ok((restored, owner, state_dir))
    }

    fn decrypted(&self, mut source: Box<dyn Read>) -> Result<Box<dyn Read>> {
        let mut start = Vec::new();
        source.by_ref().take(cipher::MARK.len() as u64).read_to_end(&mut start)?;
        Ok(match start == cipher::MARK {
            true => Box::new(Decrypting::new(source, || Passphrase::for_restore(self.passphrase_file))?),
            false => Box::new(io::Cursor::new(start).chain(source)),
        })
    }

    fn open(&self) -> Result<Box<dyn Read>> {
        if self.archive != Path::new(STREAM) {
            return Ok(Box::new(File::open(self.archive)?));
        }
        ensure!(!io::stdin().is_terminal(), "an archive cannot come from a terminal; pipe it in, or name a file");
        Ok(Box::new(io::stdin()))
    }

    /// A radio that was disabled here since the backup was made stays so. Returns a note for each.
    fn add_state(&self, unpacked: &Unpacked, state_dir: &Path, files: &mut Installation) -> Result<Vec<String>> {
        let (mut saved, damage) = state_file::read(unpacked.require(STATE)?)?;
        damage.map_or(Ok(()), |cause| Err(anyhow!("it is damaged: {STATE}: {cause}")))?;
        let mut disabled = DisabledUsers::beside(Some(self.site_file), state_dir);
        disabled.read_state_folder();
        let also_disabled = disabled.add_to(&mut saved);
        let rows = saved.rows.into_iter().map(|(key, value)| (key, Some(value))).collect();
        let (changes, draft) = (Changes { replaces_all: true, rows }, unpacked.folder.path().join(state_file::NAME));
        state_file::write(&draft, &changes)?;
        let path = state_dir.join(state_file::NAME);
        files.add(&path, 0o600, File::open(draft)?)?;
        ["-wal", "-shm", "-journal"].into_iter().for_each(|ending| files.take_away(beside(&path, ending)));
        disabled.follow(&changes);
        disabled.files().try_for_each(|(path, text)| files.add(path, 0o640, text.as_slice()))?;
        Ok(also_disabled.iter().map(|user| format!("{user} was disabled on this box, and stays so")).collect())
    }
}

/// So that handsets trust the spare box as they did the old one.
fn add_secrets(unpacked: &Unpacked, state_dir: &Path, files: &mut Installation) -> Result<()> {
    let path = state_dir.join(secrets::FILE);
    let Some(restored) = unpacked.file(&super::in_state(&path)) else {
        // They would be merged into the backup's fleet.
        files.take_away(path);
        return Ok(());
    };
    files.add(&path, 0o600, secrets::after_restoring(state_dir, fs::read(restored)?).as_slice())
}

fn refuse_if_answering(socket: Option<PathBuf>) -> Result<()> {
    match socket.map(|socket| control::ask::<IgnoredAny>(&socket, &Request::Patches)) {
        Some(Ok(_)) => bail!(RUNNING),
        Some(Err(error)) if !error.is::<NotRunning>() => Err(error.context("a gateway may be running here")),
        _ => Ok(()),
    }
}

/// A folder that holds anything else, such as /etc, must not be given away.
fn is_only_the_gateways(folder: &Path, site_file: &Path) -> bool {
    const STARTS: [&str; 15] = [
        ".secrets.",
        ".talkgate-",
        "audit.",
        "authority.pem",
        "before-restore-",
        "control.sock",
        "disabled.json",
        "events.",
        "files",
        "fleet",
        "lock",
        "recorder.key",
        "recordings",
        "secrets.json",
        "state",
    ];
    let site = site_file.file_name().unwrap_or_default().to_string_lossy();
    let is_ours = |name: &str| name.starts_with(&*site) || STARTS.iter().any(|start| name.starts_with(start));
    folder.read_dir().is_ok_and(|entries| entries.flatten().all(|entry| is_ours(&entry.file_name().to_string_lossy())))
}

/// Loads the site with the files that came with it, before anything on this box is touched.
fn load_where_it_lies(unpacked: &Unpacked, text: &[u8]) -> Result<Site> {
    let site_file = unpacked.folder.path().join(SITE);
    let mut paths = Paths::read(Path::new(SITE), text)?;
    paths.rename(|name| unpacked.file(unpacked.manifest.named.get(name)?)?.file_name()?.to_str());
    Ok(Site::parse(&site_file, paths.text().as_bytes()).map_err(|it| it.read_from(&site_file, Path::new(SITE)))?)
}

fn add_records(unpacked: &Unpacked, state_dir: &Path, files: &mut Installation) -> Result<()> {
    for record in both_records(state_dir) {
        files.take_away(record.tally_path());
        for path in record.paths() {
            match unpacked.file(&in_state(&path)) {
                Some(file) => files.add(&path, 0o600, File::open(file)?)?,
                None => files.take_away(path),
            }
        }
    }
    let mut tally = Tally::default();
    tally.unmarked = unmarked(&unpacked.manifest);
    files.add(&RecordFiles::events(state_dir).tally_path(), 0o600, serde_json::to_vec(&tally)?.as_slice())
}

/// The gaps that the first start here is to mark.
fn unmarked(manifest: &Manifest) -> Vec<Mark> {
    const CAUSE: &str = "the gateway was restored from a backup, which has nothing that was recorded after it was made";
    let moved = || Mark::new(RecordName::Events, Some(manifest.made_at.clone()), None, CAUSE);
    manifest.unmarked.iter().cloned().chain(manifest.was_running.then(moved)).collect()
}
