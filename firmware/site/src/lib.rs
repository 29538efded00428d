//! The site file: one TOML file, and the XML documents that it names, checked and turned into configuration.
//!
//! [`Site::load`] reads it, and a fault is a [`Problem`] that names its file and line. [`edit`] changes the file
//! safely, and [`import`] brings users and groups into it from a spreadsheet.

mod advice;
mod alias;
mod area;
mod cell;
mod directory;
mod documents;
pub mod edit;
pub mod export;
mod forwarding;
mod gateway;
mod group;
pub mod import;
mod keys;
pub mod named;
mod names;
mod network;
pub mod own_groups;
mod password;
mod patch;
mod paths;
mod peer;
mod peer_key;
mod problem;
mod protection;
pub mod record;
mod recording;
pub mod source;
mod table;
mod text;
mod tls;
mod twins;
mod user;
mod value;
mod web;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

pub use directory::{Directory, NotFound};
use mcptt::config::{Config, MAX_ALIASES, MAX_GROUPS, MAX_USERS};
pub use names::{identity, is_in};
pub use peer::Server;
pub use problem::Problem;
pub use text::tidy;
pub use tls::{Mutual, Tls};
pub use web::{Web, WebClient};

use self::{
    names::{Names, Roster},
    source::Source,
    table::Table,
};

type Result<T> = std::result::Result<T, Problem>;

/// The newest `version` that this release reads.
const VERSION: i64 = 1;

/// Everything that a gateway is started with.
#[derive(Clone, Debug)]
pub struct Site {
    pub core: Config,
    pub fast_path: pipeline::Config,
    pub marking: pipeline::Marking,
    pub second_address: Option<pipeline::OwnAddress>,
    /// Whether the gateway asks for real-time priority.
    pub real_time: bool,
    pub state_dir: PathBuf,
    pub control_socket: PathBuf,
    /// Over TCP and TLS together. With zero, handsets are served over UDP only.
    pub max_tcp_connections: usize,
    pub servers: Vec<Server>,
    pub tls: Option<Tls>,
    /// Where metrics are served over HTTP.
    pub metrics: Option<SocketAddr>,
    pub web: Option<Web>,
    /// What the operator should know, though the site is usable.
    pub notes: Vec<Problem>,
    /// Why the fast path is not to use the driver that the file names. It is shown as an alarm.
    pub fallback: Option<String>,
}

