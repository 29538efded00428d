//! A gateway whose users have the console's rights, and a client of its API. curl reads the event stream.

use std::{
    io::{BufRead, BufReader},
    net::SocketAddr,
    process::{Command, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    time::Instant,
};

use ::handset::{Config, Runner};
use serde_json::{Value, json};

use crate::{
    https::{Https, Reply},
    support::{Daemon, Folder, PATIENCE, eventually},
};

pub(super) const ROOF: &str = "sip:roof@fire.example";
pub(super) const JSON: (&str, &str) = ("Content-Type", "application/json");

const OFFICERS: &str = r#"
[[user]]
id = "sip:command@fire.example"
name = "Command <1>"
password = "hunter2"
allow = ["console-dispatch"]
[[user]]
id = "sip:watcher@fire.example"
password = "hunter2"
allow = ["console-watch"]
[[user]]
id = "sip:archivist@fire.example"
password = "hunter2"
allow = ["console-recordings"]
[[user]]
id = "sip:ladder@fire.example"
name = "Ladder 7"
password = "hunter2"
[[group]]
id = "sip:roof@fire.example"
members = ["sip:ladder@fire.example", "sip:pump@fire.example"]
"#;

pub(super) fn id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

pub(super) fn site() -> (Folder, SocketAddr) {
    let (folder, sip) = Folder::runnable("");
    folder.write("site.toml", folder.read("site.toml") + OFFICERS);
    (folder, sip)
}

pub(super) fn start(web_keys: &str) -> (Https, SocketAddr) {
    let (folder, sip) = site();
    (Https::of(folder, sip, web_keys), sip)
}

/// As after a power cut.
pub(super) fn restart(gateway: &mut Https) {
    gateway.daemon.kill();
    gateway.daemon = gateway.folder.start();
    eventually(|| gateway.folder.read("log").contains("serving https://"));
}

/// It is affiliated to the roof, and takes messages.
pub(super) fn radio(sip: SocketAddr, name: &str) -> Runner {
    let radio = Runner::start(Config::new(id(name).parse().unwrap(), "hunter2", sip), sip.ip()).unwrap();
    radio.act(|handset, now| handset.use_messaging(now, std::time::SystemTime::now()));
    radio.join(&[ROOF], PATIENCE).unwrap();
    radio
}

/// What the lasting record has under a user.
pub(super) fn actions_of(folder: &Folder, name: &str) -> Vec<String> {
    let log = folder.json("log");
    let own = log.as_array().unwrap().iter().filter(|entry| entry["login"] == id(name));
    own.map(|entry| entry["detail"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
pub(super) fn body_of(reply: &Reply) -> Value {
    serde_json::from_str(&reply.body).unwrap_or_else(|_| panic!("{reply:?}"))
}

/// Its status and its `code`, as in `403 forbidden`.
#[track_caller]
pub(super) fn refusal(reply: &Reply) -> String {
    format!("{} {}", reply.status, body_of(reply)["code"].as_str().unwrap_or_default())
}

pub(super) struct Client {
    /// The field that carries the sign-in.
    pub(super) field: (&'static str, String),
}

impl Client {
    #[track_caller]
    pub(super) fn with_token(gateway: &Https, name: &str) -> Self {
        let credentials = json!({ "user": name, "password": "hunter2", "token": true }).to_string();
        let reply = gateway.request("POST", "/api/session", &[JSON], &credentials);
        assert_eq!((reply.status, reply.header("Set-Cookie")), (200, None), "{reply:?}");
        Self { field: ("Authorization", format!("Bearer {}", body_of(&reply)["token"].as_str().unwrap())) }
    }

    pub(super) fn request(&self, gateway: &Https, method: &str, path: &str, body: &str) -> Reply {
        gateway.request(method, path, &[(self.field.0, &self.field.1), JSON], body)
    }

    #[track_caller]
    pub(super) fn get(&self, gateway: &Https, path: &str) -> Value {
        let reply = self.request(gateway, "GET", path, "");
        assert_eq!(reply.status, 200, "{reply:?}");
        body_of(&reply)
    }

    #[track_caller]
    pub(super) fn post(&self, gateway: &Https, action: &str, body: Value) -> Value {
        let reply = self.request(gateway, "POST", &format!("/api/{action}"), &body.to_string());
        assert_eq!(reply.status, 200, "{reply:?}");
        body_of(&reply)
    }

    pub(super) fn curl(&self, gateway: &Https, path: &str) -> Command {
        let mut curl = Command::new("curl");
        curl.current_dir(gateway.folder.path("")).args([
            "--silent",
            "--noproxy",
            "*",
            "--cacert",
            "state/authority.pem",
        ]);
        curl.args([
            "--header",
            &format!("{}: {}", self.field.0, self.field.1),
            &format!("https://{}{path}", gateway.address),
        ]);
        curl
    }

    /// Ready once it has the snapshot.
    #[track_caller]
    pub(super) fn screen(&self, gateway: &Https) -> Screen {
        let (reader, writer) = std::io::pipe().unwrap();
        let mut curl = self.curl(gateway, "/api/events");
        curl.arg("--no-buffer").stdin(Stdio::null()).stdout(writer);
        let (_curl, (sender, events)) = (Daemon::spawn(curl), mpsc::channel());
        std::thread::spawn(move || {
            let mut name = String::new();
            for line in BufReader::new(reader).lines().map_while(Result::ok) {
                match line.split_once(": ") {
                    Some(("event", text)) => name = text.to_owned(),
                    Some(("data", text)) => drop(sender.send((name.clone(), serde_json::from_str(text).unwrap()))),
                    _ => {}
                }
            }
        });
        let mut screen = Screen { _curl, events, state: Value::Null };
        assert_eq!(screen.next().unwrap().0, "snapshot");
        screen
    }
}

/// A copy of the gateway's state, kept as the reference says.
pub(super) struct Screen {
    _curl: Daemon,
    events: Receiver<(String, Value)>,
    pub(super) state: Value,
}

impl Screen {
    /// `None` once the stream has closed.
    #[track_caller]
    pub(super) fn next(&mut self) -> Option<(String, Value)> {
        let event = self.events.recv_timeout(PATIENCE);
        assert_ne!(event, Err(RecvTimeoutError::Timeout));
        let (name, data) = event.ok()?;
        match name.as_str() {
            "snapshot" => self.state = data.clone(),
            "changes" => self.apply(&data),
            _ => {}
        }
        Some((name, data))
    }

    fn apply(&mut self, changes: &Value) {
        for (name, value) in self.state.as_object_mut().unwrap() {
            let Some(list) = value.as_array_mut() else {
                *value = changes.get(name).unwrap_or(value).clone();
                continue;
            };
            let [new, gone] = [changes, &changes["removed"]].map(|it| it[name].as_array().cloned().unwrap_or_default());
            list.retain(|old| !gone.contains(&old["id"]) && new.iter().all(|it| it["id"] != old["id"]));
            list.extend(new);
        }
    }

    #[track_caller]
    pub(super) fn until(&mut self, holds: impl Fn(&Value) -> bool) {
        let began = Instant::now();
        while !holds(&self.state) {
            assert!(began.elapsed() < PATIENCE && self.next().is_some(), "it never happened: {}", self.state);
        }
    }

    /// Waits until the list has an entry with all of these fields, and returns it.
    #[track_caller]
    pub(super) fn shows(&mut self, list: &str, fields: Value) -> Value {
        let has_all = |entry: &&Value| fields.as_object().unwrap().iter().all(|(key, it)| entry.get(key) == Some(it));
        let find = |state: &Value| state[list].as_array().unwrap().iter().find(has_all).cloned();
        self.until(|state| find(state).is_some());
        find(&self.state).unwrap()
    }

    /// Why the gateway has ended the stream.
    #[track_caller]
    pub(super) fn ending(mut self) -> String {
        let began = Instant::now();
        let end = std::iter::from_fn(|| self.next()).find(|(name, _)| name == "end" || began.elapsed() > PATIENCE);
        let why = end.unwrap().1["error"].as_str().unwrap().to_owned();
        assert_eq!(self.next(), None);
        why
    }
}
