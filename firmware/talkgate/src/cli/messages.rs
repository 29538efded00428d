//! The commands for short messages: sending one, and seeing who has got what.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use control::{
    Request,
    terminal::{printable, show_in_parts, table, word},
};
use mcptt::messages::{Draft, LIFETIME, Message, OPERATOR, Recipient, Saying, State};
use site::{Directory, identity};

use super::{
    Common, Fault,
    history::{as_text, csv_line},
    names,
    query::{ask, or_dash, time},
    show,
};

/// How long `send` waits for reports of delivery, unless it is told how long to wait.
const USUAL_WAIT: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(100);
/// So much of an ID is shown, and is enough to name a message.
const SHORT_ID: usize = 8;

/// One row for each recipient. Programs read these by position, so new ones go last.
const CSV_HEADINGS: [&str; 12] = [
    "time",
    "id",
    "from",
    "to",
    "text",
    "status",
    "protected",
    "recipient",
    "state",
    "cause",
    "from_name",
    "recipient_name",
];

#[derive(clap::Subcommand)]
pub(super) enum Messaging {
    /// Send a text or a status to a user or a group, and show who has got it and who has read it
    Send(Send),
    /// List the short messages of the last two days, or show how far one has come
    Messages {
        #[command(flatten)]
        common: Common,
        /// Print CSV, with a row for each recipient
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        /// Only those that still wait for someone
        #[arg(long)]
        waiting: bool,
        /// Only those from or to this user or group, or the message whose ID starts so
        #[arg(value_name = "USER-GROUP-OR-ID")]
        name: Vec<String>,
    },
}

#[derive(clap::Args)]
pub(super) struct Send {
    #[command(flatten)]
    common: Common,
    /// A user, a group or a patch; NAME@DOMAIN for a neighbour's. Quote a name that has spaces
    #[arg(value_name = "USER-OR-GROUP")]
    to: String,
    /// What to say. Put -- before a text that starts with a hyphen
    #[arg(required_unless_present = "status")]
    text: Vec<String>,
    /// Send one of the group's status values, by its words or its number
    #[arg(long, conflicts_with = "text")]
    status: Option<String>,
    /// Wait up to this long for everyone to read it, such as 30s [default: 3s, for delivery alone]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    wait: Option<Duration>,
    /// Give up on those who cannot be reached after this long [default and at most: 12h]
    #[arg(long, value_name = "TIME", value_parser = lifetime)]
    expires: Option<Duration>,
    /// The neighbour's ID is that of a group
    #[arg(long)]
    group: bool,
    /// Send it unencrypted, though protection is required
    #[arg(long)]
    plain: bool,
}

/// A bare number is of seconds.
pub(super) fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

fn lifetime(text: &str) -> Result<Duration, String> {
    let fits = |asked: &Duration| (Duration::from_secs(1)..=LIFETIME).contains(asked);
    duration(text).ok().filter(fits).ok_or(format!("give a time from 1s to {}", time(LIFETIME.as_secs())))
}

impl Messaging {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Send(send) => send.run(),
            Self::Messages { common, csv, waiting, name } => list(&common, csv, waiting, super::name_if_any(&name)),
        }
    }
}

impl Send {
    fn run(self) -> Result<()> {
        let (common, names) = (&self.common, names::load(&self.common));
        let to = names::found(common, names.user_or_group(&self.to))?;
        let saying = self.status.map_or_else(|| Saying::Text(self.text.join(" ")), Saying::Status);
        let mut draft = Draft::new(&names.short(&to), saying);
        (draft.is_to_group, draft.may_go_plain) = (self.group, self.plain);
        draft.lifetime_s = self.expires.map(|lifetime| lifetime.as_secs());
        let (mut message, sent): (Message, _) = (ask(common, &Request::Send(draft))?, Instant::now());
        let is_awaited = |it: &Recipient| match it.state {
            State::Waiting | State::PassedOn | State::Received => true,
            state => state == State::Delivered && self.wait.is_some(),
        };
        while message.recipients.iter().any(is_awaited) && sent.elapsed() < self.wait.unwrap_or(USUAL_WAIT) {
            std::thread::sleep(POLL);
            message = ask(common, &Request::Message { id: message.id })?;
        }
        show(common.json, &message, |message| describe(message, &names))?;
        if message.tally.failed == message.recipients.len() {
            bail!(Fault(format!("the message has reached no one, and waits for no one: {}", why_no_one(&message))));
        }
        Ok(())
    }
}

fn why_no_one(message: &Message) -> &str {
    message.recipients.iter().find_map(|it| it.cause.as_deref()).unwrap_or("no member is affiliated")
}

