//! TLS for handsets, tokens, hashes and challenges, against OpenSSL, SIPp and the soft handset.

use std::{
    fs,
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    process::{Child, Command, Stdio},
};

use handset::{Call, Config, Event, Runner, Urgency};
use sip::{Framer, Request, Response, digest};

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Folder, MINIMAL, PATIENCE, assert_has, eventually, repository},
};

const GROUP: &str = "sip:attack@fire.example";

fn shell(folder: &Folder, script: &str) -> String {
    let output = Command::new("sh").current_dir(folder.path("")).args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// Gives the chief a hash, made as the documentation says, in place of the password. Returns its two digests.
fn hash_password(folder: &Folder) -> [String; 2] {
    let sums = ["md5sum", "sha256sum"]
        .map(|sum| shell(folder, &format!("printf %s chief:fire.example:hunter2 | {sum} | cut -d' ' -f1")));
    let hash = format!("password_hash = 'chief:fire.example:{}'\nanswer_mode", sums.join(":"));
    folder.edit("site.toml", "password = \"hunter2\"\nanswer_mode", &hash);
    sums
}

/// A site with `[tls]` and then `more`, and the address of its TLS port.
fn with_tls(authority: &Authority, more: &str) -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    authority.enrol(&folder, "fire.example");
    let tls = TcpListener::bind((address.ip(), 0)).unwrap().local_addr().unwrap();
    folder.write("site.toml", format!("{}{TLS_FILES}listen_port = {}\n{more}", folder.read("site.toml"), tls.port()));
    (folder, tls)
}

/// Killed when dropped.
struct Process(Child);

/// `openssl s_client`.
struct Openssl {
    process: Process,
    framer: Framer,
    sent: u32,
}

impl Openssl {
    /// Trusts the authority in `folder`.
    fn connect(folder: &Folder, to: SocketAddr, options: &str) -> Self {
        let verify = "-CAfile authority.pem -verify_hostname fire.example -verify_return_error";
        let mut command = Command::new("openssl");
        command
            .current_dir(folder.path(""))
            .args(format!("s_client -quiet -connect {to} {verify} {options}").split_whitespace());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        Self { process: Process(command.spawn().unwrap()), framer: Framer::new(), sent: 0 }
    }

    fn request(&mut self, method: &str) -> Request {
        self.sent += 1;
        let (call, number) = (self.process.0.id(), self.sent);
        let text = format!(
            "{method} sip:fire.example SIP/2.0\r\nVia: SIP/2.0/TLS handset.invalid;branch=z9hG4bK{call}-{number}\r\n\
             From: <sip:chief@fire.example>;tag=1\r\nTo: <sip:chief@fire.example>\r\nCall-ID: {call}\r\n\
             CSeq: {number} {method}\r\nContact: <sip:chief@handset.invalid;transport=tls>\r\n\r\n"
        );
        Request::parse(text.as_bytes()).unwrap()
    }

    /// `None` if the connection is refused or closed.
    fn exchange(&mut self, request: &Request) -> Option<Response> {
        self.process.0.stdin.as_mut()?.write_all(&request.to_bytes()).ok()?;
        loop {
            if let Some(message) = self.framer.next_message().unwrap() {
                return Response::parse(&message).ok();
            }
            let mut bytes = [0; 4096];
            let length = self.process.0.stdout.as_mut()?.read(&mut bytes).ok().filter(|&length| length > 0)?;
            self.framer.push(&bytes[..length]);
        }
    }

    fn is_served(&mut self) -> bool {
        let options = self.request("OPTIONS");
        self.exchange(&options).is_some_and(|response| response.status() == 200)
    }

    fn register(&mut self) {
        let (first, mut digest) = (self.request("REGISTER"), digest::Client::new("chief", "hunter2", [7; 32]));
        assert!(digest.challenged(&self.exchange(&first).unwrap()));
        let second = digest.authorize(self.request("REGISTER"));
        assert_eq!(self.exchange(&second).unwrap().status(), 200);
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn a_handset_registers_over_tls_without_a_certificate_and_stalled_handshakes_displace_only_each_other() {
    let (folder, tls) = with_tls(&Authority::new(), "");
    folder.edit("site.toml", "authority = 'authority.pem'", "");
    folder.edit("site.toml", "sip_port", "max_tcp_connections = 4\nsip_port");
    let _daemon = folder.start();
    let mut handset = Openssl::connect(&folder, tls, "-tls1_2");
    handset.register();
    eventually(|| folder.read("log").contains("is registered from TLS"));

    let stall = |_| {
        let mut stream = TcpStream::connect(tls).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).and_then(|()| stream.write_all(b"\x16\x03\x01")).unwrap();
        stream
    };
    let stalled: Vec<_> = (0..20).map(stall).collect();
    Openssl::connect(&folder, tls, "-tls1_3").register();
    // The last of them are closed for being late.
    for mut stream in stalled {
        assert!(
            stream.read(&mut [0]).map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |n| n == 0)
        );
    }
    assert!(handset.is_served());
}

