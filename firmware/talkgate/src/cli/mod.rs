//! The command line.

mod alerts;
mod announcing;
mod appliance;
mod applying;
mod area;
mod check;
mod diagnosis;
mod editing;
mod elsewhere;
mod enrolling;
mod explaining;
mod fleet;
mod help;
mod history;
mod intervening;
mod journald;
mod keys;
mod logging;
mod messages;
mod moving;
mod mutual_aid;
mod names;
mod neighbours;
mod query;
mod recordings;
mod roll_call;
mod run;
mod watch;

use std::{path::PathBuf, process::ExitCode};

use clap::{Args, FromArgMatches, Parser, Subcommand, ValueEnum};
use control::{NotRunning, terminal, terminal::show};
use site::Problem;

/// The exit code for a daemon that is not running, as init scripts have it. Usage errors are clap's 2.
const NOT_RUNNING: u8 = 3;
/// Tells a board to try again with the socket driver.
const DPDK_FAILED: u8 = 4;
const FAULT_FOUND: u8 = 5;

/// The command did its work, which was to find this.
#[derive(Debug)]
struct Fault(String);

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Fault {}

/// A gateway for 3GPP mission-critical push-to-talk.
#[derive(Parser)]
#[command(name = "talkgate", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve handsets until SIGTERM or SIGINT
    Run(run::Run),
    /// Check a site file and the documents that it names
    Check(Common),
    /// Show the running gateway's totals and packet counters
    Status(Common),
    /// List users and their registered handsets
    Users(AboutUsers),
    /// List talkgroups and who is affiliated
    Groups(Common),
    /// List calls and who is talking
    Calls(Common),
    /// List peers and the state of the link to each
    Peers(Common),
    /// Join talkgroups into one, or list the patches
    Patch {
        #[command(flatten)]
        common: Common,
        /// Two or more groups: NAME for one of this gateway's, NAME@DOMAIN for a peer's
        #[arg(value_name = "GROUP")]
        groups: Vec<String>,
        /// The patch's ID or name, in place of one made from the groups' names
        #[arg(long = "as", value_name = "ID", requires = "groups")]
        id: Option<String>,
    },
    /// Part the talkgroups of a patch
    Unpatch {
        #[command(flatten)]
        common: Common,
        /// The patch, or any group in it
        #[arg(value_name = "ID-OR-GROUP")]
        name: String,
    },
    /// List the areas and who is in them, or draw and remove one
    Area(area::Area),
    /// Print what to enter in a user's handset, with a QR code for a link that gives it once
    Enrol(enrolling::Enrol),
    /// Show the vehicles of the fleet and the link to each, or enrol and revoke them
    Fleet(fleet::Fleet),
    /// Replace the certificate authority that handsets trust, after its key was stolen
    NewAuthority(fleet::NewAuthority),
    /// Show the key servers and each group's key, or roll, import and fetch keys
    Keys(keys::Keys),
    /// List other agencies' gateways on this network, or become peers with one
    Neighbours(neighbours::Neighbours),
    #[command(flatten)]
    Explaining(explaining::Explaining),
    /// Take the floor, and play a file or the evacuation tone to talkgroups
    Announce(announcing::Announce),
    #[command(flatten)]
    Mayday(alerts::Mayday),
    #[command(flatten)]
    Messaging(messages::Messaging),
    /// Ask a group to answer, and show who has and who has not
    RollCall(roll_call::Command),
    /// End the ambient listening to a user
    StopListening(AboutUser),
    #[command(flatten)]
    History(history::History),
    /// Search the recorded voice, or export, verify and hold it
    Recordings(recordings::Command),
    #[command(flatten)]
    Intervening(intervening::Intervening),
    #[command(flatten)]
    Applying(applying::Applying),
    #[command(flatten)]
    Editing(editing::Editing),
    #[command(flatten)]
    Diagnosis(diagnosis::Diagnosis),
    #[command(flatten)]
    Watch(watch::Watch),
    #[command(flatten)]
    Appliance(appliance::Appliance),
    #[command(flatten)]
    Moving(moving::Moving),
    /// Play a call among soft handsets, on a DPDK port that needs no root
    Demo {
        /// What to play
        #[arg(value_enum, default_value = "group-call")]
        story: Story,
        /// Where to leave the WAV files and the capture
        #[arg(long, value_name = "DIR", default_value = "demo-out")]
        out: PathBuf,
        /// For the console: an address of this machine that a tablet can reach [default: one on loopback]
        #[arg(long, value_name = "IP")]
        address: Option<std::net::IpAddr>,
    },
    /// Measure the fast path
    #[command(subcommand)]
    Bench(kit::bench::Bench),
    #[command(flatten)]
    Help(help::Help),
}

