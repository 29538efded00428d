//! `talkgate why` and `talkgate access-times`.

use anyhow::Result;
use control::{
    AccessTime, NotRunning, Request, Standing,
    terminal::{printable, table, word},
};
use mcptt::status::Refused;

use super::{
    Common,
    query::{ask, list, names, or_dash, time},
    show,
};

#[derive(clap::Subcommand)]
pub(super) enum Explaining {
    /// Explain recent refusals, floor denials and dropped voice, and say where a user stands
    Why {
        #[command(flatten)]
        common: Common,
        /// Only this user: an MCPTT ID, or just its name in the gateway's domain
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
                show(common.json, &ask(&common, &Request::Standing { user })?, describe_standing)
            }
            Self::Why { common, user, .. } => why(&common, user),
            Self::AccessTimes(common) => access_times(&common),
        }
    }
}

fn why(common: &Common, user: Option<String>) -> Result<()> {
    let standing = match user.clone().filter(|_| !common.json).map(|user| ask(common, &Request::Standing { user })) {
        Some(Ok(standing)) => describe_standing(&standing) + "\n",
        Some(Err(error)) if error.is::<NotRunning>() => return Err(error),
        // A stranger has no standing, but may have been refused.
        Some(Err(error)) => printable(&error.to_string()) + "\n\n",
        None => String::new(),
    };
    show(common.json, &ask(common, &Request::Why { user })?, |refusals: &Vec<Refused>| {
        let is_repeat = |one: &Refused, next: &Refused| *one == Refused { age_s: one.age_s, ..next.clone() };
        let entries: String = refusals.chunk_by(is_repeat).map(describe_refusal).collect();
        standing + if entries.is_empty() { "no recent refusals\n" } else { &entries }
    })
}

fn describe_standing(standing: &Standing) -> String {
    let yes = |holds| if holds { "yes" } else { "NO" }.to_owned();
    let groups = if standing.affiliated.is_empty() { yes(false) } else { names(&standing.affiliated) };
    let rows = [
        ("registered", yes(standing.registered)),
        ("authorised", yes(standing.authorised)),
        ("affiliated", groups),
        ("reachable", yes(standing.reachable)),
    ];
    let findings: String = standing.findings.iter().map(|finding| printable(finding) + "\n").collect();
    format!(
        "{}\n{}{findings}",
        printable(&standing.user),
        table(rows.map(|(name, value)| [format!("  {name}"), value]))
    )
}

/// A run of equal refusals, in lines that suit 80 columns better than a table would.
fn describe_refusal(run: &[Refused]) -> String {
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
        format!("{} ago  {user}  {request}{outcome}", time(*age_s)),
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
