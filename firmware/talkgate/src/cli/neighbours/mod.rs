//! The commands that find other agencies' gateways, and make peers of them.

mod pairing;

use anyhow::{Result, ensure};
use control::login::Owner;
use fleet::{
    Folder,
    neighbours::{Neighbour, Offer, search},
};
use serde::Serialize;
use serde_json::json;
use site::{Directory, Site};

use super::{Common, fleet::Change, query::show_list};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct Neighbours {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Let other agencies on the network see this gateway, and the groups that it offers for aid
    Offer {
        #[command(flatten)]
        common: Common,
        /// The groups, in place of any that were offered before
        #[arg(value_name = "GROUP")]
        groups: Vec<String>,
    },
    /// Withdraw the offer, so that this gateway is not listed
    Hide(Common),
    /// Become peers over TLS with a neighbour whose operator runs this too, after comparing a code
    Pair(pairing::Pair),
}

impl Neighbours {
    pub(super) fn run(self) -> Result<()> {
        match self.command {
            None => list(&self.common),
            Some(Command::Offer { common, groups }) => offer(&common, &groups),
            Some(Command::Hide(common)) => hide(&common),
            Some(Command::Pair(command)) => command.run(),
        }
    }
}

#[derive(Serialize)]
struct Listed {
    #[serde(flatten)]
    neighbour: Neighbour,
    /// The site lists its domain at its IP address.
    peer: bool,
}

fn list(common: &Common) -> Result<()> {
    let core = Site::load(&common.config)?.core;
    let is_peer = |found: &Neighbour| {
        core.peers
            .iter()
            .any(|it| it.domain.eq_ignore_ascii_case(&found.domain) && it.flow.remote.ip() == found.address.ip())
    };
    let others = search(core.address.ip())?.into_iter().filter(|it| !it.domain.eq_ignore_ascii_case(&core.domain));
    let listed: Vec<_> = others.map(|neighbour| Listed { peer: is_peer(&neighbour), neighbour }).collect();
    let none = "no neighbours; a gateway is listed once its operator has run `talkgate neighbours offer`";
    show_list(common, &listed, (["NEIGHBOUR", "ADDRESS", "PEER", "OFFERS"], none), |Listed { neighbour, peer }| {
        let groups = if neighbour.groups.is_empty() { "-".to_owned() } else { neighbour.groups.join(", ") };
        vec![[neighbour.domain.clone(), neighbour.address.to_string(), if *peer { "yes" } else { "no" }.into(), groups]]
    })
}

fn offer(common: &Common, typed: &[String]) -> Result<()> {
    let site = Site::load(&common.config)?;
    let (names, address) = (Directory::of(&site.core), site.core.address.ip());
    ensure!(!address.is_loopback(), "this gateway's address is {address}, where no neighbour can see it");
    let mut groups = Vec::new();
    for typed in typed {
        let id = names.group(typed)?;
        ensure!(site.core.groups.iter().any(|it| it.id == id), "{id} is not a group of this gateway");
        groups.extend(Some(names.short(&id)).filter(|it| !groups.contains(it)));
    }
    let (offer, folder) = (Offer::new(groups)?, Folder::new(&site.state_dir));
    Owner::of_gateway(&common.config, &site.state_dir).create_folders(folder.path())?;
    folder.set_offer(Some(&offer))?;
    let what = format!("offered {}", if offer.groups.is_empty() { "no group".into() } else { offer.groups.join(", ") });
    let lines = vec![
        format!("Anyone on this network can now see that {} is here, and has {what}.", site.core.domain),
        "That gives them no access. A neighbour that you pair with can patch any group, offered or not.".to_owned(),
    ];
    Change { what, json: json!({ "groups": offer.groups }), lines, notes: Vec::new() }.announce(common)
}

fn hide(common: &Common) -> Result<()> {
    Folder::new(Site::state_dir(&common.config)?).set_offer(None)?;
    let lines = vec!["This gateway is not listed to its neighbours. Its peers stay.".to_owned()];
    Change { what: "withdrew the offer".into(), json: json!({}), lines, notes: Vec::new() }.announce(common)
}
