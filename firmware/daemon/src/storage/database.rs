//! The state's SQLite file.

use std::{
    collections::BTreeMap,
    fs::{self, OpenOptions},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use mcptt::{Changes, Saved};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};

use crate::{
    boot::{boot_id, uptime_ms},
    limits,
    state_folder::is_missing,
};

pub const NAME: &str = "state.db";

/// Each takes the file from the version that is its position to the next. Add to them; never change one.
const MIGRATIONS: &[&str] = &["CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;
     CREATE TABLE last_write (id INTEGER PRIMARY KEY CHECK (id = 1), boot TEXT NOT NULL, uptime_ms INTEGER NOT NULL) STRICT;"];

/// How many damaged files are kept.
const KEPT: usize = 3;

#[derive(Debug)]
pub(super) enum Fault {
    Damaged(String),
    /// A later release wrote it, in this version.
    Newer(u32),
    /// The file may be sound, but the disk will not have it.
    Disk(String),
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            // A table that is missing has no code of its own, and a value of the wrong type has none.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
                Self::Damaged(error.to_string())
            }
            // SQLite does not pass on the system's error.
            Some(ErrorCode::SystemIoFailure) => Self::Disk(format!("{error}{}", limits::file_size_note())),
            Some(_) => Self::Disk(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Disk(limits::explain(&error))
    }
}

/// A file's inode, length and time of change.
type Stamp = (u64, u64, Option<SystemTime>);

pub(super) struct Database {
    connection: Connection,
    path: PathBuf,
    /// The file and its log, as the last write left them.
    stamps: [Option<Stamp>; 2],
    boot: String,
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Self, Fault> {
        Self::open_with(path, MIGRATIONS)
    }

    fn open_with(path: &Path, migrations: &[&str]) -> Result<Self, Fault> {
        // It holds the tags of dialogs and ICE passwords. SQLite gives its log the same mode.
        OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
        let mut connection = Connection::open(path)?;
        exclude_others(&connection)?;
        // The kernel caches the file too, and rows are read only at the start.
        connection.execute_batch("PRAGMA cache_size = -256")?;
        let version = version(&connection, migrations)?;
        let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(Fault::Damaged(verdict));
        }
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304",
        )?;
        if version < migrations.len() {
            let transaction = connection.transaction()?;
            migrations[version..].iter().try_for_each(|step| transaction.execute_batch(step))?;
            transaction.execute_batch(&format!("PRAGMA user_version = {}", migrations.len()))?;
            transaction.commit()?;
        }
        // The first read creates the log, which must not pass for another program's doing.
        self::version(&connection, migrations)?;
        Ok(Self { connection, path: path.to_owned(), stamps: stamps(path)?, boot: boot_id() })
    }

    pub(super) fn read(&self) -> Result<Saved, Fault> {
        let mut saved = Saved::default();
        read_into(&self.connection, &mut saved)?;
        Ok(saved)
    }

    /// Returns once the changes would survive a power cut.
    pub(super) fn write(&mut self, changes: &Changes) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        if changes.replaces_all {
            transaction.execute("DELETE FROM state", [])?;
        }
        {
            let mut put = transaction.prepare("INSERT OR REPLACE INTO state VALUES (?1, ?2)")?;
            let mut delete = transaction.prepare("DELETE FROM state WHERE key = ?1")?;
            for (key, value) in &changes.rows {
                match value {
                    Some(value) => put.execute((key, value))?,
                    None => delete.execute([key])?,
                };
            }
        }
        transaction.execute("INSERT OR REPLACE INTO last_write VALUES (1, ?1, ?2)", (&self.boot, uptime_ms()))?;
        transaction.commit()?;
        for (then, now) in self.stamps.iter_mut().zip(stamps(&self.path)?) {
            // A file that was removed or emptied during the write must still be noticed.
            let is_ours = |&(inode, length, _): &Stamp| length > 0 && then.is_none_or(|(ours, ..)| inode == ours);
            *then = now.filter(is_ours).or(*then);
        }
        Ok(())
    }

    /// What another program has done to the file. SQLite would write on, and the next start would find nothing.
    pub(super) fn disturbance(&self) -> Option<&'static str> {
        let (_, now) = self.stamps.into_iter().zip(stamps(&self.path).ok()?).find(|(then, now)| then != now)?;
        Some(match now {
            None => "removed",
            Some((_, 0, _)) => "emptied",
            Some(_) => "changed by another program",
        })
    }

    /// Closes a file that has been disturbed, and clears the way for a new one. One that took its place is left.
    pub(super) fn discard(self) {
        let inode = |stamp: Option<Stamp>| stamp.map(|(inode, ..)| inode);
        let is_ours = stamps(&self.path).is_ok_and(|[now, _]| now.is_none() || inode(now) == inode(self.stamps[0]));
        drop(self.connection);
        // If this fails, opening the file again says why.
        let _ = fs::remove_file(log_of(&self.path));
        let _ = is_ours.then(|| fs::remove_file(&self.path));
    }

    /// Leaves no log, and no time of the last write, which only this boot could make sense of.
    pub(super) fn close_for_another_box(self) -> Result<(), Fault> {
        self.connection.execute_batch("DELETE FROM last_write; PRAGMA journal_mode = DELETE")?;
        Ok(self.connection.close().map_err(|(_, error)| error)?)
    }
}

