//! A disk that is damaged, full or read-only, and systemd's watchdog.

use std::{
    fs,
    net::{SocketAddr, UdpSocket},
    os::unix::{fs::PermissionsExt, net::UnixDatagram},
    process::{Child, Command, Stdio},
};

use rustix::process::Signal;

use crate::{
    handset::Handset,
    support::{Daemon, Folder, PATIENCE, assert_has, eventually},
};

fn alarms(folder: &Folder) -> String {
    let all = folder.json("status")["alarms"].as_array().unwrap().clone();
    all.iter().filter(|alarm| alarm["kind"] == "storage").map(|alarm| alarm["text"].as_str().unwrap()).collect()
}

#[track_caller]
fn await_alarm(folder: &Folder, words: &str) {
    eventually(|| alarms(folder).contains(words));
    assert_has(&folder.talkgate("status").success(), words);
}

#[track_caller]
fn assert_serves(address: SocketAddr) {
    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
}

fn is_registered(folder: &Folder, user: &str) -> bool {
    folder.json(&format!("users {user}"))[0]["registered"] == true
}

/// A stopped gateway that has stored the pump's registration.
fn used_once() -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    let daemon = folder.start();
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
    daemon.stop(Signal::KILL);
    (folder, address)
}

fn sql(folder: &Folder, statement: &str) {
    rusqlite::Connection::open(folder.path("state/state.db")).unwrap().execute_batch(statement).unwrap();
}

#[test]
fn a_damaged_file_is_set_aside_and_a_new_one_is_used() {
    let (folder, address) = used_once();
    assert_eq!(fs::metadata(folder.path("state/state.db")).unwrap().permissions().mode() & 0o777, 0o600);
    fs::remove_file(folder.path("state/state.db-wal")).unwrap();
    folder.write("state/state.db", "not a database ".repeat(999));
    let daemon = folder.start();
    await_alarm(&folder, "is kept as state/state.db.damaged-1");
    assert_eq!(folder.read("state/state.db.damaged-1"), "not a database ".repeat(999));
    assert_serves(address);

    daemon.stop(Signal::KILL);
    let _daemon = folder.start();
    assert!(is_registered(&folder, "chief"));
    assert_eq!(alarms(&folder), "");
}

#[test]
fn the_sound_rows_of_a_damaged_file_are_used() {
    let (folder, _) = used_once();
    sql(&folder, "INSERT INTO state VALUES ('x', '{')");
    let _daemon = folder.start();
    await_alarm(&folder, "unreadable rows: 1");
    assert!(is_registered(&folder, "pump") && folder.path("state/state.db.damaged-1").exists());
}

#[test]
fn a_later_releases_file_is_left_alone() {
    let (folder, address) = used_once();
    sql(&folder, "PRAGMA user_version = 99");
    let before = fs::read(folder.path("state/state.db")).unwrap();
    let daemon = folder.start();
    await_alarm(&folder, "is in format 99, of a later release");
    assert_serves(address);
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    assert!(fs::read(folder.path("state/state.db")).unwrap() == before);
}

#[test]
fn a_file_that_is_deleted_is_written_again() {
    let (folder, address) = used_once();
    let daemon = folder.start();
    fs::remove_file(folder.path("state/state.db")).unwrap();
    assert_serves(address);
    eventually(|| folder.read("log").contains("state is being stored again"));
    daemon.stop(Signal::KILL);
    let _daemon = folder.start();
    assert!(is_registered(&folder, "pump") && is_registered(&folder, "chief"));
}

/// A mount namespace in which the folder's `state` is a small disk of its own. It ends when its input does.
pub(crate) struct Disk(Child);

impl Disk {
    fn mount(folder: &Folder) -> Option<Self> {
        Self::mount_of(folder, "1m")
    }

    pub(crate) fn mount_of(folder: &Folder, size: &str) -> Option<Self> {
        let script = &format!(
            "cp -a state copy && mount -t tmpfs -o size={size} none state && cp -a copy/state.db* state && : >ready && exec cat"
        );
        let mut holder = Command::new("unshare");
        holder.args(["--mount", "sh", "-c", script]).current_dir(folder.path("")).stdin(Stdio::piped());
        let mut disk = Self(holder.spawn().unwrap());
        eventually(|| folder.path("ready").exists() || disk.0.try_wait().unwrap().is_some());
        let is_mounted = folder.path("ready").exists();
        if !is_mounted {
            prerequisites::skip("cannot mount in a namespace");
        }
        is_mounted.then_some(disk)
    }

    fn command(&self, script: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--mount", "--wd", "--target", &self.0.id().to_string(), "sh", "-c", script]);
        command.arg(env!("CARGO_BIN_EXE_talkgate"));
        command
    }

    pub(crate) fn run(&self, script: &str) -> String {
        String::from_utf8(self.command(script).output().unwrap().stdout).unwrap()
    }

