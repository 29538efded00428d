//! Finds the binary, runs programs, and gives a test a network of its own.

use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// Only keeps a broken test from hanging.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

const INSIDE: &str = "TALKGATE_TEST_IS_ISOLATED";

/// The binary that `TALKGATE` names. Without that it is built, because cargo builds no other package's for a test.
pub(crate) fn talkgate() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| {
        if let Some(path) = std::env::var_os("TALKGATE") {
            return Path::new(&path).canonicalize().expect("TALKGATE is the absolute path of a binary");
        }
        let messages = run(Command::new(env!("CARGO")).args(["build", "-p", "talkgate", "--message-format=json"]));
        let executable =
            |line| Some(serde_json::from_str::<serde_json::Value>(line).ok()?["executable"].as_str()?.into());
        messages.lines().find_map(executable).expect("cargo names the binary")
    });
    &BINARY
}

/// A command from words that hold no spaces.
pub(crate) fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).stdin(Stdio::null());
    command
}

#[track_caller]
pub(crate) fn expect_tool<T>(command: &Command, started: std::io::Result<T>) -> T {
    match started {
        Ok(started) => started,
        Err(cause) => panic!("cannot run {:?}, which `make test` installs: {cause}", command.get_program()),
    }
}

/// The output of a command that must succeed.
#[track_caller]
pub(crate) fn run(command: &mut Command) -> String {
    let output = command.output();
    let output = expect_tool(command, output);
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}: {}\n{stdout}\n{stderr}", output.status);
    stdout.into()
}

/// Builds a C program of this folder. Without a compiler or the library the test fails.
pub(crate) fn compile(source: &str, library: &str, name: &str) -> PathBuf {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    // Another run of the tests may be using the last one.
    let fresh = program.with_extension(std::process::id().to_string());
    // It runs on this machine, even when the gateway is built for another.
    let library = run(command("pkg-config --cflags --libs")
        .arg(library)
        .env_remove("PKG_CONFIG_LIBDIR")
        .env_remove("PKG_CONFIG_SYSROOT_DIR"));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("e2e").join(source);
    run(command("cc -Wall -o").args([&fresh, &source]).args(library.split_whitespace()));
    std::fs::rename(fresh, &program).unwrap();
    program
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A port of `host` that is free for both UDP and TCP, and above the gateway's media ports.
pub(crate) fn free_port(host: IpAddr) -> SocketAddr {
    loop {
        let address = TcpListener::bind((host, 0)).unwrap().local_addr().unwrap();
        if address.port() > 20099 && UdpSocket::bind(address).is_ok() {
            return address;
        }
    }
}

/// Runs the calling test again in a new network namespace, where `body` runs. The namespace has no name and no way
/// out, and goes with its last process.
pub(crate) fn in_own_network(body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let test = std::thread::current().name().unwrap().to_owned();
    run(&mut command("ip -V"));
    let works = |launcher: &&str| {
        let probe = command(launcher).args(["ip", "tuntap", "add", "probe", "mode", "tap"]).output();
        probe.is_ok_and(|output| output.status.success())
    };
    let Some(launcher) = ["unshare --net", "unshare --map-root-user --net"].into_iter().find(works) else {
        return prerequisites::skip("it needs root or user namespaces, and /dev/net/tun");
    };
    let mut again = command(launcher);
    again.args(prerequisites::test_program()).args(["--exact", &test]).env(INSIDE, "1").env("TALKGATE", talkgate());
    assert!(run(&mut again).contains("1 passed"));
}

/// A process that is killed when dropped, with its output in a file that a failing test shows.
pub(crate) struct Background {
    child: Child,
    log: PathBuf,
}

impl Background {
    #[track_caller]
    pub(crate) fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = std::fs::File::create(&log).unwrap();
        let child = command.stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self { child: expect_tool(command, child), log }
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into()
    }

    /// Waits for the process to get ready.
    #[track_caller]
    pub(crate) fn wait_until(&mut self, what: &str, ready: impl Fn(&Self) -> bool) {
        eventually(what, || {
            assert_eq!(self.child.try_wait().unwrap(), None, "it ended before {what}");
            ready(self)
        });
    }

    pub(crate) fn interrupt(&self) {
        kill_process(Pid::from_child(&self.child), Signal::INT).unwrap();
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        eventually("the process ended", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("---- {} ----\n{}", self.log.display(), self.log());
        }
    }
}
