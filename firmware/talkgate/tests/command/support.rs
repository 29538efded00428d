use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU8, Ordering::Relaxed},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use talkgate::Site;
use tempfile::TempDir;

/// Four lines, so that what a test adds starts on line 5, in `[network]`.
pub(crate) const MINIMAL: &str = "[gateway]\ndomain = \"fire.example\"\n[network]\naddress = \"127.0.0.1\"\n";

pub(crate) const CREW: &str = r#"
[[user]]
id = "sip:chief@fire.example"
password = "hunter2"
answer_mode = "automatic"
implicit_affiliations = ["sip:attack@fire.example"]
[[user]]
id = "sip:pump@fire.example"
password = "hunter2"
[[group]]
id = "sip:attack@fire.example"
kind = "chat"
members = ["sip:chief@fire.example"]
"#;

pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<std::process::Output> for Outcome {
    fn from(output: std::process::Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!((self.code, self.stderr.as_str()), (Some(0), ""));
        self.stdout
    }

    /// The one line that the command failed with.
    #[track_caller]
    pub(crate) fn failure(self, code: i32) -> String {
        assert_eq!((self.code, self.stderr.lines().count()), (Some(code), 1), "{self:?}");
        self.stderr.trim_end().to_owned()
    }
}

/// A folder with a `site.toml`, in which commands run.
pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn with_site(text: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("site.toml", text);
        folder
    }

    /// The documentation's example, with the XML documents that it names.
    pub(crate) fn with_example() -> Self {
        let folder = Self::with_site("");
        for name in ["site.toml", "ladder-profile.xml", "rescue-group.xml"] {
            folder.write(name, fs::read(repository("docs/examples").join(name)).unwrap());
        }
        folder
    }

    /// A site that can run beside others: it has a loopback address of its own .
    pub(crate) fn runnable(gateway_keys: &str) -> (Self, SocketAddr) {
        static NEXT: AtomicU8 = AtomicU8::new(1);
        let [.., high, low] = std::process::id().to_be_bytes();
        let host = std::net::Ipv4Addr::new(127, high | 1, low, NEXT.fetch_add(1, Relaxed));
        // Probing for a free port would risk another test's child holding it between its fork and its exec.
        let address = SocketAddr::from((host, 15_050));
        let network = format!("address = \"{host}\"\nsip_port = {}\nmedia_ports = [20000, 20099]", address.port());
        // A machine that stalls must not pass for a flood.
        let text = format!(
            "[gateway]\ndomain = \"fire.example\"\ncongestion_delay = \"1m\"\n{gateway_keys}\n[network]\n{network}\n{CREW}"
        );
        (Self::with_site(text), address)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    #[track_caller]
    pub(crate) fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from));
        self.write(name, self.read(name).replace(from, to));
    }

    pub(crate) fn load(&self) -> Site {
        Site::load(&self.path("site.toml")).unwrap()
    }

    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_talkgate"));
        command.current_dir(&self.0).args(words.split(' ')).stdin(Stdio::null());
        command.env_remove("TALKGATE_PASSWORD").env("TALKGATE_CONFIG", "absent.toml");
        command
    }

    /// Runs `talkgate WORDS`.
    pub(crate) fn run(&self, words: &str) -> Outcome {
        self.command(words).output().unwrap().into()
    }

    /// Runs another program, which must succeed, and returns all that it printed.
    #[track_caller]
    pub(crate) fn tool(&self, line: &str) -> String {
        let (program, words) = line.split_once(' ').unwrap();
        let output = Command::new(program).current_dir(&self.0).args(words.split(' ')).output();
        let Outcome { code, stdout, stderr } = output.unwrap_or_else(|_| panic!("{program} is needed")).into();
        assert_eq!(code, Some(0), "{line}: {stderr}");
        stdout + &stderr
    }

    /// Runs `talkgate WORDS -c site.toml`.
    pub(crate) fn talkgate(&self, words: &str) -> Outcome {
        self.run(&format!("{words} -c site.toml"))
    }

    #[track_caller]
    pub(crate) fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.talkgate(&format!("{words} --json")).success()).unwrap()
    }

    /// Starts the daemon, logging to the file `log`.
    pub(crate) fn start(&self) -> Daemon {
        self.start_logging_to(fs::File::create(self.path("log")).unwrap())
    }

    pub(crate) fn start_logging_to(&self, log: impl Into<Stdio>) -> Daemon {
        let mut daemon = Daemon(self.command("run -c site.toml").stderr(log).spawn().unwrap());
        eventually(|| {
            assert_eq!(daemon.0.try_wait().unwrap(), None, "{}", self.read("log"));
            self.talkgate("status").code == Some(0)
        });
        daemon
    }
}

/// Killed when dropped.
pub(crate) struct Daemon(Child);

impl Daemon {
    pub(crate) fn spawn(mut command: Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Returns the exit code.
    pub(crate) fn stop(mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        eventually(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Only keeps a broken test from hanging.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{wanted:?} is not in {text:?}");
}

/// Every field of an answer is in the documentation.
pub(crate) fn assert_documented(object: &Value) {
    let page = fs::read_to_string(repository("docs/reference/commands.md")).unwrap();
    for field in object.as_object().unwrap().keys() {
        assert!(page.contains(&format!("`{field}`")), "{field} is not documented");
    }
}