#[derive(Clone, Copy, ValueEnum)]
enum Story {
    /// Three handsets contend for the floor of one gateway
    GroupCall,
    /// The same with keys, so that its capture shows no voice, floor message or MCPTT ID
    Protected,
    /// Two gateways merge their running calls, share one floor, and part again
    MutualAid,
    /// Two vehicles of one fleet meet, become one system, and part
    Convoy,
    /// A crew fights a fire until Ctrl-C, for the console in a browser
    Console,
}

const CONFIG_HELP: &str = "The site file [default: $TALKGATE_CONFIG, or else /etc/talkgate/site.toml]";

fn usual_site_file() -> PathBuf {
    let named = std::env::var_os("TALKGATE_CONFIG").filter(|path| !path.is_empty());
    named.map_or_else(|| "/etc/talkgate/site.toml".into(), PathBuf::from)
}

// For a command that prints no JSON.
#[derive(Args)]
struct SiteFile {
    #[arg(short, long, value_name = "FILE", help = CONFIG_HELP)]
    #[arg(default_value_os_t = usual_site_file(), hide_default_value = true)]
    config: PathBuf,
}

#[derive(Args)]
struct Common {
    #[arg(short, long, value_name = "FILE", help = CONFIG_HELP)]
    #[arg(default_value_os_t = usual_site_file(), hide_default_value = true)]
    config: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct AboutUsers {
    #[command(flatten)]
    common: Common,
    /// Only this user: its ID or its name
    user: Vec<String>,
}

#[derive(Args)]
struct AboutUser {
    #[command(flatten)]
    common: Common,
    /// The user's ID or name
    #[arg(required = true)]
    user: Vec<String>,
}

/// A name needs no quotes around its spaces, so it comes as several words.
fn name_if_any(words: &[String]) -> Option<String> {
    (!words.is_empty()).then(|| words.join(" "))
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    // A write past the file-size limit then fails like any other, where it would have killed the process. Only a
    // signal that cannot be caught is refused.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    let arguments = Arguments::from_arg_matches(&help::command().get_matches());
    let outcome = match arguments.unwrap_or_else(|error| error.exit()).command {
        Command::Run(command) => command.run(),
        Command::Check(common) => check::check(&common),
        Command::Status(common) => query::status(&common),
        Command::Users(AboutUsers { common, user }) => query::users(&common, name_if_any(&user)),
        Command::Groups(common) => query::groups(&common),
        Command::Calls(common) => query::calls(&common),
        Command::Peers(common) => mutual_aid::peers(&common),
        Command::Patch { common, groups, id } => mutual_aid::patch(&common, groups, id),
        Command::Unpatch { common, name } => mutual_aid::unpatch(&common, name),
        Command::Area(command) => command.run(),
        Command::Enrol(command) => command.run(),
        Command::Fleet(command) => command.run(),
        Command::NewAuthority(command) => command.run(),
        Command::Keys(command) => command.run(),
        Command::Neighbours(command) => command.run(),
        Command::Announce(command) => command.run(),
        Command::Explaining(command) => command.run(),
        Command::Mayday(command) => command.run(),
        Command::Messaging(command) => command.run(),
        Command::RollCall(command) => command.run(),
        Command::StopListening(AboutUser { common, user }) => query::stop_listening(&common, &user.join(" ")),
        Command::History(command) => command.run(),
        Command::Recordings(command) => command.run(),
        #[cfg(feature = "dpdk")]
        Command::Demo { story, out, address } => match story {
            Story::Console => kit::demo::console::run(&out, address),
            _ if address.is_some() => Err(anyhow::anyhow!("--address is only for the story console")),
            Story::GroupCall => kit::demo::group_call::run(&out),
            Story::Protected => kit::demo::protected::run(&out),
            Story::MutualAid => kit::demo::mutual_aid::run(&out),
            Story::Convoy => kit::demo::convoy::run(&out),
        },
        #[cfg(not(feature = "dpdk"))]
        Command::Demo { .. } => Err(anyhow::anyhow!("the demo needs DPDK: build without --no-default-features")),
        Command::Bench(bench) => bench.run(),
        Command::Intervening(command) => command.run(),
        Command::Applying(command) => command.run(),
        Command::Editing(command) => command.run(),
        Command::Diagnosis(command) => command.run(),
        Command::Help(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Appliance(command) => command.run(),
        Command::Moving(command) => command.run(),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A problem starts with its file and line, which editors can jump to.
    let prefix = if error.is::<Problem>() { "" } else { "talkgate: " };
    logging::last_words(format!("{prefix}{}\n", terminal::printable(&format!("{error:#}"))));
    match () {
        () if error.is::<NotRunning>() => NOT_RUNNING.into(),
        () if error.is::<run::DpdkFailed>() => DPDK_FAILED.into(),
        () if error.is::<Fault>() => FAULT_FOUND.into(),
        () => ExitCode::FAILURE,
    }
}
