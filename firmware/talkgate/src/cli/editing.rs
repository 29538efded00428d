//! The commands that write the site file.

mod sheets;

mod peer;

use std::net::IpAddr;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use control::terminal::{printable, table};
use serde_json::json;
use site::{
    edit::{Action, Draft, Kind, Outcome, password, starter},
    identity,
};
use toml_edit::Value;

pub(super) use self::peer::add_paired;
use super::{Common, check, query::word, show};

#[derive(Subcommand)]
pub(super) enum Editing {
    /// Write a working site file with fresh passwords, unless there is one
    Init {
        #[command(flatten)]
        common: Common,
        /// The part after the @ in every ID
        #[arg(long, default_value = "talkgate.example")]
        domain: String,
        /// This machine's address on the handsets' network
        #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
        address: IpAddr,
        /// Where the gateway keeps its records; a relative path starts at the site file's folder
        #[arg(long, value_name = "DIR", default_value = "state")]
        state_dir: String,
    },
    /// Add, change or remove a user in the site file
    #[command(subcommand)]
    User(User),
    /// Add, change or remove a talkgroup in the site file
    #[command(subcommand)]
    Group(Group),
    /// Add, change or remove a neighbour's gateway, in the site file and in the running gateway
    #[command(subcommand)]
    Peer(peer::PeerCommand),
    /// Add and change users and their groups from a spreadsheet's CSV file
    Import(sheets::Import),
    /// Write the users and their groups as a CSV file that `import` reads back
    Export(sheets::Export),
}

#[derive(Subcommand)]
pub(super) enum User {
    /// Add a user, with a generated password unless one is given
    Add(UserKeys),
    /// Change a user's keys, password or groups
    Change {
        #[command(flatten)]
        user: UserKeys,
        /// Generate another password
        #[arg(long, conflicts_with = "password_stdin")]
        new_password: bool,
        /// Take the user out of these groups
        #[arg(long, value_name = "GROUP", value_delimiter = ',')]
        leave: Vec<String>,
    },
    /// Remove users, and take them out of every group and list
    Remove(Removal),
}

#[derive(Subcommand)]
pub(super) enum Group {
    /// Add a talkgroup
    Add(GroupKeys),
    /// Change a talkgroup's keys or members
    Change {
        #[command(flatten)]
        group: GroupKeys,
        /// Take these users out of the group
        #[arg(long, value_name = "USER", value_delimiter = ',')]
        remove_member: Vec<String>,
    },
    /// Remove talkgroups, and take them out of every list and patch
    Remove(Removal),
}

