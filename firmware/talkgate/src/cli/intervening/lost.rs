//! `talkgate lost`, and the part of it that `enable` shares.
//!
//! The user is disabled first and enabled last, so whatever fails in between leaves the radio shut out.

use anyhow::{Context, Result, bail, ensure};
use control::{ErrorCode, NotRunning, Request, terminal::printable};
use daemon::reload::trial;
use serde_json::json;
use site::{
    Site,
    edit::{Draft, Kind, Outcome},
    identity,
};

use crate::cli::{Common, check, fleet::where_a_radio_still_works, names, query::ask, show};

pub(super) fn run(common: &Common, typed: &str) -> Result<()> {
    let names = names::load(common);
    // With no gateway to ask, a file that cannot be read has no names.
    let id = names.user(typed).or_else(|unknown| {
        if names.domain().is_empty() {
            Site::load(&common.config)?;
        }
        Err(anyhow::Error::from(unknown))
    })?;
    let (user, shown) = (names.short(&id), names.show_with_call_sign(&id));
    let set_disabled = |disabled| ask::<usize>(common, &Request::SetDisabled { user: user.clone(), disabled });

    let deregistered = set_disabled(true);
    let is_running = !deregistered.as_ref().is_err_and(|error| error.is::<NotRunning>());
    let state = match deregistered {
        Ok(_) => format!("{shown} is signed off and stays disabled"),
        Err(_) => format!("{shown} is NOT shut out"),
    };
    let outcome =
        change_password(common, &id).with_context(|| format!("{state}, as its password cannot be changed"))?;
    let handsets = deregistered.as_ref().copied().unwrap_or(0);
    let taken = match deregistered {
        Ok(_) => take_password(common, &id).and_then(|has_changed| {
            ensure!(has_changed, "it runs on another file than {}", outcome.file);
            set_disabled(false).map(drop)
        }),
        Err(_) if !is_running => trial::take_password(&common.config, &id),
        Err(error) => Err(error),
    };

    let password = outcome.passwords.first().map(|it| it.password.as_str()).unwrap_or_default();
    let answer = json!({
        "id": id,
        "password": password,
        "deregistered": handsets,
        "running": is_running,
        "in_use": is_running && taken.is_ok(),
        "notes": outcome.notes,
    });
    show(common.json, &answer, |_| {
        let notes: String = check::lines(&outcome.notes).map(|note| format!("note: {note}\n")).collect();
        let fate = match (is_running, &taken) {
            (true, Ok(())) => format!("The old password is refused from now on. Handsets signed off: {handsets}.\n"),
            (false, _) => "The gateway is not running. It refuses the old password from its next start.\n".into(),
            (true, Err(_)) => String::new(),
        };
        let fate = fate + &where_a_radio_still_works(common);
        let (shown, id) = (printable(&shown), printable(&id));
        format!(
            "{notes}Lost: the radio of {shown}.\n{fate}Give the replacement radio the ID {id} and the password {password}\n"
        )
    })?;
    taken.with_context(|| {
        format!("{state}: the gateway has not taken the new password; mend this and run `talkgate lost` again")
    })
}

fn change_password(common: &Common, id: &str) -> Result<Outcome> {
    let mut draft = Draft::open(&common.config)?;
    let found = draft.existing(Kind::User, id).ok().filter(|found| identity(found) == identity(id));
    let id = found.with_context(|| format!("{} does not have {id}", common.config.display()))?;
    if draft.is_known_only_to_a_sip_core(&id)? {
        bail!("the SIP core keeps it, so change it there, and then run `talkgate enable`");
    }
    draft.replace_lost_password(&id)?;
    draft.finish(false)
}

/// Makes the running password of one user that of the site file, and returns whether it was another.
fn take_password(common: &Common, user: &str) -> Result<bool> {
    ask(common, &Request::TakePassword { user: user.to_owned() })
}

/// A password that was changed and not reloaded would let the lost radio back in.
pub(super) fn before_enabling(common: &Common, user: &str) -> Result<bool> {
    // A gateway inside another program has no file, and one of an earlier release does not know the request.
    let cannot = |error: &control::Error| matches!(error.code, ErrorCode::Unsupported | ErrorCode::BadRequest);
    match take_password(common, user) {
        Err(error) if error.downcast_ref().is_some_and(cannot) => Ok(false),
        Err(error) if error.is::<control::Error>() => {
            Err(error.context(format!("{user} is left as it was, because its password may not be the site file's")))
        }
        outcome => outcome,
    }
}
