//! `talkgate demo console`: a gateway with a console and a recorder, on which a crew fights one fire again and again.

mod radio;
mod story;

use std::{fs, io::Write, net::IpAddr, os::unix::fs::OpenOptionsExt, path::Path, thread};

use anyhow::{Context, Result};
use daemon::{Gateway, reload::Reloader};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::oneshot,
};

use super::{random_loopback_network, say};
use crate::audio::Codec;

const USER: &str = "commander";

/// Serves on `address`, or else on loopback, until it is interrupted.
pub fn run(out: &Path, address: Option<IpAddr>) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(out, address))
}

async fn serve(out: &Path, address: Option<IpAddr>) -> Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (codec, password, file) = (Codec::load()?, new_password()?, out.join("console.toml"));
    let address = address.map_or_else(|| random_loopback_network().map(|it| it + "1"), |it| Ok(it.to_string()))?;
    let text = include_str!("site.toml").replace("{address}", &address).replace("{password}", &password);
    start_afresh(out, &file, &text)?;

    let (reloader, site) = Reloader::open(&file)?;
    let (sip, origin) = (site.core.address, site.web.as_ref().context("the demo's site has no [web]")?.origin());
    let mut gateway = Gateway::open(site, pipeline::start)?;
    let reloading = reloader.serve(&mut gateway, signal(SignalKind::hangup())?);

    let (failed, failure) = oneshot::channel();
    let play = move || {
        let crew = story::Crew::sign_on(sip, &password, &codec)?;
        say(&format!("The console is at {origin}/"));
        say(&format!("  user      {USER}"));
        say(&format!("  password  {password}"));
        say("The browser will warn of the certificate, which the gateway has made for itself.");
        say(&format!("Commands work too, such as `talkgate calls -c {}`. Ctrl-C ends the demo.", file.display()));
        say("");
        crew.play()
    };
    // It ends with the process.
    thread::Builder::new().name("story".into()).spawn(move || drop(failed.send(play())))?;
    let mut played = Ok(());
    let stop = async {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = reloading => say("The site file's change takes a restart, so the demo ends."),
            outcome = failure => played = outcome.context("the story has stopped").flatten(),
        }
    };
    gateway.serve(stop).await?;
    played
}

/// An earlier demo must not come back to life in this one, nor lose its files while it runs.
fn start_afresh(out: &Path, file: &Path, text: &str) -> Result<()> {
    let state_dir = out.join("console-state");
    if state_dir.exists() {
        drop(daemon::lock(&state_dir).context("another demo uses this folder; name a new one with --out")?);
        fs::remove_dir_all(&state_dir).with_context(|| format!("cannot remove {}", state_dir.display()))?;
    }
    let write = || {
        fs::create_dir_all(out)?;
        let mut options = fs::OpenOptions::new();
        options.write(true).create(true).truncate(true).mode(0o600).open(file)?.write_all(text.as_bytes())
    };
    write().with_context(|| format!("cannot write {}", file.display()))
}

/// Easy to type on a tablet. It is new each time, since `--address` puts the gateway on a network.
fn new_password() -> Result<String> {
    const LETTERS: &[u8] = b"abcdefghjkmnpqrstuvwxyz";
    (0..10).map(|_| Ok(char::from(LETTERS[getrandom::u32()? as usize % LETTERS.len()]))).collect()
}
