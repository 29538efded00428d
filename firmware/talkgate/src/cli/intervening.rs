//! Commands for a stuck button or a lost handset.

mod lost;

use anyhow::Result;
use control::Request;
use serde_json::json;
use site::Site;

use super::{AboutUser, Common, elsewhere, fleet::where_a_radio_still_works, names};

#[derive(clap::Subcommand)]
pub(super) enum Intervening {
    /// Take a user out of every call, or end a group's call
    Hangup(AboutName),
    /// Take the floor at once from a user, or from whoever talks in a group
    Revoke(AboutName),
    /// End a user's calls and registrations, and refuse new ones until `enable`, across restarts too
    Disable(AboutUser),
    /// Let a disabled user register again, with the password that the site file has
    Enable(AboutUser),
    /// Shut out a lost radio: sign it off, change its password, and print the one for its replacement
    Lost(AboutUser),
}

#[derive(clap::Args)]
pub(super) struct AboutName {
    #[command(flatten)]
    common: Common,
    /// An ID or a name
    #[arg(value_name = "USER-OR-GROUP", required = true)]
    name: Vec<String>,
}

impl Intervening {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Hangup(AboutName { common, name }) => {
                let name = names::find(&common, |names| names.user_or_group(&name.join(" ")))?;
                act(&common, Request::HangUp { name }, "calls", |count| match count {
                    0 => "there was no call to end".into(),
                    _ => format!("calls hung up: {count}"),
                })
            }
            Self::Revoke(AboutName { common, name }) => {
                let name = names::find(&common, |names| names.user_or_group(&name.join(" ")))?;
                act(&common, Request::Revoke { name }, "calls", |count| match count {
                    0 => "no such talker holds a floor of this gateway's; in a peer's group, use `talkgate hangup`"
                        .into(),
                    _ => format!("floors revoked: {count}"),
                })
            }
            Self::Disable(AboutUser { common, user }) => {
                let user = names::find(&common, |names| names.user(&user.join(" ")))?;
                act(&common, Request::SetDisabled { user, disabled: true }, "deregistered", |count| {
                    let fleet = where_a_radio_still_works(&common);
                    format!(
                        "disabled; handsets deregistered: {count}\n{fleet}if the radio is lost, `talkgate lost` also changes its password"
                    )
                })
            }
            Self::Enable(AboutUser { common, user }) => {
                let user = names::find(&common, |names| names.user(&user.join(" ")))?;
                let in_words: fn(usize) -> String = match lost::before_enabling(&common, &user)? {
                    true => |_| "enabled, with the new password that the site file has".into(),
                    false => |_| "enabled".into(),
                };
                act(&common, Request::SetDisabled { user, disabled: false }, "deregistered", in_words)
            }
            Self::Lost(AboutUser { common, user }) => lost::run(&common, &user.join(" ")),
        }
    }
}

fn act(common: &Common, request: Request, field: &str, in_words: impl FnOnce(usize) -> String) -> Result<()> {
    let vehicles = match &request {
        Request::HangUp { name } => elsewhere::vehicles_of(common, name),
        Request::Revoke { name } => elsewhere::vehicles_with_floors(common, name),
        _ => Vec::new(),
    };
    let count: usize = control::ask(&Site::control_socket(&common.config)?, &request)?;
    let here = (count > 0 || vehicles.is_empty()).then(|| in_words(count));
    elsewhere::show_outcome(common, json!({ field: count }), here, &vehicles)
}
