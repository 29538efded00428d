//! Whether what is recorded can be kept and played.

use recordings::{Recordings, Room};
use site::Site;

use super::{Check, Finding};

const RECORDING: Check = Check("recording");

pub(super) fn examine(site: &Site) -> Option<Finding> {
    let (settings, recordings) = (site.core.recording.as_ref()?, Recordings::of(&site.state_dir));
    if let Err(error) = recordings.signer() {
        let remedy =
            "run it as root. If the file is damaged, put a copy back, since protected voice opens only with that key";
        return Some(RECORDING.fail(format!("{error:#}"), remedy));
    }
    let holds = match recordings.holds() {
        Ok(holds) => holds,
        Err(error) => {
            return Some(RECORDING.fail(format!("{error:#}"), "run it as root, or else mend or delete that file"));
        }
    };
    if let Err(error) = audio::Decoder::load() {
        return Some(
            RECORDING.warn(format!("voice is kept, but cannot be played or exported: {error}"), "install that package"),
        );
    }
    if let Some(hold) = holds.iter().find(|hold| hold.until.is_none()) {
        let text = format!("the hold \"{}\" has no end, so nothing since {} is ever deleted", hold.name, hold.since);
        return Some(
            RECORDING.warn(text, "hold the incident under another name with --until, and then release this one"),
        );
    }
    let most = Room::at(&site.state_dir).map_or(u64::MAX, |room| room.size / 2).min(settings.max_bytes);
    Some(RECORDING.ok(format!("up to {:.0} MB of voice is kept, besides what is held", most as f64 / 1e6)))
}