#[test]
fn changed_tls_files_are_taken_up_and_bad_ones_are_not() {
    let (old, new, [before, after]) = (Authority::new(), Authority::new(), [(); 2].map(|()| Folder::with_site("")));
    old.enrol(&before, "city.example");
    new.enrol(&after, "city.example");
    let (folder, tls) = with_tls(&old, "");
    // Nothing is ever sent to this peer. It only connects.
    let peer =
        format!("[[peer]]\ndomain = 'city.example'\naddress = '{}:1'\ntransport = 'tls'\nprobe = false", tls.ip());
    folder.write("site.toml", folder.read("site.toml") + &peer);
    let as_peer = format!("-bind {}:0 -cert own.pem -key own.key", tls.ip());
    let as_handset = "-bind 127.0.0.1:0";
    let _daemon = folder.start();
    let mut open = [Openssl::connect(&before, tls, as_handset), Openssl::connect(&before, tls, &as_peer)];
    open[0].register();
    assert!(open[1].is_served());
    let logs = |wanted: &str| eventually(|| folder.read("log").contains(wanted));

    folder.write("own.key", after.read("own.key"));
    logs("key has \"own.key\", which is not the certificate's key");
    new.certify(&folder, "town.example");
    logs("the certificate does not name fire.example");
    fs::remove_file(folder.path("own.pem")).unwrap();
    logs("own.pem: cannot read the file");
    assert!(Openssl::connect(&before, tls, &as_peer).is_served());

    new.enrol(&folder, "fire.example");
    eventually(|| Openssl::connect(&after, tls, &as_peer).is_served());
    assert!(Openssl::connect(&after, tls, as_handset).is_served());
    before.write("authority.pem", after.read("authority.pem"));
    assert!(!Openssl::connect(&before, tls, &as_peer).is_served());
    assert!(open.iter_mut().all(Openssl::is_served));
    assert!(!folder.read("log").contains(after.read("own.key").lines().nth(1).unwrap()));
}

#[test]
fn sipp_answers_the_challenge_to_each_request_of_a_call() {
    let (folder, address) = Folder::runnable("challenge_every_request = true");
    hash_password(&folder);
    let _daemon = folder.start();
    let (scenario, ip) = (repository("firmware/talkgate/tests/command/challenged.xml"), address.ip());
    for transport in ["u1", "t1"] {
        let options = format!("-t {transport} -i {ip} -ci {ip} -m 1 -nostdin -timeout 60 -timeout_error");
        shell(&folder, &format!("sipp -sf '{}' {options} -au chief -ap hunter2 {address}", scenario.display()));
    }
    assert_eq!(folder.json("why"), serde_json::json!([]));
}

#[test]
fn the_soft_handset_calls_with_a_token_and_a_hash_and_no_secret_is_shown() {
    let (folder, address) =
        Folder::runnable("authorisation = 'token'\ntoken_keys = 'idms.pem'\nchallenge_every_request = true");
    let [md5, sha_256] = hash_password(&folder);
    let token = shell(
        &folder,
        r#"openssl genpkey -algorithm ED25519 -out idms.key; openssl pkey -in idms.key -pubout -out idms.pem
        encode() { openssl base64 -A | tr +/ -_ | tr -d =; }
        claims='"mcptt_id":"sip:chief@fire.example","scope":"3gpp:mc:ptt_service","client_id":"radio"'
        printf %s.%s "$(printf '{"alg":"EdDSA"}' | encode)" "$(printf '{%s,"exp":4000000000}' "$claims" | encode)" >signed
        echo "$(cat signed).$(openssl pkeyutl -sign -rawin -inkey idms.key -in signed | encode)""#,
    );
    let mut daemon = folder.command("run -c site.toml --log debug");
    let _daemon = Process(daemon.stderr(fs::File::create(folder.path("log")).unwrap()).spawn().unwrap());
    eventually(|| folder.talkgate("status").code == Some(0));
    let config = |user: &str, password: &str| Config {
        access_token: Some(token.clone()),
        ..Config::new(format!("sip:{user}@fire.example").parse().unwrap(), password, address)
    };
    let start = |user, password| Runner::start(config(user, password), address.ip()).unwrap();
    assert_has(&start("chief", "hunter3").join(&[GROUP], PATIENCE).unwrap_err().to_string(), "403");
    assert_has(&start("pump", "hunter2").join(&[GROUP], PATIENCE).unwrap_err().to_string(), "101");

    let chief = start("chief", "hunter2");
    let until = |wanted: Event| chief.wait_for(PATIENCE, |event| *event == wanted).unwrap();
    chief.join(&[GROUP], PATIENCE).unwrap();
    chief.act(|handset, now| handset.call(now, Call::chat(GROUP)));
    until(Event::Connected);
    chief.act(|handset, now| handset.change_urgency(now, Urgency::Emergency, false));
    until(Event::UrgencyChanged(Urgency::Emergency));
    let commands = ["check", "check --json", "why", "why --json", "users --json", "calls --json", "status --json"];
    let mut shown = commands.map(|words| folder.talkgate(words).success()).concat();
    chief.act(|handset, now| handset.log_off(now));
    until(Event::LoggedOff);
    eventually(|| folder.read("log").contains("is gone: it deregistered"));

    shown += &format!("{} {:?} {:?}", folder.read("log"), folder.load(), config("chief", "hunter2"));
    assert_has(&shown, "the access token is for sip:chief@fire.example");
    for secret in ["hunter", &md5, &sha_256, "response="].into_iter().chain(token.split('.')) {
        assert!(!shown.contains(secret), "{secret} is in {shown}");
    }
}

