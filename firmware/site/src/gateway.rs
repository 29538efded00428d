//! `[gateway]` and `[floor]`.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use mcptt::config::{Config, ResourcePriority, TokenKeys, Tokens};
use pipeline::control::CatchUpSpeed;
use sip::digest::Algorithm;

use super::{Result, identity, keys, table::Table, tls::key_file::KeyFile, value::Value};

const ALGORITHMS: &[(&str, Algorithm)] = &[("MD5", Algorithm::Md5), ("SHA-256", Algorithm::Sha256)];

/// The state folder and the control socket.
pub(super) fn paths(gateway: &Table<'_>) -> Result<(PathBuf, PathBuf)> {
    let mut state_dir = gateway.folder().join("state");
    gateway.set("state_dir", &mut state_dir, Value::path)?;
    let mut control_socket = state_dir.join("control.sock");
    gateway.set("control_socket", &mut control_socket, Value::path)?;
    Ok((state_dir, control_socket))
}

/// The core's configuration, as yet without users and groups.
pub(super) fn read(root: &Table<'_>, network: &pipeline::Config) -> Result<Config> {
    let table = root.table(&keys::GATEWAY)?;
    let address = SocketAddr::new(network.address, network.sip_port);
    let mut config = Config::new(table.require("domain")?.domain()?, address, network.ports);
    config.tokens = tokens(&table, root.get(keys::WEB.key).is_some())?;
    table.set("challenge_every_request", &mut config.challenge_every_request, Value::flag)?;
    identities(&table, &mut config)?;
    table.set("digest_algorithms", &mut config.digest_algorithms, |it| it.nonempty_list(|it| it.choice(ALGORITHMS)))?;
    table.set("max_expires", &mut config.max_expires, Value::seconds)?;
    table.set("media_buffering", &mut config.media_buffering, Value::flag)?;
    table.set("adhoc_calls", &mut config.adhoc_calls, Value::flag)?;
    table.set("catch_up_percent", &mut config.catch_up_speed, |value| {
        Ok(CatchUpSpeed::from_percent(value.number(CatchUpSpeed::PERCENTS)?).unwrap_or(CatchUpSpeed::DEFAULT))
    })?;
    table.set("no_answer_timeout", &mut config.no_answer_timeout, Value::duration)?;
    table.set("max_immediate_forwardings", &mut config.max_immediate_forwardings, |value| {
        value.number(1..=mcptt::config::MAX_FORWARDINGS)
    })?;
    table.set("congestion_delay", &mut config.congestion_delay, Value::duration)?;
    table.set_some("emergency_time_limit", &mut config.emergency_time_limit, Value::duration)?;
    table.set_some("private_call_limit", &mut config.private_call_limit, Value::duration)?;
    table.set_some("location_interval", &mut config.location_interval, Value::seconds)?;
    resource_priority(&table.table(&keys::RESOURCE_PRIORITY)?, &mut config.resource_priority)?;
    floor_timers(&root.table(&keys::FLOOR)?, &mut config.floor_timers)?;
    Ok(config)
}

/// The other keys are read only with `authorisation = "token"`, so that one edit turns tokens off in the field.
fn tokens(table: &Table<'_>, issues_own: bool) -> Result<Option<Tokens>> {
    let Some(choice) = table.get("authorisation") else { return Ok(None) };
    if !choice.choice(&[("password", false), ("token", true)])? {
        return Ok(None);
    }
    let mut tokens = Tokens::new(match table.get("token_keys") {
        Some(file) => token_keys(&file)?,
        None if issues_own => TokenKeys::default(),
        None => {
            let problem = choice.problem("authorisation = \"token\" needs token_keys");
            return Err(problem.suggest("name a file with the identity server's public keys, or use \"password\""));
        }
    });
    table.set_some("token_issuer", &mut tokens.issuer, Value::string)?;
    table.set_some("token_audience", &mut tokens.audience, Value::string)?;
    table.set("check_token_dates", &mut tokens.check_dates, Value::flag)?;
    Ok(Some(tokens))
}

