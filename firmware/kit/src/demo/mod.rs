//! `talkgate demo`: the daemon on DPDK's ring port, and soft handsets that play a story on it.

mod capture;
pub mod console;
pub mod convoy;
mod crew;
pub mod group_call;
mod hearing;
pub mod mutual_aid;
mod network;
pub mod protected;
mod sign_in;
mod stage;
mod steps;
mod voice;

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, Result, anyhow};
use control::terminal::printable;
use daemon::Gateway;
use site::Site;
use tokio::sync::oneshot;

use self::{
    capture::Capture,
    crew::{AUDIO_PORT, FLOOR_PORT},
    network::Network,
    stage::Stage,
};
use crate::audio::Codec;

/// What a story needs before it is played, and leaves in its folder afterwards.
struct Show<'a> {
    out: &'a Path,
    codec: Codec,
    capture: Capture,
    capture_file: PathBuf,
    state_dirs: Vec<PathBuf>,
}

impl<'a> Show<'a> {
    fn new(out: &'a Path, capture_file: &str) -> Result<Self> {
        let codec = Codec::load()?;
        fs::create_dir_all(out).with_context(|| format!("cannot create the folder {}", out.display()))?;
        Ok(Self { out, codec, capture: Capture::new(), capture_file: out.join(capture_file), state_dirs: Vec::new() })
    }

    fn site(&mut self, file: &str, text: &str) -> Result<Site> {
        write(&self.out.join(file), text.as_bytes())?;
        let site = Site::load(&self.out.join(file))?;
        // A demo that was interrupted must not come back to life in this one.
        let _ = fs::remove_dir_all(&site.state_dir);
        self.state_dirs.push(site.state_dir.clone());
        Ok(site)
    }

    fn open_on_ring(&self, site: Site) -> Result<(Gateway, Network)> {
        let mut network = None;
        let gateway = Gateway::open(site, |config| {
            let (fast_path, core, far_end) =
                pipeline::ring::start(config.address, config.sip_port, config.ports, self.capture.sink())?;
            network = Some(Network::new(far_end, config.address));
            Ok((fast_path, core))
        })?;
        Ok((gateway, network.context("the ring port did not start")?))
    }

    /// Writes the capture whatever happened, then checks what each handset heard.
    fn review(self, mut stage: Stage, played: Result<()>) -> Result<()> {
        let Self { out, codec, capture, capture_file, state_dirs } = self;
        for state_dir in state_dirs {
            // One that stays does no harm.
            let _ = fs::remove_dir_all(state_dir);
        }
        stage.network.drain_ring();
        write(&capture_file, &capture.into_pcap()?)?;
        let see_capture = || format!("the demo failed (its capture is {})", capture_file.display());
        played.with_context(see_capture)?;

        say("");
        for unit in stage.units() {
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

/// The first three numbers of a part of the loopback network that no other program or demo is likely to use.
fn random_loopback_network() -> Result<String> {
    let [a, b, ..] = getrandom::u32()?.to_be_bytes();
    Ok(format!("127.{}.{b}.", a.clamp(1, 254)))
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

/// The call goes on when nobody reads about it.
fn say(line: &str) {
    let _ = writeln!(std::io::stdout(), "{}", printable(line));
}