#[derive(Args)]
pub(super) struct UserKeys {
    /// The user's ID or name
    user: String,
    /// Put the user in these groups
    #[arg(long, value_name = "GROUP", value_delimiter = ',')]
    group: Vec<String>,
    /// Keep a piece of text about the user, as in --label rank=Captain. An empty one takes the label out
    #[arg(long, value_name = "KEY=TEXT")]
    label: Vec<String>,
    /// The highest floor priority, 0 to 255
    #[arg(long, value_name = "N")]
    priority: Option<u8>,
    /// Read the password from standard input
    #[arg(long)]
    password_stdin: bool,
    /// Keep a hash in the site file in place of the password
    #[arg(long)]
    hash: bool,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub(super) struct GroupKeys {
    /// The group's ID or name
    group: String,
    /// Put these users in the group: NAME, or NAME@DOMAIN for a peer's
    #[arg(long, value_name = "USER", value_delimiter = ',')]
    member: Vec<String>,
    /// Whether a call invites the members, or each joins by itself
    #[arg(long, value_parser = ["prearranged", "chat"])]
    kind: Option<String>,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub(super) struct Removal {
    /// IDs or names
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// Go ahead even if they are many
    #[arg(long)]
    allow_large_removal: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
struct Keys {
    /// The name that handsets and tables show. An empty one takes it out
    #[arg(long, value_name = "TEXT")]
    name: Option<String>,
    /// Set any key of the entry; a value that is not TOML is taken as text
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Take a key out, so that it has its default
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
}

#[derive(Args)]
pub(super) struct Target {
    /// Show what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    common: Common,
}

impl Editing {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Init { common, domain, address, state_dir } => init(&common, &domain, address, &state_dir),
            Self::User(User::Add(user)) => user.apply(Action::Add, true, &[]),
            Self::User(User::Change { user, new_password, leave }) => user.apply(Action::Change, new_password, &leave),
            Self::User(User::Remove(removal)) => removal.apply(Kind::User),
            Self::Peer(command) => command.run(),
            Self::Group(Group::Add(group)) => group.apply(Action::Add, &[]),
            Self::Group(Group::Change { group, remove_member }) => group.apply(Action::Change, &remove_member),
            Self::Group(Group::Remove(removal)) => removal.apply(Kind::Group),
            Self::Import(import) => import.run(),
            Self::Export(export) => export.run(),
        }
    }
}

fn init(Common { config, json }: &Common, domain: &str, address: IpAddr, state_dir: &str) -> Result<()> {
    let site = starter::create(config, domain, address, state_dir)?;
    let users = site.core.users.iter().filter_map(|user| Some([user.id.clone(), user.password.clone()?.0]));
    let passwords: Vec<_> = users.clone().map(|[id, password]| json!({ "id": id, "password": password })).collect();
    let file = config.to_string_lossy();
    show(*json, &json!({ "file": file, "passwords": passwords }), |_| {
        let reach = match address.is_loopback() {
            true => format!("No handset can reach {address}: set `address` in the file to this machine's.\n"),
            false => String::new(),
        };
        let next = "`talkgate run` starts the gateway, and `talkgate reload` applies the file to one that is running.";
        format!("Wrote {}.\n\n{}\n{reach}{next}\n", printable(&file), password_table(users))
    })
}

impl UserKeys {
    fn apply(self, action: Action, new_password: bool, leave: &[String]) -> Result<()> {
        let chosen = self.password_stdin.then(password::from_stdin).transpose()?;
        self.target.edit(|draft| {
            let id = open(draft, action, Kind::User, &self.user)?;
            self.keys.apply(draft, Kind::User, &id)?;
            for label in &self.label {
                let (key, text) = label.split_once('=').map_or(("", ""), |(key, text)| (key.trim(), text.trim()));
                ensure!(!key.is_empty(), "--label takes KEY=TEXT, as in --label rank=Captain");
                draft.set_label(&id, key, Some(text).filter(|text| !text.is_empty()))?;
            }
            if new_password || chosen.is_some() {
                draft.set_password(&id, chosen.as_deref())?;
            }
            if self.hash {
                draft.hash_password(&id)?;
            }
            self.priority.iter().try_for_each(|&it| draft.set(Kind::User, &id, "priority", i64::from(it)))?;
            for group in leave {
                draft.remove_members(&draft.existing(Kind::Group, group)?, |it| identity(it) == identity(&id))?;
            }
            let user = [id];
            self.group.iter().try_for_each(|group| draft.add_members(&draft.existing(Kind::Group, group)?, &user))
        })
    }
}

impl GroupKeys {
    fn apply(self, action: Action, remove_member: &[String]) -> Result<()> {
        self.target.edit(|draft| {
            let id = open(draft, action, Kind::Group, &self.group)?;
            self.kind.iter().try_for_each(|kind| draft.set(Kind::Group, &id, "kind", kind))?;
            self.keys.apply(draft, Kind::Group, &id)?;
            // Only its own gateway knows a peer's user, but a slip in a bare name is caught here.
            let user = |name: &String| match draft.directory().user(name) {
                Err(unknown) if name.contains('@') && !unknown.is_ambiguous => Ok(unknown.id),
                found => found,
            };
            let leaving: Vec<_> = remove_member.iter().map(|name| Ok(identity(&user(name)?))).collect::<Result<_>>()?;
            let joining: Vec<_> = self.member.iter().map(user).collect::<Result<_, _>>()?;
            draft.remove_members(&id, |member| leaving.contains(&identity(member)))?;
            draft.add_members(&id, &joining)?;
            let is_declined = self.keys.unset.iter().any(|key| key == "preemptive_priority");
            if action == Action::Add && !is_declined { draft.let_command_through(&id) } else { Ok(()) }
        })
    }
}

impl Removal {
    fn apply(self, kind: Kind) -> Result<()> {
        let Target { dry_run, common } = &self.target;
        let mut draft = Draft::open(&common.config)?;
        let ids: Vec<_> = self.names.iter().map(|name| draft.existing(kind, name)).collect::<Result<_>>()?;
        draft.remove(kind, &ids)?;
        let warning = draft.guard_removal(0, self.allow_large_removal, *dry_run)?;
        let mut outcome = draft.finish(*dry_run)?;
        outcome.notes.splice(..0, warning);
        show(common.json, &outcome, describe)
    }
}

/// The ID of the entry to work on, which is added first if that is the action.
fn open(draft: &mut Draft, action: Action, kind: Kind, name: &str) -> Result<String> {
    if action == Action::Add { draft.add_named(kind, name) } else { draft.existing(kind, name) }
}

impl Keys {
    fn apply(&self, draft: &mut Draft, kind: Kind, id: &str) -> Result<()> {
        match self.name.as_deref().map(str::trim) {
            Some("") => draft.unset(kind, id, "name")?,
            Some(name) => draft.set(kind, id, "name", name)?,
            None => {}
        }
        for setting in &self.set {
            let (key, text) = setting.split_once('=').map_or(("", ""), |(key, text)| (key.trim(), text.trim()));
            ensure!(!key.is_empty(), "--set takes KEY=VALUE, as in --set priority=100");
            ensure!(
                !key.starts_with("password"),
                "others can read a command line, so give a password with --password-stdin"
            );
            ensure!(key != "id", "an ID cannot be changed; add another {kind} and remove this one");
            draft.set(kind, id, key, text.parse::<Value>().unwrap_or_else(|_| text.into()))?;
        }
        self.unset.iter().try_for_each(|key| draft.unset(kind, id, key))
    }
}

impl Target {
    fn edit(&self, change: impl FnOnce(&mut Draft) -> Result<()>) -> Result<()> {
        let mut draft = Draft::open(&self.common.config)?;
        change(&mut draft)?;
        show(self.common.json, &draft.finish(self.dry_run)?, describe)
    }
}

fn password_table(rows: impl Iterator<Item = [String; 2]>) -> String {
    table(std::iter::once(["USER", "PASSWORD"].map(String::from)).chain(rows))
}

fn describe_changes(Outcome { changes, passwords, notes, copy, .. }: &Outcome) -> String {
    let mut text = String::new();
    for change in changes {
        text += &format!("{} {} {}\n", word(&change.action), change.kind, printable(&change.id));
        text.extend(change.details.iter().map(|detail| format!("    {}\n", printable(detail))));
    }
    text.extend(check::lines(notes).map(|note| format!("note: {note}\n")));
    if !passwords.is_empty() {
        text += &format!("\n{}\n", password_table(passwords.iter().map(|it| [it.id.clone(), it.password.clone()])));
    }
    text.extend(copy.iter().map(|copy| format!("The file as it was is kept as {}.\n", printable(copy))));
    text
}

fn describe(outcome @ Outcome { file, written, changes, .. }: &Outcome) -> String {
    let file = printable(file);
    describe_changes(outcome)
        + &match (written, changes.is_empty()) {
            (true, _) => format!("Wrote {file}. `talkgate reload` applies the change.\n"),
            (false, true) => format!("{file} needs no change.\n"),
            (false, false) => format!("This was a dry run, and {file} is as it was.\n"),
        }
}