#[test]
fn a_mistake_in_a_hash_is_named_and_the_hash_is_not_quoted() {
    let md5 = "5ec2e75ec2e75ec2e75ec2e75ec2e700";
    let site = |value: &str| format!("{MINIMAL}[[user]]\nid = 'sip:chief@fire.example'\npassword_hash = {value}");
    for (value, wanted) in [
        (format!("'{md5}'"), "has an entry with no MD5 or SHA-256 hash"),
        (format!("'chief:fire.example:{md5}0'"), "has an entry with no MD5 or SHA-256 hash"),
        (format!("'chief:city.example:{md5}'"), "was not made for the realm fire.example"),
        (format!("'pump:fire.example:{md5}'"), "for a username that sip:chief@fire.example does not have"),
        (format!("'chief:fire.example:{md5}'\npassword = '5ec2e7'"), "has both password and password_hash"),
    ] {
        let message = Folder::with_site(site(&value)).talkgate("check").failure(1);
        assert!(
            message.starts_with("site.toml:7: ") && message.contains(wanted) && !message.contains("5ec2e7"),
            "{message}"
        );
    }
    let folder = Folder::with_site(site(&format!("'sip:chief@fire.example:fire.example:{md5}'")));
    assert_has(&folder.talkgate("check").success(), "has no SHA-256 hash");
}

#[test]
fn debug_of_a_site_does_not_show_its_tls_key() {
    let (folder, _) = with_tls(&Authority::new(), "");
    let scalar = shell(&folder, "openssl ec -in own.key -outform DER | od -An -tx1 -j7 -N8 | tr -d ' '");
    let bytes: Vec<_> = (0..8).map(|at| u8::from_str_radix(&scalar[at * 2..][..2], 16).unwrap().to_string()).collect();
    let shown = format!("{:?}", folder.load());
    assert!(shown.contains("own.key") && !shown.contains(&scalar) && !shown.contains(&bytes.join(", ")));
}

#[test]
fn each_key_of_tokens_and_listening_reaches_its_field() {
    let keys = "authorisation = 'token'\ntoken_keys = 'idms.jwks'\ntoken_issuer = 'i'\ntoken_audience = 'a'\n\
                check_token_dates = false\n[network]";
    let peers = "[[peer]]\ndomain = 'a.example'\naddress = '127.0.0.2'\n\
                 [[peer]]\ndomain = 'b.example'\naddress = '127.0.0.3'\nallow_ambient_listening = true";
    let folder = Folder::with_site(MINIMAL.replace("[network]", keys) + peers);
    assert_has(&folder.talkgate("check").failure(1), "site.toml:4: idms.jwks: cannot read the file");
    folder
        .write("idms.jwks", format!(r#"{{"keys": [{{"kty": "OKP", "crv": "Ed25519", "x": "{}"}}]}}"#, "A".repeat(43)));
    let core = folder.load().core;
    let tokens = core.tokens.unwrap();
    assert_eq!(
        (tokens.issuer.as_deref(), tokens.audience.as_deref(), tokens.check_dates),
        (Some("i"), Some("a"), false)
    );
    assert_eq!([0, 1].map(|at| core.peers[at].allow_ambient_listening), [false, true]);
}
