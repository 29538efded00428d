//! A technician's evening, through a real sshd.

use std::{
    fs,
    io::Write,
    net::{SocketAddr, TcpStream},
    process::{Command, Stdio},
};

use ::handset::{Call, Config, Event, Frame, Handset, Runner};
use serde_json::Value;

use crate::support::{Daemon, Folder, Outcome, PATIENCE, assert_has, eventually};

const SSHD: &str = "/usr/sbin/sshd";
const SSH_PORT: u16 = 15_022;
const GROUP: &str = "sip:water@fire.example";

struct Session {
    folder: Folder,
    gateway: SocketAddr,
    _sshd: Daemon,
}

impl Session {
    /// A box with sshd and no site file.
    fn open() -> Self {
        let (folder, address) = Folder::runnable("");
        fs::remove_file(folder.path("site.toml")).unwrap();
        for key in ["host", "technician"] {
            let mut keygen = Command::new("ssh-keygen");
            assert!(
                keygen.args(["-q", "-t", "ed25519", "-N", "", "-f"]).arg(folder.path(key)).status().unwrap().success()
            );
        }
        let (host, here) = (address.ip(), folder.path("").display().to_string());
        folder.write("known", format!("[{host}]:{SSH_PORT} {}", folder.read("host.pub")));
        let settings = format!(
            "ListenAddress {host}:{SSH_PORT}\nHostKey {here}host\nAuthorizedKeysFile {here}technician.pub\nPidFile none\n\
             StrictModes no\nUsePAM yes\nAuthenticationMethods publickey\nSetEnv TALKGATE_CONFIG={here}site.toml\n"
        );
        folder.write("sshd_config", settings);
        // Only root needs it, and only root can make it.
        let _ = fs::create_dir("/run/sshd");
        let mut sshd = Command::new(SSHD);
        sshd.args(["-D", "-f"]).arg(folder.path("sshd_config")).arg("-E").arg(folder.path("sshd.log"));
        let sshd = Daemon::spawn(sshd);
        eventually(|| TcpStream::connect((host, SSH_PORT)).is_ok());
        Self { folder, gateway: SocketAddr::new(host, 5060), _sshd: sshd }
    }

    fn command(&self, words: &str) -> Command {
        let mut ssh = Command::new("ssh");
        ssh.current_dir(self.folder.path("")).args([
            "-F",
            "none",
            "-q",
            "-i",
            "technician",
            "-p",
            &SSH_PORT.to_string(),
        ]);
        ssh.args(["-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes", "-o", "UserKnownHostsFile=known"]);
        ssh.arg(self.gateway.ip().to_string()).arg(format!("{} {words}", env!("CARGO_BIN_EXE_talkgate")));
        ssh.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        ssh
    }

    /// What the command prints when it is given `input`. A login script may add to standard error.
    #[track_caller]
    fn talkgate(&self, words: &str, input: &[u8]) -> String {
        let mut ssh = self.command(words).spawn().unwrap();
        ssh.stdin.take().unwrap().write_all(input).unwrap();
        let outcome = Outcome::from(ssh.wait_with_output().unwrap());
        assert_eq!(outcome.code, Some(0), "{outcome:?}\n{}", self.folder.read("sshd.log"));
        outcome.stdout
    }

    fn handset(&self, name: &str) -> Runner {
        let mut config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", self.gateway);
        config.floor_retry = PATIENCE / 10;
        Runner::start(config, self.gateway.ip()).unwrap()
    }
}

fn is_heard(talker: &Runner, listener: &Runner, number: u32) {
    talker.act(|handset, now| handset.send_frame(now, &Frame::numbered(number)));
    assert_eq!(listener.listen(PATIENCE, 1).pop().map(|voice| voice.frame), Some(Frame::numbered(number)));
}

#[test]
fn a_technician_sets_up_a_gateway_finds_a_fault_mends_it_in_a_call_and_captures_that() {
    if !prerequisites::has(SSHD) || !prerequisites::has("tshark") {
        return;
    }
    let ssh = Session::open();
    ssh.talkgate(&format!("init --domain fire.example --address {}", ssh.gateway.ip()), b"");
    let roster =
        "\u{feff}Call sign;Password;Talkgroups\r\nchief;hunter2;water\r\npump;hunter2;water\r\nengine7;hunter2;\r\n";
    assert_has(&ssh.talkgate("import /dev/stdin", roster.as_bytes()), "engine7");
    let patient = "\n[floor]\nt1_end_of_media = '5m'\nt2_stop_talking = '5m'\nt4_inactivity = '5m'\n";
    ssh.folder.write("site.toml", ssh.folder.read("site.toml") + patient);
    let _daemon = ssh.folder.start();

    let [chief, pump, engine] = ["chief", "pump", "engine7"].map(|name| ssh.handset(name));
    [&chief, &pump].iter().for_each(|handset| handset.join(&[GROUP], PATIENCE).unwrap());
    let mut capture = ssh.command("capture --call water");
    let mut capture = capture.stdout(fs::File::create(ssh.folder.path("call.pcapng")).unwrap()).spawn().unwrap();
    eventually(|| ssh.folder.path("call.pcapng").metadata().unwrap().len() > 0);
    chief.act(|handset, now| handset.call(now, Call::prearranged(GROUP).talking()));
    chief.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    pump.wait_for(PATIENCE, |event| matches!(event, Event::Taken { .. })).unwrap();
    is_heard(&chief, &pump, 1);

    engine.act(|handset, now| {
        handset.log_on(now);
        handset.affiliate(now, &[GROUP]);
    });
    eventually(|| ssh.folder.json("why engine7") != Value::Array(Vec::new()));
    let why = ssh.talkgate("why engine7", b"");
    for words in ["registered  yes", "affiliated  NO", "is not a member of sip:water", "setting: group.members"] {
        assert_has(&why, words);
    }

    ssh.talkgate("group change water --member engine7", b"");
    assert_has(&ssh.talkgate("reload", b""), "reloaded");
    is_heard(&chief, &pump, 2);
    engine.act(|handset, now| handset.affiliate(now, &[GROUP]));
    engine.wait_for(PATIENCE, |event| matches!(event, Event::Taken { .. })).unwrap();
    is_heard(&chief, &engine, 3);
    chief.act(Handset::release);
    engine.wait_for(PATIENCE, |event| *event == Event::Idle).unwrap();

    let count = |filter: &str| {
        let mut tshark = Command::new("tshark");
        let output = tshark.args(["-Y", filter, "-r"]).arg(ssh.folder.path("call.pcapng")).output().unwrap();
        String::from_utf8_lossy(&output.stdout).lines().count()
    };
    eventually(|| count("rtcp.app.name == \"MCPT\" && rtcp.app.subtype == 4") > 0);
    capture.kill().and_then(|()| capture.wait()).unwrap();
    assert!(count("sip.Method == INVITE && sip.r-uri.user == engine7") > 0);
    // Three frames came in. The first two went to one listener, and the third to two.
    assert_eq!((count("rtp"), count("_ws.malformed")), (7, 0));
}
