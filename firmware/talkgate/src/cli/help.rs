//! Help with examples, the manual page and shell completions, all made from the commands' definitions.

use std::io::Write;

use anyhow::Result;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::{
    Man,
    roff::{Roff, bold, roman},
};

use super::{Arguments, show};

/// Paragraphs of a comment and a command line. Each is shown in the help of the command that it runs.
const EXAMPLES: &str = include_str!("examples.txt");

const OVERVIEW: &str = "\
Examples:
  talkgate init --address 192.0.2.1    write a first site file
  talkgate import roster.csv           add the crew from a spreadsheet
  talkgate why engine7                 find out why Engine 7 cannot talk
  talkgate help COMMAND                a command's options, with examples

Environment:
  TALKGATE_CONFIG    the site file, in place of /etc/talkgate/site.toml
  TALKGATE_PASSWORD  the password for radio-check
  TALKGATE_TOKEN     its access token
  NO_COLOR           if set and not empty, nothing is coloured

Exit codes:
  0  success
  1  failure, with one line on standard error
  2  bad arguments
  3  the gateway is not running
  4  run could not start DPDK
  5  doctor, radio-check or verify found a fault, a group did not hear an announcement, or a message reached no one";

#[derive(clap::Subcommand)]
pub(super) enum Help {
    /// Print the script that makes a shell complete these commands
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Print the manual page, as roff
    Man,
}

impl Help {
    pub(super) fn run(self) -> Result<()> {
        let mut text = Vec::new();
        match self {
            Self::Completions { shell } => clap_complete::generate(shell, &mut command(), "talkgate", &mut text),
            Self::Man => manual(&mut text)?,
        }
        show(false, &(), |()| String::from_utf8_lossy(&text).into_owned())
    }
}

pub(super) fn command() -> Command {
    Arguments::command().after_help(OVERVIEW).mut_subcommands(|command| with_examples("talkgate", command))
}

fn with_examples(parent: &str, command: Command) -> Command {
    let name = format!("{parent} {}", command.get_name());
    let runs_it = |example: &&str| {
        let line = example.lines().last().unwrap_or_default();
        format!("{line} ").contains(&format!("{name} "))
    };
    let lines = EXAMPLES.split("\n\n").filter(runs_it).flat_map(str::lines);
    let examples: String = lines.map(|line| format!("\n  {line}")).collect();
    let command = command.mut_subcommands(|inner| with_examples(&name, inner));
    match command.get_after_help() {
        None if !examples.is_empty() => command.after_help(format!("Examples:{examples}")),
        _ => command,
    }
}

/// One page for everything, because a gateway has no room for fifty and an operator no time.
fn manual(page: &mut dyn Write) -> Result<()> {
    let mut command = command().disable_help_subcommand(true);
    command.build();
    let top = Man::new(command.clone());
    top.render_title(page)?;
    top.render_name_section(page)?;
    top.render_synopsis_section(page)?;
    let mut roff = Roff::new();
    roff.control("SH", ["DESCRIPTION"]);
    verbatim(&mut roff, OVERVIEW);
    roff.control("SH", ["COMMANDS"]);
    command.get_subcommands().for_each(|command| describe(&mut roff, command));
    Ok(roff.to_writer(page)?)
}

fn describe(roff: &mut Roff, command: &Command) {
    if command.has_subcommands() {
        return command.get_subcommands().for_each(|command| describe(roff, command));
    }
    let prose = |text: Option<&clap::builder::StyledStr>| roman(text.map(ToString::to_string).unwrap_or_default());
    roff.control("SS", command.get_bin_name());
    roff.text([bold(command.clone().render_usage().to_string().trim_start_matches("Usage: "))]);
    roff.control("PP", []).text([prose(command.get_long_about().or(command.get_about()))]);
    for argument in command.get_arguments().filter(|it| !it.is_hide_set() && it.get_id() != "help") {
        let short = argument.get_short().map(|short| format!("-{short}, ")).unwrap_or_default();
        let choices: Vec<_> = argument.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
        let choices = (!choices.is_empty()).then(|| format!(" [one of: {}]", choices.join(", ")));
        let default = argument.get_default_values().first().filter(|_| !argument.is_hide_default_value_set());
        let default = default.map(|value| format!(" [default: {}]", value.display()));
        let more = choices.into_iter().chain(default).filter(|_| argument.get_action().takes_values());
        roff.control("TP", []).text([bold(format!("{short}{argument}"))]);
        roff.text([prose(argument.get_help()), roman(more.collect::<String>())]);
    }
    command.get_after_help().iter().for_each(|examples| verbatim(roff, &examples.to_string()));
}

fn verbatim(roff: &mut Roff, text: &str) {
    roff.control("PP", []).control("nf", []).text([roman(text)]).control("fi", []);
}
