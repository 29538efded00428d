//! `talkgate why` and `talkgate access-times`.

use anyhow::{Result, bail};
use control::{
    AccessTime, ErrorCode, NotRunning, Request, SignIn, SignInStep, Standing, StepOutcome,
    terminal::{printable, table, word},
};
use mcptt::status::{Alert, Refused};
use site::{Directory, identity, is_in};

use super::{
    Common, alerts, name_if_any,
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
        user: Vec<String>,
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
            Self::Why { common, user, standing: true } => {
                let names = alerts::names_with_alerts(&common)?;
                let standing = standing_of(&common, &names, &names.user(&user.join(" "))?)?;
                show(common.json, &standing, |standing| describe_standing(standing, &names))
            }
            Self::Why { common, user, .. } => why(&common, name_if_any(&user)),
            Self::AccessTimes(common) => access_times(&common),
        }
    }
}

fn why(common: &Common, user: Option<String>) -> Result<()> {
    let names = alerts::names_with_alerts(common)?;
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
        Some(Ok(user)) => match standing_of(common, &names, &user) {
            Ok(standing) => (Some(user), describe_standing(&standing, &names) + "\n"),
            Err(error) if error.is::<NotRunning>() => return Err(error),
            Err(error) => {
                let (words, alerts) = (printable(&error.to_string()), alerts_of(common, &user)?);
                if common.json && !alerts.is_empty() {
                    eprintln!("talkgate: {words}");
                }
                let gap = if alerts.is_empty() { "" } else { "\n" };
                (Some(user), format!("{words}\n\n{}{gap}", alerts::describe(&alerts, &names)))
            }
        },
    };
    show(common.json, &ask(common, &Request::Why { user })?, |refusals: &Vec<Refused>| {
        let is_repeat = |one: &Refused, next: &Refused| *one == Refused { age_s: one.age_s, ..next.clone() };
        let entries: String = refusals.chunk_by(is_repeat).map(|run| describe_refusal(run, &names)).collect();
        standing + if entries.is_empty() { "no recent refusals\n" } else { &entries }
    })
}

fn alerts_of(common: &Common, user: &str) -> Result<Vec<Alert>> {
    let alerts: Vec<Alert> = ask(common, &Request::Alerts)?;
    Ok(alerts.into_iter().filter(|alert| identity(&alert.user) == identity(user)).collect())
}

/// Someone across a patch, or who has been removed, has no standing here and may need help all the same.
fn standing_of(common: &Common, names: &Directory, user: &str) -> Result<Standing> {
    let outcome = ask(common, &Request::Standing { user: names.short(user) });
    let code = outcome.as_ref().err().and_then(|error| error.downcast_ref::<control::Error>()).map(|it| it.code);
    if code != Some(ErrorCode::UnknownUser) {
        return outcome;
    }
    let what = match is_in(user, names.domain()) {
        true => "is no longer a user of this site",
        false => "is not a user of this site but a neighbour's, whose own `why` knows about the handset",
    };
    let needs_help = !alerts_of(common, user)?.is_empty();
    let help = if needs_help { "; the user's call for help stands, as `talkgate alerts` shows" } else { "" };
    bail!("{} {what}{help}", names.show(user))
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
    let shown = |it: &String| if it.contains(':') { names.show(it) } else { it.clone() };
    let recorded =
        standing.recorded.as_ref().map(|all| all.iter().map(shown).reduce(|all, next| format!("{all}, {next}")));
    let rows = rows.into_iter().chain(recorded.map(|all| ("recorded", all.unwrap_or("nothing".into()))));
    let findings: String = standing.findings.iter().map(|finding| printable(finding) + "\n").collect();
    let name = names.name(&standing.user).map(|name| format!("  {name}")).unwrap_or_default();
    let steps: String = standing.sign_in.iter().map(describe_sign_in).collect();
    format!(
        "{}{name}\n{}{steps}{findings}",
        printable(&standing.user),
        table(rows.map(|(name, value)| [format!("  {name}"), value]))
    )
}

fn describe_sign_in(SignIn { address, steps, .. }: &SignIn) -> String {
    let row = |SignInStep { step, outcome, age_s, .. }: &SignInStep| {
        let outcome = match outcome {
            StepOutcome::Done => "done",
            StepOutcome::Refused => "REFUSED",
            _ => "not seen",
        };
        [format!("  {step}"), age_s.map_or(outcome.to_owned(), |age| format!("{outcome} {} ago", time(age)))]
    };
    format!("the steps of the handset at {}\n{}", printable(address), table(steps.iter().map(row)))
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