fn list(common: &Common, csv: bool, only_waiting: bool, typed: Option<String>) -> Result<()> {
    let (mut messages, names): (Vec<Message>, _) = (ask(common, &Request::Messages)?, names::load(common));
    messages.retain(|message| !only_waiting || message.tally.waiting > 0);
    if let Some(typed) = typed {
        let starts_so = |it: &&Message| typed.len() >= SHORT_ID && it.id.starts_with(&typed.to_ascii_lowercase());
        let ids: Vec<_> = messages.iter().filter(starts_so).map(|it| it.id.clone()).collect();
        match &ids[..] {
            [id] if !csv => {
                let message = ask(common, &Request::Message { id: id.clone() })?;
                return show(common.json, &message, |message| describe(message, &names));
            }
            [] => {
                let id = identity(&names.user_or_group(&typed)?);
                let names_it = |other: &String| identity(other) == id;
                messages.retain(|it| {
                    [&it.from, &it.to].into_iter().chain(it.recipients.iter().map(|it| &it.user)).any(names_it)
                });
            }
            _ => messages.retain(|message| ids.contains(&message.id)),
        }
    }
    if csv {
        return show_in_parts(|print| {
            print(&csv_line(CSV_HEADINGS)?)?;
            messages.iter().flat_map(|message| csv_rows(message, &names)).try_for_each(|row| print(&csv_line(row)?))
        });
    }
    let headings = ["ID", "AGE", "FROM", "TO", "READ", "UNREAD", "WAITING", "FAILED", "MESSAGE"];
    super::query::show_list(common, &messages, (headings, "no messages"), |message| {
        let Message { tally, from, to, .. } = message;
        let [read, got, waiting, failed] =
            [tally.read, tally.got, tally.waiting, tally.failed].map(|it| it.to_string());
        let (id, age) = (short_id(message).to_owned(), time(message.age_s));
        vec![[id, age, who(&names, from), who(&names, to), read, got, waiting, failed, message.content.to_string()]]
    })
}

fn csv_rows(message: &Message, names: &Directory) -> Vec<[String; 12]> {
    let row = |recipient: Option<&Recipient>| {
        let Message { time, id, from, to, content, .. } = message;
        let (protected, state) = (content.protected.to_string(), recipient.map(|it| word(&it.state)));
        [
            Some(time.as_str()),
            Some(id),
            Some(from),
            Some(to),
            content.text.as_deref(),
            content.status.as_deref(),
            Some(&protected),
            recipient.map(|it| it.user.as_str()),
            state.as_deref(),
            recipient.and_then(|it| it.cause.as_deref()),
            names.name(from),
            recipient.and_then(|it| names.name(&it.user)),
        ]
        .map(|cell| as_text(cell.unwrap_or_default()))
    };
    if message.recipients.is_empty() { vec![row(None)] } else { message.recipients.iter().map(Some).map(row).collect() }
}

fn short_id(message: &Message) -> &str {
    message.id.get(..SHORT_ID).unwrap_or(&message.id)
}

fn who(names: &Directory, id: &str) -> String {
    if identity(id) == identity(&format!("sip:{OPERATOR}@{}", names.domain())) && names.user(id).is_err() {
        "(operator)".to_owned()
    } else {
        names.show(id)
    }
}

/// Those who have not got it come first.
fn describe(message: &Message, names: &Directory) -> String {
    let Message { from, to, tally, content, .. } = message;
    let heading = format!("{} from {} to {}: {content}", short_id(message), who(names, from), who(names, to));
    let mut recipients: Vec<_> = message.recipients.iter().collect();
    recipients.sort_by_key(|it| (it.state == State::Read, matches!(it.state, State::Received | State::Delivered)));
    let row = |it: &Recipient| {
        [who(names, &it.user), word(&it.state).replace('-', " "), time(it.age_s), or_dash(it.cause.as_ref())]
    };
    let left_out = message.not_affiliated.iter().map(|user| {
        [names.show(user), "not sent".to_owned(), "-".to_owned(), "the user was not affiliated to the group".to_owned()]
    });
    let rows = [["USER", "STATE", "FOR", "WHY"].map(String::from)].into_iter().chain(left_out);
    let mut text = format!("{}\n\n{}\n", printable(&heading), table(rows.chain(recipients.into_iter().map(row))));
    let (read, got, not) = (tally.read, tally.read + tally.got, tally.failed + message.not_affiliated.len());
    text += &format!("got it {got}, read it {read}, still waiting {}, not reached {not}\n", tally.waiting);
    if !message.replies.is_empty() {
        let row = |it: &Message| [who(names, &it.from), time(it.age_s), it.content.to_string()];
        let headings = ["REPLY FROM", "AGE", "MESSAGE"].map(String::from);
        text.extend(["\n", &table([headings].into_iter().chain(message.replies.iter().map(row)))]);
    }
    if got > read || tally.waiting > 0 {
        text += &format!("`talkgate messages {}` shows it again\n", short_id(message));
    }
    text
}

/// What `calls` says below its table.
pub(super) fn note_of_waiting(common: &Common) -> String {
    match ask::<usize>(common, &Request::MessagesWaiting) {
        Ok(count @ 1..) => {
            format!("short messages that wait for someone: {count}; see `talkgate messages --waiting`\n")
        }
        _ => String::new(),
    }
}
