//! The commands that write the site file.

use std::{net::IpAddr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use control::terminal::{printable, table};
use encoding_rs::Encoding;
use serde_json::json;
use site::{
    edit::{Action, Draft, Kind, Outcome, password, starter},
    identity,
    import::Import,
};
use toml_edit::Value;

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
    /// Add and change users and their groups from a spreadsheet's CSV file
    Import {
        /// The roster, with headings such as user, password, priority and groups
        roster: PathBuf,
        /// Also remove the users that the roster lacks, and take its users out of groups that it does not give them
        #[arg(long)]
        remove_missing: bool,
        /// The code page of a roster that is not Unicode [default: windows-1252]
        #[arg(long, value_name = "NAME", value_parser = encoding)]
        encoding: Option<&'static Encoding>,
        #[command(flatten)]
        target: Target,
    },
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
    /// An MCPTT ID, or just its name in the gateway's domain
    user: String,
    /// Put the user in these groups
    #[arg(long, value_name = "GROUP", value_delimiter = ',')]
    group: Vec<String>,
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
    /// An MCPTT group ID, or just its name in the gateway's domain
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
    /// IDs, or just names in the gateway's domain
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
struct Keys {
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

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("use a name like windows-1250, macintosh or shift_jis")
}

impl Editing {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Init { common, domain, address, state_dir } => init(&common, &domain, address, &state_dir),
            Self::User(User::Add(user)) => user.apply(Action::Add, true, &[]),
            Self::User(User::Change { user, new_password, leave }) => user.apply(Action::Change, new_password, &leave),
            Self::User(User::Remove(removal)) => removal.apply(Kind::User),
            Self::Group(Group::Add(group)) => group.apply(Action::Add, &[]),
            Self::Group(Group::Change { group, remove_member }) => group.apply(Action::Change, &remove_member),
            Self::Group(Group::Remove(removal)) => removal.apply(Kind::Group),
            Self::Import { roster, remove_missing, encoding, target } => {
                let import = Import { roster: &roster, encoding, remove_missing, dry_run: target.dry_run };
                show(target.common.json, &import.into_site(&target.common.config)?, describe)
            }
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
            let user = |name: &String| match name.contains('@') {
                true => Ok(draft.full_id(name)),
                false => draft.existing(Kind::User, name),
            };
            let leaving: Vec<_> = remove_member.iter().map(|name| Ok(identity(&user(name)?))).collect::<Result<_>>()?;
            let joining: Vec<_> = self.member.iter().map(user).collect::<Result<_>>()?;
            draft.remove_members(&id, |member| leaving.contains(&identity(member)))?;
            draft.add_members(&id, &joining)
        })
    }
}

impl Removal {
    fn apply(self, kind: Kind) -> Result<()> {
        self.target.edit(|draft| {
            let ids: Vec<_> = self.names.iter().map(|name| draft.existing(kind, name)).collect::<Result<_>>()?;
            draft.remove(kind, &ids)
        })
    }
}

/// The ID of the entry to work on, which is added first if that is the action.
fn open(draft: &mut Draft, action: Action, kind: Kind, name: &str) -> Result<String> {
    if action == Action::Add {
        draft.add(kind, &draft.full_id(name))?;
    }
    draft.existing(kind, name)
}

impl Keys {
    fn apply(&self, draft: &mut Draft, kind: Kind, id: &str) -> Result<()> {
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

fn describe(Outcome { file, written, changes, passwords, notes }: &Outcome) -> String {
    let mut text = String::new();
    for change in changes {
        text += &format!("{} {} {}\n", word(&change.action), change.kind, printable(&change.id));
        text.extend(change.details.iter().map(|detail| format!("    {}\n", printable(detail))));
    }
    text.extend(check::lines(notes).map(|note| format!("note: {note}\n")));
    if !passwords.is_empty() {
        text += &format!("\n{}\n", password_table(passwords.iter().map(|it| [it.id.clone(), it.password.clone()])));
    }
    let file = printable(file);
    text + &match (written, changes.is_empty()) {
        (true, _) => format!("Wrote {file}. `talkgate reload` applies the change.\n"),
        (false, true) => format!("{file} needs no change.\n"),
        (false, false) => format!("This was a dry run, and {file} is as it was.\n"),
    }
}
