//! Commands for a flashed gateway.

#[derive(clap::Subcommand)]
pub(super) enum Appliance {}

impl Appliance {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {}
    }
}
