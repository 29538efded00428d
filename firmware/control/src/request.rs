//! What an operator can ask.

use serde::{Deserialize, Serialize};

use crate::watch;

/// A user, a group or a patch is given by its ID, or just its name if it is in the gateway's domain.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "ask", rename_all = "kebab-case")]
pub enum Request {
    /// Answered with a [`Status`](crate::Status).
    Status,
    /// These four are answered with a list of the matching type of [`mcptt::status`].
    Users {
        user: Option<String>,
    },
    Groups,
    Calls,
    Why {
        user: Option<String>,
    },
    /// Answered with a [`Standing`](crate::Standing).
    Standing {
        user: String,
    },
    /// Answered with a list of [`AccessTime`](crate::AccessTime).
    AccessTimes,
    /// Answered with the number of handsets that were asked for a report.
    Locate {
        user: String,
    },
    /// Answered with a [`Location`](mcptt::status::Location), or `null` if none is known.
    LastPosition {
        user: String,
    },
    /// Answered with a list of [`mcptt::status::Alert`].
    Alerts,
    /// Answered with a list of those that it has ended. `name` is a user, a group or a patch.
    Clear {
        name: String,
    },
    /// Answered, once it is stored, with the new [`mcptt::messages::Message`].
    Send(mcptt::messages::Draft),
    /// Answered with a list of those that are kept, oldest first.
    Messages,
    /// Answered with one, and its replies.
    Message {
        id: String,
    },
    /// Answered with the number of those that wait for someone.
    MessagesWaiting,
    /// Answered, once it is stored, with a [`mcptt::roll_call::Receipt`].
    RollCall(mcptt::roll_call::Order),
    /// Answered with a [`mcptt::roll_call::RollCall`].
    RollCallAnswers {
        id: String,
    },
    /// Answered with whether anyone was listening to the user.
    StopListening {
        user: String,
    },
    /// Answered with a list of [`watch::Kept`].
    Ladders,
    /// Answered with a [`watch::Ladder`].
    Ladder {
        call: String,
    },
    /// Answered with `null`, and then with packets.
    Capture(watch::Filter),
    /// Answered with a page of Prometheus's text format.
    Metrics,
    /// Answered with a list of [`Peer`](crate::Peer).
    Peers,
    /// Answered with a list of [`AreaReport`](crate::AreaReport).
    Areas,
    /// These two are answered with the area's report, with nobody in its lists.
    DrawArea(crate::Drawing),
    RemoveArea {
        id: String,
    },
    /// Answered with a list of [`mcptt::status::Patch`].
    Patches,
    /// Answered with the new patch. Without an `id`, one is made from the groups' names.
    Patch {
        groups: Vec<String>,
        id: Option<String>,
    },
    /// Answered with the patch that was ended. `name` is the patch or one of its groups.
    Unpatch {
        name: String,
    },
    /// These two are answered with the number of calls concerned. `name` is a user or a group.
    HangUp {
        name: String,
    },
    Revoke {
        name: String,
    },
    /// Answered with the number of handsets that were deregistered.
    SetDisabled {
        user: String,
        disabled: bool,
    },
    /// Takes one user's password from the site file, and no other edit. Answered with whether it was another.
    TakePassword {
        user: String,
    },
    /// These two are answered with `null`, and go on as [`own_voice`](crate::own_voice) says.
    Announce(crate::own_voice::Announce),
    Vouch(crate::own_voice::Vouch),
    /// Under DPDK, answered with three UDP ports of the gateway's own address. The connection then carries their
    /// datagrams both ways, each behind a `wire::host::Header`. Under the socket driver the answer is `null`.
    HostPorts,
    /// Answered with [`KeySet`](crate::own_voice::KeySet), for a radio check on the gateway.
    KeySet {
        user: String,
    },
    /// Answered with [`Applied`](crate::Applied).
    Site(SiteRequest),
    /// These two are answered with one value of the matching type of [`mcptt::status`].
    User {
        user: String,
    },
    Group {
        group: String,
    },
    /// These two are answered with a [`Page`](crate::Page) of at most `limit` entries, which is from 1 to 200, or 100
    /// if it is not given. Without a `cursor` it is the first page.
    UserPage {
        cursor: Option<String>,
        limit: Option<usize>,
    },
    GroupPage {
        cursor: Option<String>,
        limit: Option<usize>,
    },
    /// Puts on record what a command has changed by itself, with the caller's login. Answered with `null`.
    Record {
        action: String,
    },
    /// Answered with the rows of the state file as they would be now, by key. Only root and the gateway's user may ask.
    WholeState,
    /// Answered with the `fleet` crate's `Status`, or `null` if no link to a fleet runs.
    Fleet,
    /// Has the gateway read its fleet's folder again, and start the link if it can now. Answered with `null`.
    FleetChanged,
    /// Has the gateway use the keys that a command has left in its secrets. Answered with `null`.
    TakeKeys,
    /// Answered with a list of [`mcptt::status::GroupKey`].
    GroupKeys,
    /// Gives a group a new key, and is answered with `null`. For a user, it is answered with the number of handsets
    /// that are sent one.
    RollKey {
        name: String,
    },
    /// Has the gateway merge and apply the changes of the roster that a command has left in the fleet's folder.
    /// Answered with `null`.
    TakeRoster,
    /// Answered with a [`FleetHealth`](crate::FleetHealth), or `null` if no link to a fleet runs.
    FleetHealth,
    /// Answered with [`Names`](crate::Names).
    Names,
    /// Answered with [`Changes`](crate::Changes). Without a `cursor`, everything counts as changed.
    Changes {
        cursor: Option<String>,
    },
    /// Acknowledges a user's calls for help, in the caller's name. Answered, once it is stored, with a list of the
    /// [`mcptt::status::Alert`]s that had no acknowledgement.
    Acknowledge {
        user: String,
    },
    /// Answered with `null`, once the files of the lasting records have all that has happened so far.
    FlushRecords,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "kebab-case")]
pub enum SiteRequest {
    /// Takes the site file as it is now, unless that needs a restart.
    Reload,
    /// Keeps the running site to go back to. Without a time, the next site stays as soon as it runs.
    BeginTrial {
        confirm_within_ms: Option<u64>,
    },
    /// Takes the site file as it is now, and restarts if that is needed.
    Apply,
    Confirm,
    RollBack,
}

/// An ID from `NAME`, which is in `domain`, or from `NAME@DOMAIN`.
pub fn full_id(user: &str, domain: &str) -> String {
    match user.split_once('@') {
        Some((name, _)) if !name.contains(':') => format!("sip:{user}"),
        None if !user.contains(':') => format!("sip:{user}@{domain}"),
        _ => user.to_owned(),
    }
}
