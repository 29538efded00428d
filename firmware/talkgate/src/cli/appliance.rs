//! Commands for a flashed gateway.

mod health;
mod site_network;
mod update;

use super::SiteFile;

#[derive(clap::Subcommand)]
pub(super) enum Appliance {
    /// Install a signed update in the other root slot, or show the slots
    Update(update::Update),
    /// Exit with 0 only if the gateway is serving
    Health(health::Health),
    /// Print the site's network settings for the board's scripts
    #[command(hide = true)]
    SiteNetwork(SiteFile),
    /// Print the site's second address for the board's scripts
    #[command(hide = true)]
    SiteSecondAddress(SiteFile),
    /// Print the ports of [web] for the board's scripts
    #[command(hide = true)]
    SiteWebPorts(SiteFile),
}

impl Appliance {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Update(update) => update.run(),
            Self::Health(health) => health.run(),
            Self::SiteNetwork(site) => site_network::print(&site.config),
            Self::SiteSecondAddress(site) => site_network::print_second_address(&site.config),
            Self::SiteWebPorts(site) => site_network::print_web_ports(&site.config),
        }
    }
}
