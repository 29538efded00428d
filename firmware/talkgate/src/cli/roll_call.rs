//! `roll-call`: who has answered and who has not. The gateway runs it, so this only gives the order and looks.

use std::io::{IsTerminal, Write, stdout};
use std::time::{Duration, Instant};

use anyhow::Result;
use control::{
    Request,
    terminal::{has_colour, printable, table},
};
use mcptt::messages;
use mcptt::roll_call::{Action, Means, Member, Order, Receipt, RollCall, State};
use ratatui::{crossterm::terminal, text::Span};
use site::{Directory, edit::Kind};

use super::{
    Common,
    alerts::degrees,
    messages::duration,
    names,
    query::{ask, time},
    show,
};

/// How long it waits for answers to its own question, where it cannot show them as they come.
const USUAL_WAIT: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("action"))]
pub(super) struct Command {
    #[command(flatten)]
    common: Common,
    /// A group or a patch
    #[arg(value_name = "GROUP", required = true)]
    name: Vec<String>,
    /// Start afresh, though one is running: everyone must answer again
    #[arg(long, group = "action")]
    new: bool,
    /// Put the question again, and keep the answers
    #[arg(long, group = "action")]
    repeat: bool,
    /// Take no more answers
    #[arg(long, group = "action")]
    end: bool,
    /// Only look at the group's latest roll call
    #[arg(long, group = "action")]
    show: bool,
    /// Ask by short message alone, and play nothing to the group
    #[arg(long, conflicts_with_all = ["end", "show"])]
    silent: bool,
    /// Print it once, when all have answered or after this long [default in a pipe or with --json: 15s after asking]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    wait: Option<Duration>,
}

impl Command {
    pub(super) fn run(self) -> Result<()> {
        let (common, names) = (&self.common, names::load(&self.common));
        let flags = [
            (self.new, Action::New),
            (self.repeat, Action::Repeat),
            (self.end, Action::End),
            (self.show, Action::Show),
        ];
        let action = flags.into_iter().find_map(|(is_set, action)| is_set.then_some(action)).unwrap_or_default();
        let group = names::found(common, names.find(&[Kind::Group, Kind::Patch], &self.name.join(" ")))?;
        let mut order = Order::new(&names.short(&group), action);
        order.silent = self.silent;
        let Receipt { id, changed, .. } = ask(common, &Request::RollCall(order))?;
        let page = Page { names: &names, was_running: action == Action::Start && !changed };
        let look = || ask::<RollCall>(common, &Request::RollCallAnswers { id: id.clone() });
        let mut roll = look()?;
        if stdout().is_terminal() && !common.json && self.wait.is_none() && roll.remaining_s.is_some() {
            roll = page.follow(roll, look)?;
        }
        let (since, wait) = (Instant::now(), self.wait.unwrap_or(if changed { USUAL_WAIT } else { Duration::ZERO }));
        while roll.remaining_s.is_some() && roll.tally.missing > 0 && since.elapsed() < wait {
            std::thread::sleep(POLL);
            roll = look()?;
        }
        show(common.json, &roll, |roll| page.lines(roll).iter().map(|line| line.painted() + "\n").collect())
    }
}

struct Line {
    text: String,
    is_urgent: bool,
}

impl Line {
    fn new(text: &str, is_urgent: bool) -> Self {
        Self { text: printable(text), is_urgent }
    }

    fn painted(&self) -> String {
        if self.is_urgent && has_colour() { format!("\x1b[1;31m{}\x1b[0m", self.text) } else { self.text.clone() }
    }

    fn height(&self, columns: usize) -> usize {
        Span::raw(&self.text).width().div_ceil(columns).max(1)
    }
}

struct Page<'a> {
    names: &'a Directory,
    /// The operator asked for a roll call, and is shown one that had started before.
    was_running: bool,
}

