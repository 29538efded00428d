use std::path::{Path, PathBuf};

use mcptt::config::{Config, Group, User};
use roster::{Intake, Replica, Session, SiteFile, Written};
use site::Site;

pub(crate) const OWN: &str = "[gateway]\ndomain = \"fire.example\"\n\n[network]\naddress = \"192.0.2.1\"\n";

pub(crate) const CREW: &str = r#"
[[user]]
id = "sip:chief@fire.example"
password = "chief-0"
priority = 200

[[user]]
id = "sip:pump@fire.example"
password = "pump-0"

[[user]]
id = "sip:ladder@fire.example"
password = "ladder-0"

[[group]]
id = "sip:attack@fire.example"
members = ["sip:chief@fire.example"]

[[group]]
id = "sip:water@fire.example"
"#;

pub(crate) fn id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

pub(crate) fn user(name: &str, lines: &str) -> String {
    format!("\n[[user]]\nid = \"{}\"\n{lines}\n", id(name))
}

pub(crate) fn read(text: &str) -> SiteFile {
    SiteFile::read(Path::new("site.toml"), text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[derive(Clone)]
pub(crate) struct Vehicle {
    pub(crate) replica: Replica,
    pub(crate) text: String,
    pub(crate) path: PathBuf,
}

/// Vehicles named `v0`, `v1` and so on, which have all that `roster` has.
pub(crate) fn fleet_of<const N: usize>(roster: &str) -> [Vehicle; N] {
    let first = Vehicle::first(&format!("{OWN}{roster}"));
    std::array::from_fn(|number| if number == 0 { first.clone() } else { first.invite(number, OWN) })
}

pub(crate) fn fleet<const N: usize>() -> [Vehicle; N] {
    fleet_of(CREW)
}

impl Vehicle {
    pub(crate) fn first(text: &str) -> Self {
        let replica = Replica::start(&read(text), "v0", 0).unwrap();
        let mut first = Self { replica, text: text.into(), path: "site.toml".into() };
        first.write();
        first
    }

    pub(crate) fn invite(&self, number: usize, text: &str) -> Self {
        let (replica, written) =
            Replica::join(&self.replica.export(), read(text), &format!("v{number}"), number as u128).unwrap();
        Self { replica, text: String::from_utf8(written.bytes).unwrap(), path: "site.toml".into() }
    }

    pub(crate) fn file(&self) -> SiteFile {
        SiteFile::read(&self.path, self.text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{}", self.text))
    }

    pub(crate) fn write(&mut self) -> Written {
        let written = self.replica.merged().write(self.file()).unwrap();
        self.text = String::from_utf8(written.bytes.clone()).unwrap();
        self.replica.note_written(self.replica.latest_changes());
        written
    }

    /// Saves the site file and reloads.
    pub(crate) fn save(&mut self, text: String) -> Intake {
        self.text = text;
        let intake = self.replica.take_in(&self.file()).unwrap();
        self.write();
        intake
    }

    #[track_caller]
    pub(crate) fn replace(&mut self, old: &str, new: &str) -> Intake {
        assert!(self.text.contains(old), "{old} is not in {}", self.text);
        self.save(self.text.replacen(old, new, 1))
    }

    pub(crate) fn append(&mut self, text: &str) -> Intake {
        self.save(format!("{}{text}", self.text))
    }

    /// Adds lines to an entry.
    #[track_caller]
    pub(crate) fn extend(&mut self, name: &str, lines: &str) -> Intake {
        let line = format!("\nid = \"{}\"\n", id(name));
        self.replace(&line, &format!("{line}{lines}\n"))
    }

    pub(crate) fn remove(&mut self, name: &str) -> Intake {
        let line = format!("\nid = \"{}\"", id(name));
        let kept: Vec<_> = self.text.split("\n[[").filter(|entry| !entry.contains(&line)).collect();
        self.save(kept.join("\n[["))
    }

    pub(crate) fn restart(&mut self, seed: u128) {
        self.replica = Replica::load(&self.replica.save(), seed).unwrap();
        self.save(self.text.clone());
    }

    pub(crate) fn config(&self) -> Config {
        Site::parse(&self.path, self.text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{}", self.text)).core
    }

    pub(crate) fn user(&self, name: &str) -> Option<User> {
        self.config().users.into_iter().find(|user| user.id == id(name))
    }

    pub(crate) fn group(&self, name: &str) -> Option<Group> {
        self.config().groups.into_iter().find(|group| group.id == id(name))
    }

    pub(crate) fn password(&self, name: &str) -> Option<String> {
        Some(self.user(name)?.password?.0)
    }

    /// Sorted, and without the scheme and our domain.
    pub(crate) fn members(&self, group: &str) -> Vec<String> {
        let members = self.group(group).unwrap().members.into_iter();
        let mut names: Vec<_> = members.map(|it| it.id.replace("sip:", "").replace("@fire.example", "")).collect();
        names.sort();
        names
    }

    pub(crate) fn version(&self) -> String {
        self.replica.merged().version().to_owned()
    }

    pub(crate) fn conflicts(&self) -> Vec<String> {
        let merged = self.replica.merged();
        merged
            .conflicts()
            .iter()
            .map(|it| format!("{} {}: {}", it.id.replace("@fire.example", ""), it.key, it.text))
            .collect()
    }

    pub(crate) fn settle(&mut self) {
        assert!(!self.replica.settle(None).unwrap().is_empty());
        self.write();
    }
}

/// Exchanges messages until there are none, and returns how many bytes they took.
pub(crate) fn exchange(one: &mut Replica, two: &mut Replica, sessions: &mut [Session; 2]) -> usize {
    let mut bytes = 0;
    for _ in 0..20 {
        let sent = [one.messages(&mut sessions[0]), two.messages(&mut sessions[1])];
        if sent.iter().all(Vec::is_empty) {
            return bytes;
        }
        bytes += sent.iter().flatten().map(Vec::len).sum::<usize>();
        sent[0].iter().for_each(|message| drop(two.receive(&mut sessions[1], message).unwrap()));
        sent[1].iter().for_each(|message| drop(one.receive(&mut sessions[0], message).unwrap()));
    }
    panic!("the exchange does not end");
}

pub(crate) fn meet(one: &mut Vehicle, two: &mut Vehicle) {
    exchange(&mut one.replica, &mut two.replica, &mut Default::default());
    for vehicle in [&mut *one, &mut *two] {
        vehicle.write();
        vehicle.config();
    }
    assert_eq!((one.version(), one.conflicts()), (two.version(), two.conflicts()));
}
