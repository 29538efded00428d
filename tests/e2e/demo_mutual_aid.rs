//! `talkgate demo mutual-aid`, judged by what it prints and by the files that it leaves.

use crate::demo::play;
use crate::tshark::{reader, rows};

#[test]
fn the_demo_merges_two_calls_and_parts_them() {
    let folder = tempfile::tempdir().unwrap();
    let printed = play(folder.path(), "/proc/nowhere", &["mutual-aid"]);
    let marks = ["HAS THE FLOOR", "denied", "queued", "talkgate patch", "talkgate unpatch"];
    let step = |line: &str| {
        let mark = marks.iter().find(|mark| line.contains(*mark))?;
        Some(format!("{} {mark}", line.split_whitespace().nth(2)?))
    };
    assert_eq!(
        printed.lines().filter_map(step).collect::<Vec<_>>().join(", "),
        "engine HAS THE FLOOR, truck HAS THE FLOOR, county talkgate patch, \
         engine HAS THE FLOOR, rescue denied, truck queued, truck HAS THE FLOOR, tanker denied, \
         county talkgate unpatch, tanker HAS THE FLOOR, rescue HAS THE FLOOR"
    );

    // Each unit's tone has its own pitch, which tells whom a handset heard.
    for (unit, pitches) in
        [("engine", &[523, 880][..]), ("tanker", &[330, 523]), ("truck", &[330, 660]), ("rescue", &[523, 330, 523])]
    {
        assert_eq!(pitches_heard(folder.path(), unit), pitches, "{unit}");
    }

    let capture = folder.path().join("out/mutual-aid.pcap");
    let faults = "_ws.malformed || _ws.expert.severity == error || !(arp || sip || rtp || rtcp || ip.flags.mf == 1)";
    assert_eq!(rows(&mut reader(&capture, faults, "frame.number _ws.col.Info")), [""; 0]);
    let tracked = "rtcp.app.subtype == 0 && rtcp.app_data.mcptt.floor_participant_ref";
    let askers = rows(&mut reader(&capture, tracked, "rtcp.app_data.mcptt.user_id"));
    assert_eq!(askers, ["sip:rescue@city.example", "sip:truck@city.example"]);
}

pub(crate) fn pitches_heard(folder: &std::path::Path, unit: &str) -> Vec<u16> {
    let wav = hound::WavReader::open(folder.join(format!("out/{unit}.wav"))).unwrap();
    let samples: Vec<i16> = wav.into_samples().map(Result::unwrap).collect();
    let mut heard: Vec<_> = samples.chunks(1600).filter_map(pitch).collect();
    heard.dedup();
    heard
}

/// The unit's pitch that is strongest in a loud piece of sound.
fn pitch(samples: &[i16]) -> Option<u16> {
    let strength = |hertz: u16| {
        let step = std::f32::consts::TAU * f32::from(hertz) / 16_000.0;
        let along = |wave: fn(f32) -> f32| -> f32 {
            samples.iter().enumerate().map(|(at, &sample)| f32::from(sample) * wave(step * at as f32)).sum()
        };
        along(f32::sin).hypot(along(f32::cos)) as u64
    };
    let is_loud = samples.iter().any(|sample| sample.unsigned_abs() > 4000);
    [330, 523, 660, 880].into_iter().max_by_key(|&hertz| strength(hertz)).filter(|_| is_loud)
}
