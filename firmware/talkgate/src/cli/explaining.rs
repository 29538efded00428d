//! `talkgate why` and `talkgate access-times`.

use anyhow::Result;
use control::{
    AccessTime, NotRunning, Request, Standing,
    terminal::{printable, table, word},
};
use mcptt::status::Refused;
use site::Directory;

use super::{
    Common, names,
    query::{ask, list, or_dash, time},
    show,
};

#[derive(clap::Subcommand)]
pub(super) enum Explaining {
    /// Explain recent refusals, floor denials and dropped voice, and say where a user stands
    Why {
        #[command(flatten)]
        common: Common,
        /// Only this user: its ID or its name
        user: Option<String>,
        /// Show only where the user stands. With --json that is an object, in place of the list
        #[arg(long, requires = "user")]
        standing: bool,
    },
    /// Show how long users have waited for the gateway, beside the limits of TS 22.179
    AccessTimes(Common),
}

impl Explaining {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Why { common, user: Some(user), standing: true } => {
                let user = names::find(&common, |names| names.user(&user))?;
                let standing = ask(&common, &Request::Standing { user })?;
                show(common.json, &standing, |standing| describe_standing(standing, &names::load(&common)))
            }
            Self::Why { common, user, .. } => why(&common, user),
            Self::AccessTimes(common) => access_times(&common),
        }
    }
}

fn why(common: &Common, user: Option<String>) -> Result<()> {
    let names = names::load(common);
    let (user, standing) = match user.map(|typed| names.user(&typed)) {
        None => (None, String::new()),
        Some(Err(unknown)) if unknown.is_ambiguous => return Err(unknown.into()),
        // A stranger has no standing, but may have been refused.
        Some(Err(unknown)) => {
            let words = printable(&unknown.to_string());
            if common.json && unknown.has_candidates() {
                eprintln!("talkgate: {words}");
            }
            (Some(unknown.id), words + "\n\n")
        }
        Some(Ok(user)) => match ask(common, &Request::Standing { user: user.clone() }) {
            Ok(standing) => (Some(user), describe_standing(&standing, &names) + "\n"),
            Err(error) if error.is::<NotRunning>() => return Err(error),
            Err(error) => (Some(user), printable(&error.to_string()) + "\n\n"),
        },
    };
    show(common.json, &ask(common, &Request::Why { user })?, |refusals: &Vec<Refused>| {
        let is_repeat = |one: &Refused, next: &Refused| *one == Refused { age_s: one.age_s, ..next.clone() };
        let entries: String = refusals.chunk_by(is_repeat).map(|run| describe_refusal(run, &names)).collect();
        standing + if entries.is_empty() { "no recent refusals\n" } else { &entries }
    })
}

fn describe_standing(standing: &Standing, names: &Directory) -> String {
    let yes = |holds| if holds { "yes" } else { "NO" }.to_owned();
    let groups = if standing.affiliated.is_empty() { yes(false) } else { names.show_all(&standing.affiliated) };
    let rows = [
        ("registered", yes(standing.registered)),
        ("authorised", yes(standing.authorised)),
        ("affiliated", groups),
        ("reachable", yes(standing.reachable)),
    ];
    let findings: String = standing.findings.iter().map(|finding| printable(finding) + "\n").collect();
    let name = names.name(&standing.user).map(|name| format!("  {name}")).unwrap_or_default();
    format!(
        "{}{name}\n{}{findings}",
        printable(&standing.user),
        table(rows.map(|(name, value)| [format!("  {name}"), value]))
    )
}

/// A run of equal refusals, in lines that suit 80 columns better than a table would.
fn describe_refusal(run: &[Refused], names: &Directory) -> String {
    let Some(Refused { age_s, user, request, status, warning, cause, clause, setting }) = run.last() else {
        return String::new();
    };
    let status = (*status > 0).then(|| format!(" refused with {status}"));
    let warning = warning.map(|code| format!(", warning {code}"));
    let repeats = (run.len() > 1).then(|| format!(", {} times", run.len()));
    let outcome: String = [status, warning, repeats].into_iter().flatten().collect();
    let clause =
        if clause.starts_with(|c: char| c.is_ascii_digit()) { format!("TS 24.379 {clause}") } else { clause.clone() };
    let setting = setting.as_ref().map(|key| format!("; setting: {key}")).unwrap_or_default();
    let lines = [
        format!("{} ago  {}  {request}{outcome}", time(*age_s), names.show_or_id(user)),
        format!("    {cause}"),
        format!("    {clause}{setting}"),
    ];
    lines.map(|line| printable(&line) + "\n").concat()
}

fn access_times(common: &Common) -> Result<()> {
    let headings = ["ACCESS", "COUNT", "P50 MS", "P95 MS", "P99 MS", "MAX MS", "TS 22.179", "MET"];
    list(common, &Request::AccessTimes, (headings, ""), |it: &AccessTime| {
        let [p50, p95, p99, max] =
            [it.p50_ms, it.p95_ms, it.p99_ms, it.max_ms].map(|ms| or_dash(ms.map(|ms| format!("{ms:.1}"))));
        let limit = format!("{}: {}% < {} ms", it.kpi, it.limit_percent, it.limit_ms);
        let verdict = or_dash(it.is_met.map(|is_met| if is_met { "yes" } else { "NO" }));
        vec![[word(&it.access), it.count.to_string(), p50, p95, p99, max, limit, verdict]]
    })
}
