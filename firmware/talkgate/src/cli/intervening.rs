//! Commands for a stuck button or a lost handset.

use anyhow::Result;
use control::Request;
use serde_json::json;
use site::Site;

use super::{AboutUser, Common, names, show};

#[derive(clap::Subcommand)]
pub(super) enum Intervening {
    /// Take a user out of every call, or end a group's call
    Hangup(AboutName),
    /// Take the floor at once from a user, or from whoever talks in a group
    Revoke(AboutName),
    /// End a user's calls and registrations, and refuse new ones until `enable`, across restarts too
    Disable(AboutUser),
    /// Let a disabled user register again
    Enable(AboutUser),
}

#[derive(clap::Args)]
pub(super) struct AboutName {
    #[command(flatten)]
    common: Common,
    /// An ID, or just its name in the gateway's domain
    #[arg(value_name = "USER-OR-GROUP")]
    name: String,
}

impl Intervening {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Hangup(AboutName { common, name }) => {
                let name = names::find(&common, |names| names.user_or_group(&name))?;
                act(&common, Request::HangUp { name }, "calls", |count| match count {
                    0 => "there was no call to end".into(),
                    _ => format!("calls hung up: {count}"),
                })
            }
            Self::Revoke(AboutName { common, name }) => {
                let name = names::find(&common, |names| names.user_or_group(&name))?;
                act(&common, Request::Revoke { name }, "calls", |count| match count {
                    0 => "no such talker holds a floor of this gateway's; in a peer's group, use `talkgate hangup`"
                        .into(),
                    _ => format!("floors revoked: {count}"),
                })
            }
            Self::Disable(AboutUser { common, user }) => {
                let user = names::find(&common, |names| names.user(&user))?;
                act(&common, Request::SetDisabled { user, disabled: true }, "deregistered", |count| {
                    format!(
                        "disabled; handsets deregistered: {count}\nchange the password before you enable the user again"
                    )
                })
            }
            Self::Enable(AboutUser { common, user }) => {
                let user = names::find(&common, |names| names.user(&user))?;
                act(&common, Request::SetDisabled { user, disabled: false }, "deregistered", |_| "enabled".into())
            }
        }
    }
}

fn act(common: &Common, request: Request, field: &str, in_words: fn(usize) -> String) -> Result<()> {
    let count: usize = control::ask(&Site::control_socket(&common.config)?, &request)?;
    show(common.json, &json!({ field: count }), |_| in_words(count) + "\n")
}