    pub(crate) fn start(&self) -> Daemon {
        let daemon = Daemon::spawn(self.command("exec \"$0\" run -c site.toml 2>log"));
        self.await_status("uptime");
        daemon
    }

    #[track_caller]
    pub(crate) fn await_status(&self, words: &str) {
        eventually(|| self.run("\"$0\" status -c site.toml --json").contains(words));
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.0.wait().unwrap();
    }
}

#[test]
fn a_full_disk_stops_nothing_and_is_used_again_when_it_has_room() {
    let (folder, address) = used_once();
    let Some(disk) = Disk::mount(&folder) else { return };
    disk.run("cat /dev/zero >state/filler");
    let daemon = disk.start();
    assert_serves(address);
    disk.await_status("disk is full");
    disk.run("rm state/filler");
    disk.await_status("\"alarms\": []");

    daemon.stop(Signal::KILL);
    let _daemon = disk.start();
    disk.await_status("\"registrations\": 2");
}

#[test]
fn a_read_only_disk_is_read_and_the_operator_still_gets_an_answer() {
    let (folder, address) = used_once();
    let Some(disk) = Disk::mount(&folder) else { return };
    disk.run("mount -o remount,ro state");
    let daemon = disk.start();
    disk.await_status("Read-only file system");
    assert_serves(address);
    disk.await_status("\"registrations\": 2");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}

#[test]
fn a_read_only_disk_is_read_after_a_clean_stop_too() {
    let (folder, _) = used_once();
    folder.start().stop(Signal::TERM);
    assert!(!folder.path("state/state.db-wal").exists());
    let Some(disk) = Disk::mount(&folder) else { return };
    disk.run("mount -o remount,ro state");
    let _daemon = disk.start();
    disk.await_status("Read-only file system");
    disk.await_status("\"registrations\": 1");
}

#[test]
fn state_that_could_not_be_read_is_said_to_be_lost_even_once_the_disk_works() {
    let (folder, _) = used_once();
    fs::remove_file(folder.path("state/state.db-wal")).unwrap();
    fs::create_dir(folder.path("state/state.db-wal")).unwrap();
    let _daemon = folder.start();
    await_alarm(&folder, "in memory only");
    fs::remove_dir(folder.path("state/state.db-wal")).unwrap();
    eventually(|| !alarms(&folder).contains("in memory only"));
    assert_has(&alarms(&folder), "could not be read at the start, so standing alerts");
}

#[test]
fn systemd_is_told_that_the_gateway_is_ready_and_then_that_it_lives() {
    let (folder, _) = Folder::runnable("");
    let systemd = UnixDatagram::bind(folder.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut run = folder.command("run -c site.toml");
    run.env("NOTIFY_SOCKET", folder.path("notify")).env("WATCHDOG_USEC", "5000000").stderr(Stdio::null());
    let _daemon = Daemon::spawn(run);
    let notices = [(); 3].map(|()| {
        let mut buffer = [0; 64];
        let length = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).trim().to_owned()
    });
    assert_eq!(notices, ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
}

#[test]
fn a_disk_that_hangs_at_the_start_is_not_waited_for() {
    let (folder, address) = Folder::runnable("");
    fs::create_dir(folder.path("state")).unwrap();
    // Opening it blocks until it has a reader.
    folder.tool("mkfifo state/state.db");
    let daemon = folder.start();
    await_alarm(&folder, "has not been read");
    assert_serves(address);

    let pipe = folder.path("pipe");
    fs::rename(folder.path("state/state.db"), &pipe).unwrap();
    let _reader = fs::File::open(pipe).unwrap();
    eventually(|| folder.read("log").contains("state is being stored again"));
    daemon.stop(Signal::KILL);
    let _daemon = folder.start();
    assert!(is_registered(&folder, "chief"));
}

#[test]
fn a_trial_is_rolled_back_on_a_full_disk_and_both_files_are_kept() {
    let (folder, _) = used_once();
    let Some(disk) = Disk::mount(&folder) else { return };
    let good = folder.read("site.toml");
    folder.edit("site.toml", "[gateway]", "[gateway]\nstate_dir = 'state/state'");
    let new = format!("{good}[[user]]\nid = 'sip:tanker@fire.example'\npassword = 'hunter2'\n");
    folder.write("good.toml", &good);
    folder.write("new.toml", &new);
    disk.run("cp good.toml state/site.toml");
    let _daemon = Daemon::spawn(disk.command("exec \"$0\" run -c state/site.toml 2>log"));
    disk.await_status("uptime");
    assert_has(&disk.run("\"$0\" apply new.toml --confirm-within 1h -c state/site.toml"), "users 3");
    disk.run("cat /dev/zero >state/filler; \"$0\" rollback -c state/site.toml");
    disk.await_status("\"users\": 2");
    assert_eq!((disk.run("cat state/site.toml"), disk.run("cat state/site.toml.rejected")), (good, new));
}
