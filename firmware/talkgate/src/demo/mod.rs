//! `talkgate demo`: the daemon on DPDK's ring port, and three soft handsets that contend for the floor.

mod capture;
mod codec;
mod crew;
mod hearing;
mod script;
mod stage;
mod voice;

use std::{fs, io::Write, path::Path, thread};

use anyhow::{Context, Result, anyhow};
use tokio::sync::oneshot;

use self::{
    capture::Capture,
    codec::Codec,
    crew::{AUDIO_PORT, FLOOR_PORT, Unit},
    script::Script,
    stage::Stage,
};
use crate::{Gateway, Site, terminal::printable};

const SITE_FILE: &str = "demo.toml";
const CAPTURE_FILE: &str = "demo.pcap";

pub(crate) fn run(out: &Path) -> Result<()> {
    let codec = Codec::load()?;
    fs::create_dir_all(out).with_context(|| format!("cannot create the folder {}", out.display()))?;
    write(&out.join(SITE_FILE), crew::SITE.as_bytes())?;
    let site = Site::load(&out.join(SITE_FILE))?;
    let (address, state_dir) = (site.core.address, site.state_dir.clone());

    let (capture, mut far_end) = (Capture::new(), None);
    let gateway = Gateway::open(site, |config| {
        let (fast_path, core, far) =
            pipeline::ring::start(config.address, config.sip_port, config.ports, capture.recorder())?;
        far_end = Some(far);
        Ok((fast_path, core))
    })?;
    let far_end = far_end.context("the ring port did not start")?;
    say(&format!("The gateway is at {address}, on a DPDK ring port."));
    let script = Script::record(&codec)?;

    let mut stage = Stage::new(far_end, address)?;
    let played = while_serving(gateway, || script.play(&mut stage));
    // Only an empty folder goes, and one that stays does no harm.
    let _ = fs::remove_dir(state_dir);
    stage.drain_port();
    let capture_file = out.join(CAPTURE_FILE);
    write(&capture_file, &capture.into_pcap())?;
    let see_capture = || format!("the demo failed (its capture is {})", capture_file.display());
    played.with_context(see_capture)?;

    say("");
    for unit in Unit::ALL {
        let heard = hearing::check(unit, &stage.turns, stage.heard(unit)).with_context(see_capture)?;
        let file = out.join(format!("{unit}.wav"));
        write(&file, &hearing::wav(&codec, &stage.turns, &heard)?)?;
        say(&format!("{unit:<6}  {}", hearing::summary(unit, stage.heard(unit))?));
        say(&format!("        {}", file.display()));
    }
    say("");
    say("To read the capture (wireshark takes the same arguments):");
    let quoted = capture_file.display().to_string().replace('\'', r"'\''");
    say(&format!("  tshark -r '{quoted}' -d udp.port=={FLOOR_PORT},rtcp -d udp.port=={AUDIO_PORT},rtp"));
    Ok(())
}

/// If the gateway fails, that is the cause of whatever `play` then met.
fn while_serving(gateway: Gateway, play: impl FnOnce() -> Result<()>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (running, stopped) = oneshot::channel::<()>();
    let serving = thread::Builder::new().name("gateway".into());
    let serving = serving.spawn(move || runtime.block_on(gateway.serve(async { drop(stopped.await) })))?;
    let played = play();
    drop(running);
    serving.join().map_err(|_| anyhow!("the gateway's thread has died"))??;
    played
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

/// The call goes on when nobody reads about it.
fn say(line: &str) {
    let _ = writeln!(std::io::stdout(), "{}", printable(line));
}