fn log_of(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push("-wal");
    name.into()
}

fn stamps(path: &Path) -> io::Result<[Option<Stamp>; 2]> {
    let stamp = |path: &Path| match fs::metadata(path) {
        Err(error) if is_missing(&error) => Ok(None),
        file => file.map(|file| Some((file.ino(), file.len(), file.modified().ok()))),
    };
    Ok([stamp(path)?, stamp(&log_of(path))?])
}

/// Reads as much as it can of a file that is damaged, or that cannot be written.
pub(super) fn read_only(path: &Path, saved: &mut Saved) -> Result<(), Fault> {
    // A clean stop leaves no log, and SQLite insists on making one unless it is told that the file cannot change.
    let is_immutable = log_of(path).metadata().is_err_and(|error| is_missing(&error));
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?immutable={is_immutable}");
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    // Locks need a file that is open for writing. The lock of the state folder stands in for them.
    let connection = Connection::open_with_flags_and_vfs(uri, flags, "unix-none")?;
    exclude_others(&connection)?;
    match version(&connection, MIGRATIONS)? == MIGRATIONS.len() {
        true => read_into(&connection, saved),
        false => Ok(()),
    }
}

/// Moves the file and its log out of the way, and returns the file's new path.
pub(super) fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let named = |suffix: String| PathBuf::from(format!("{}{suffix}", path.display()));
    let kept = |age: usize| if age == 0 { String::new() } else { format!(".damaged-{age}") };
    for age in (0..KEPT).rev() {
        for log in ["-wal", ""] {
            let (from, to) = (named(kept(age) + log), named(kept(age + 1) + log));
            match fs::rename(from, &to) {
                // An older file's log must not pass for this one's.
                Err(error) if error.kind() == io::ErrorKind::NotFound => drop(fs::remove_file(to)),
                renamed => renamed?,
            }
        }
    }
    Ok(named(kept(1)))
}

/// SQLite then maps no file into memory, where a failing disk would kill the process.
fn exclude_others(connection: &Connection) -> rusqlite::Result<()> {
    connection.busy_timeout(Duration::from_millis(200))?;
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")
}

fn version(connection: &Connection, migrations: &[&str]) -> Result<usize, Fault> {
    let version: u32 = connection.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    Some(version as usize).filter(|&version| version <= migrations.len()).ok_or(Fault::Newer(version))
}

fn read_into(connection: &Connection, saved: &mut Saved) -> Result<(), Fault> {
    let rows: &mut BTreeMap<_, _> = &mut saved.rows;
    for row in
        connection.prepare("SELECT key, value FROM state")?.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?
    {
        rows.extend([row?]);
    }
    let query = "SELECT uptime_ms FROM last_write WHERE boot = ?1 AND boot != ''";
    let written: Option<i64> = connection.query_row(query, [boot_id()], |row| row.get(0)).optional()?;
    saved.downtime = written.and_then(|then| uptime_ms().checked_sub(then)?.try_into().ok()).map(Duration::from_millis);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_a_row(path: &Path) {
        let changes = Changes { replaces_all: true, rows: vec![("a".into(), Some("1".into()))] };
        Database::open(path).unwrap().write(&changes).unwrap();
    }

    #[test]
    fn a_migration_runs_once_and_a_failed_one_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.db");
        with_a_row(&path);
        let doubling = "UPDATE state SET value = value || value";
        assert!(Database::open_with(&path, &[MIGRATIONS, &[doubling, "NONSENSE"]].concat()).is_err());
        assert_eq!(Database::open(&path).unwrap().read().unwrap().rows["a"], "1");
        for _ in 0..2 {
            let migrated = Database::open_with(&path, &[MIGRATIONS, &[doubling]].concat()).unwrap();
            assert_eq!(migrated.read().unwrap().rows["a"], "11");
        }
        assert!(matches!(Database::open(&path), Err(Fault::Newer(2))));
    }

    #[test]
    fn the_downtime_is_known_only_within_one_boot() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.db");
        with_a_row(&path);
        let database = Database::open(&path).unwrap();
        database.connection.execute("UPDATE last_write SET uptime_ms = uptime_ms - 90000", []).unwrap();
        assert!(database.read().unwrap().downtime >= Some(Duration::from_secs(90)));
        database.connection.execute("UPDATE last_write SET boot = 'another'", []).unwrap();
        assert_eq!(database.read().unwrap().downtime, None);
    }

    #[test]
    fn only_the_latest_damaged_files_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.db");
        for round in 0..5 {
            fs::write(&path, round.to_string()).unwrap();
            assert_eq!(fs::read_to_string(set_aside(&path).unwrap()).unwrap(), round.to_string());
        }
        assert_eq!(fs::read_dir(&folder).unwrap().count(), KEPT);
    }
}