impl Site {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(path, &source::read_bytes(path)?)
    }

    /// What [`Self::load`] would give if the file at `path` held `bytes`.
    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self> {
        Self::read(path, bytes, None)
    }

    /// The same, with advice on what works as it is written and is probably not meant.
    pub fn review(path: &Path, bytes: &[u8]) -> Result<(Self, Vec<Problem>)> {
        let mut advice = Vec::new();
        Ok((Self::read(path, bytes, Some(&mut advice))?, advice))
    }

    fn read(path: &Path, bytes: &[u8], advice: Option<&mut Vec<Problem>>) -> Result<Self> {
        with_root_of(&Source::new(path, bytes)?, |root| {
            let gateway = root.table(&keys::GATEWAY)?;
            let (fast_path, max_tcp_connections) = network::read(root)?;
            let mut core = gateway::read(root, &fast_path)?;
            let second_address = network::second_address(root, fast_path.address)?;
            core.second_address = second_address.map(|own| own.address);
            let mut notes = Vec::new();
            let tls = tls::read(root, &core, &mut notes)?;
            core.tls_port = tls.as_ref().map_or(core.tls_port, |tls| tls.port);
            let servers = peer::read_all(root, &mut core, tls.as_ref())?;

            let metrics = network::metrics(root, &core, tls.as_ref().map(|tls| tls.port))?;
            let web = web::read(root, &core, tls.as_ref(), metrics, &mut notes)?;
            core.outside_identity_endpoints = web::outside_endpoints(root, &core)?;
            core.web_origin = web.as_ref().map(Web::origin);
            core.keys = protection::read(root)?;
            peer_key::read_all(root, &mut core, &mut notes)?;

            let users = root.tables(&keys::USER, MAX_USERS)?;
            let groups = root.tables(&keys::GROUP, MAX_GROUPS)?;
            let aliases = root.tables(&keys::ALIAS, MAX_ALIASES)?;
            let roster = Roster {
                domain: &core.domain,
                peers: &core.peers,
                users: Names::of(&users, "user")?,
                groups: Names::of(&groups, "group")?,
                aliases: Names::of(&aliases, "alias")?,
            };
            groups.iter().chain(&aliases).try_for_each(|table| roster.users.refuse_reuse(&table.require("id")?))?;
            aliases.iter().try_for_each(|alias| roster.groups.refuse_reuse(&alias.require("id")?))?;
            core.groups = groups.iter().map(|it| group::read(it, &roster, &mut notes)).collect::<Result<_>>()?;
            core.aliases = aliases.iter().map(|it| alias::read(it, &roster)).collect::<Result<_>>()?;
            core.users = user::read_all(&users, &roster, &core, &mut notes)?;
            core.areas = area::read_all(root, &roster, &mut notes)?;
            core.patches = patch::read_all(root, &roster)?;
            core.recording = recording::read(root, &roster, &core.patches, &mut notes)?;
            protection::apply_to_groups(&mut core, &groups, &mut notes);
            notes.extend(protection::refused_patches(&core, root)?);
            notes.extend(advice::lost_passwords(path, &core, &users));
            if let Some(advice) = advice {
                advice.extend(advice::of(&core, &users, &groups));
            }

            let (state_dir, control_socket) = gateway::paths(&gateway)?;
            Ok(Self {
                core,
                fast_path,
                marking: network::marking(root)?,
                second_address,
                real_time: network::real_time(root)?,
                state_dir,
                control_socket,
                max_tcp_connections,
                servers,
                tls,
                metrics,
                web,
                notes,
                fallback: None,
            })
        })
    }

    /// What [`pipeline::start_with`] takes beside [`Self::fast_path`].
    pub fn fast_path_options(&self) -> pipeline::Options {
        let mut options = pipeline::Options::default();
        (options.marking, options.second_address) = (self.marking, self.second_address);
        options
    }

    /// Reads only this much, so that a half-edited file does not cut the operator off from the daemon.
    pub fn control_socket(path: &Path) -> Result<PathBuf> {
        Ok(paths::read(path, |(_, socket)| socket.exists() || control::spare_socket(socket).exists())?.1)
    }

    /// Reads only `[network]`. The link's settings come with either driver, for whoever configures the interface.
    pub fn network(path: &Path) -> Result<(pipeline::Config, pipeline::DpdkConfig)> {
        with_root(path, |root| {
            let (config, _) = network::read(root)?;
            let link = network::link(root, config.address)?;
            Ok((config, link))
        })
    }

    /// Reads as little as [`Self::network`].
    pub fn second_address(path: &Path) -> Result<Option<pipeline::OwnAddress>> {
        with_root(path, |root| network::second_address(root, network::read(root)?.0.address))
    }

    /// Reads as little as [`Self::control_socket`].
    pub fn state_dir(path: &Path) -> Result<PathBuf> {
        Ok(paths::read(path, |(state_dir, _)| state_dir.is_dir())?.0)
    }
}

fn with_root<T>(path: &Path, read: impl FnOnce(&Table<'_>) -> Result<T>) -> Result<T> {
    with_root_of(&Source::read(path)?, read)
}

fn with_root_of<T>(source: &Source, read: impl FnOnce(&Table<'_>) -> Result<T>) -> Result<T> {
    let document = toml::de::DeTable::parse(&source.text).map_err(|error| source.syntax_problem(&error))?;
    let root = Table::root(source, document.get_ref());
    // A newer file has keys that are unknown here, and the version is the better thing to be told.
    if let Some(version) = root.get("version") {
        let number = version.number(1..=i64::MAX)?;
        if number > VERSION {
            let cause = format!("this file is version {number}, and this release reads up to version {VERSION}");
            return Err(version.problem(cause).suggest("upgrade talkgate"));
        }
    }
    root.refuse_unknown_keys()?;
    read(&root)
}