fn token_keys(file: &Value<'_>) -> Result<TokenKeys> {
    let path = file.path()?;
    let keys = KeyFile::read(&path).and_then(|read| {
        let keys = TokenKeys::from_der(&read.bytes).map_or_else(|| TokenKeys::parse(&read.text), Ok);
        keys.map_err(|cause| read.instead_of_public_key().unwrap_or(cause))
    });
    keys.map_err(|cause| file.problem(format!("{}: {cause}", path.display())))
}

/// A request's target says which function it is for, so no two functions share an identity.
fn identities(table: &Table<'_>, config: &mut Config) -> Result<()> {
    table.set("service_identities", &mut config.service_identities, |list| list.nonempty_list(Value::owned_uri))?;
    let mut taken: Vec<_> =
        config.service_identities.iter().map(|uri| (identity(uri), "service_identities", "calls")).collect();
    for (key, uri, purpose) in [
        ("pre_established_identity", &mut config.pre_established_identity, "pre-established sessions"),
        ("controlling_identity", &mut config.controlling_identity, "the controlling function"),
        ("terminating_identity", &mut config.terminating_identity, "the terminating function"),
    ] {
        table.set(key, uri, Value::owned_uri)?;
        let uri = identity(uri);
        if let Some(&(_, other_key, other_purpose)) = taken.iter().find(|(other, ..)| *other == uri) {
            let place = table.get(key).map_or_else(|| table.require(other_key), Ok)?;
            let cause = format!("\"{uri}\" is the identity for both {other_purpose} and {purpose}");
            return Err(place.problem(cause).suggest(format!("give {key} a value of its own")));
        }
        taken.push((uri, key, purpose));
    }
    Ok(())
}

fn resource_priority(table: &Table<'_>, values: &mut ResourcePriority) -> Result<()> {
    let read = |value: &Value<'_>| {
        let is_token = |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
        match value.text()?.split_once('.') {
            Some((namespace, level)) if is_token(namespace) && is_token(level) => value.string(),
            _ => Err(value.is_not("a Resource-Priority value").suggest("write it like \"mcpttp.15\"")),
        }
    };
    table.set("normal", &mut values.normal, read)?;
    table.set("imminent_peril", &mut values.imminent_peril, read)?;
    table.set("emergency", &mut values.emergency, read)?;
    let [normal, peril, emergency] = [&values.normal, &values.imminent_peril, &values.emergency];
    if normal.eq_ignore_ascii_case(peril) || normal.eq_ignore_ascii_case(emergency) {
        let cause = format!("\"{normal}\" marks both normal and urgent calls");
        return Err(table.problem(cause).suggest("give normal a value of its own"));
    }
    Ok(())
}

fn floor_timers(table: &Table<'_>, timers: &mut floor::Timers) -> Result<()> {
    for (key, timer) in [
        ("t1_end_of_media", &mut timers.t1_end_of_media),
        ("t2_stop_talking", &mut timers.t2_stop_talking),
        ("t4_inactivity", &mut timers.t4_inactivity),
        ("t7_floor_idle", &mut timers.t7_floor_idle),
        ("t8_floor_revoke", &mut timers.t8_floor_revoke),
        ("t11_end_of_media_dual", &mut timers.t11_end_of_media_dual),
        ("t12_stop_talking_dual", &mut timers.t12_stop_talking_dual),
        ("t20_floor_granted", &mut timers.t20_floor_granted),
        ("t55_connect", &mut timers.t55_connect),
        ("t56_disconnect", &mut timers.t56_disconnect),
    ] {
        table.set(key, timer, Value::duration)?;
    }
    table.set("t3_stop_talking_grace", &mut timers.t3_stop_talking_grace, |it| it.duration_from(Duration::ZERO))?;
    for (key, counter) in [
        ("c7_floor_idle", &mut timers.c7_floor_idle),
        ("c20_floor_granted", &mut timers.c20_floor_granted),
        ("c55_connect", &mut timers.c55_connect),
        ("c56_disconnect", &mut timers.c56_disconnect),
        ("revoke_limit", &mut timers.revoke_limit),
    ] {
        table.set(key, counter, |value| value.number(1..=1000))?;
    }
    Ok(())
}
