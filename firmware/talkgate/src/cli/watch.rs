//! Commands that follow the running gateway.

#[derive(clap::Subcommand)]
pub(super) enum Watch {}

impl Watch {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {}
    }
}