impl Page<'_> {
    /// Redraws until the roll call is over. The terminal's modes are left alone, so Ctrl-C leaves the list in sight.
    fn follow(&self, mut roll: RollCall, look: impl Fn() -> Result<RollCall>) -> Result<RollCall> {
        const HOME: &str = "\x1b[H";
        let (mut fresh, mut warning) = (Instant::now(), None);
        write!(stdout(), "\x1b[2J")?;
        while roll.remaining_s.is_some() {
            let (columns, rows) = terminal::size().ok().filter(|size| size.0 > 0 && size.1 > 0).unwrap_or((80, 24));
            let lines = fit(warning.take().into_iter().chain(self.lines(&roll)).collect(), columns.into(), rows.into());
            let text: String = lines.iter().map(|line| line.painted() + "\n").collect();
            write!(stdout(), "{HOME}\x1b[J{text}")?;
            stdout().flush()?;
            std::thread::sleep(POLL);
            match look() {
                Ok(next) => (roll, fresh) = (next, Instant::now()),
                Err(error) => {
                    let text = format!("THIS LIST IS {} OLD: {error}", time(fresh.elapsed().as_secs()));
                    warning = Some(Line::new(&text, true));
                }
            }
        }
        write!(stdout(), "{HOME}\x1b[J")?;
        Ok(roll)
    }

    fn lines(&self, roll: &RollCall) -> Vec<Line> {
        let (tally, age) = (roll.tally, time(roll.age_s));
        let standing = roll.remaining_s.map_or("is OVER".into(), |left| format!("goes on for {}", time(left)));
        let title = format!("Roll call of {}: started {age} ago, {standing}", self.names.show(&roll.group));
        let mut counts = format!("{} NOT ANSWERED, {} answered", tally.missing, tally.answered);
        counts.extend((tally.absent > 0).then(|| format!(", {} not in the group and not asked", tally.absent)));
        let mut lines = vec![Line::new(&title, false), Line::new(&counts, tally.missing > 0)];
        let in_need: Vec<_> = roll.members.iter().filter(|it| it.needs_help).map(|it| it.user.clone()).collect();
        let warnings = [
            (!in_need.is_empty()).then(|| format!("NEEDS HELP: {}", self.names.show_all(&in_need))),
            self.was_running
                .then(|| format!("It was running already: answers are up to {age} old. --new asks afresh.")),
        ];
        lines.extend(warnings.iter().flatten().chain(&roll.faults).map(|text| Line::new(text, true)));
        lines.extend(roll.speaking.then(|| Line::new("The question is being spoken, or waits for the floor.", false)));
        for members in roll.members.chunk_by(|one, other| one.state == other.state) {
            let (heading, is_urgent) = match members[0].state {
                State::Answered => (["ANSWERED", "CONTACT", "POSITION", "ANSWER"], false),
                State::Absent => (["NOT IN THE GROUP", "CONTACT", "POSITION", "NOTES"], false),
                _ => (["NOT ANSWERED", "CONTACT", "POSITION", "NOTES"], true),
            };
            let rows = table([heading.map(String::from)].into_iter().chain(members.iter().map(|it| self.row(it))));
            lines.push(Line::new("", false));
            lines.extend(rows.lines().map(|row| Line { text: row.to_owned(), is_urgent }));
        }
        lines
    }

    fn row(&self, member: &Member) -> [String; 4] {
        let ago = |seconds| format!("{} ago", time(if seconds < 600 { seconds } else { seconds / 60 * 60 }));
        let position = member.position.as_ref().map(|at| format!("{} ({})", degrees(at), ago(at.age_s)));
        let answer = member.answer.as_ref().map(|answer| {
            let by = if answer.by == Means::Press { "pressed" } else { "wrote" };
            let words = answer.words.as_ref().map(|words| format!(": {words}"));
            format!("{by} after {}{}", time(answer.after_s), words.unwrap_or_default())
        });
        let report = match member.message.filter(|_| answer.is_none()) {
            Some(messages::State::Read) => Some("message opened"),
            Some(messages::State::Received | messages::State::Delivered) => Some("handset got the message"),
            _ => None,
        };
        let help = member.needs_help.then(|| "NEEDS HELP".to_owned());
        let vehicle = member.vehicle.as_ref().map(|name| format!("at {name}"));
        let notes = [help, answer, vehicle, report.map(String::from)].into_iter().flatten().chain(member.notes.clone());
        let [contact, position] = [member.contact_s.map(ago), position].map(|it| it.unwrap_or_else(|| "-".into()));
        [self.names.show(&member.user), contact, position, notes.collect::<Vec<_>>().join("; ")]
    }
}

/// The lines that fit on the screen, from the top, so that the missing never scroll away.
fn fit(mut lines: Vec<Line>, columns: usize, rows: usize) -> Vec<Line> {
    const KEPT_FREE: usize = 3;
    let mut used = KEPT_FREE;
    let fits = |line: &&Line| {
        used += line.height(columns);
        used <= rows
    };
    let shown = lines.iter().take_while(fits).count();
    let rest = lines.split_off(shown);
    let last = match rest.len() {
        0 => "Ctrl-C leaves it running.".to_owned(),
        count => format!("{count} MORE LINES: --show --wait 0 prints them all."),
    };
    lines.extend([Line::new("", false), Line::new(&last, rest.iter().any(|line| line.is_urgent))]);
    lines
}
