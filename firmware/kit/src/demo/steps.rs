//! The steps that the stories are made of. Each line is printed only once a handset has seen what it says.

use std::{path::Path, time::Duration};

use anyhow::Result;
use control::Request;
use handset::{Call, Event, Frame, Handset, Urgency};
use serde::de::DeserializeOwned;
use wire::floor::{DenyCause, RevokeCause};

use super::{crew::Unit, say, stage::Stage, voice};
use crate::audio::Codec;

const BREATH: Duration = Duration::from_millis(400);
const ASKING_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct Line {
    unit: Unit,
    words: &'static str,
    frames: Vec<Frame>,
}

pub(super) fn record<const N: usize>(codec: &Codec, text: [(Unit, &'static str); N]) -> Result<[Line; N]> {
    let spoken: Result<Vec<_>> = text.iter().map(|&(unit, words)| voice::speech(unit, words)).collect();
    say(&match &spoken {
        Ok(_) => "The voices are espeak-ng's, sent as AMR-WB at 23.85 kbit/s.".to_owned(),
        Err(cause) => format!("The voices are tones, sent as AMR-WB at 23.85 kbit/s, because {cause:#}."),
    });
    let sounds = spoken.unwrap_or_else(|_| text.map(|(unit, words)| voice::tones(unit, words)).into());
    let mut lines = text.map(|(unit, words)| Line { unit, words, frames: Vec::new() });
    for (line, sound) in lines.iter_mut().zip(sounds) {
        line.frames = codec.encode(&sound, crate::audio::Mode::Fastest)?;
    }
    Ok(lines)
}

pub(super) fn sign_on(stage: &mut Stage) -> Result<()> {
    say("");
    for unit in stage.units() {
        stage.act(unit, |handset, now| {
            handset.log_on(now);
            handset.affiliate(now, &[unit.group]);
        })?;
        stage.expect_event(unit, &Event::Affiliated(vec![unit.group.to_owned()]))?;
        stage.narrate(unit, &format!("is registered, and affiliated to {}", unit.group));
    }
    Ok(())
}

pub(super) fn sign_off(stage: &mut Stage) -> Result<()> {
    stage.units().into_iter().try_for_each(|unit| stage.act(unit, Handset::log_off))?;
    for unit in stage.units() {
        stage.expect_event(unit, &Event::LoggedOff)?;
        stage.narrate(unit, "has left the call and logged off");
    }
    Ok(())
}

pub(super) fn call_group(stage: &mut Stage, line: &Line, crew: &[Unit]) -> Result<()> {
    stage.narrate(line.unit, "presses to talk, which calls the group");
    stage.act(line.unit, |handset, now| handset.call(now, Call::prearranged(line.unit.group).talking()))?;
    take_floor(stage, line, crew, "implicit request, call set-up included")
}

pub(super) fn press(stage: &mut Stage, line: &Line, crew: &[Unit], how: &str) -> Result<()> {
    stage.act(line.unit, Handset::press)?;
    take_floor(stage, line, crew, how)
}

/// The rest of `crew`, and nobody else, is to hear the line.
pub(super) fn take_floor(stage: &mut Stage, line: &Line, crew: &[Unit], how: &str) -> Result<()> {
    let &Line { unit, words, ref frames } = line;
    let access_time = stage.expect(unit, "the floor", |event| match event {
        Event::Granted { access_time } => Some(*access_time),
        _ => None,
    })?;
    let audience: Vec<_> = crew.iter().copied().filter(|&other| other != unit).collect();
    stage.speak(unit, frames, &audience)?;
    stage.narrate(unit, &format!("HAS THE FLOOR, access time {:.1} ms ({how})", access_time.as_secs_f64() * 1e3));
    stage.narrate(unit, &format!("\"{words}\""));
    audience
        .into_iter()
        .try_for_each(|listener| stage.expect_event(listener, &Event::Taken { talker: Some(unit.id()) }))
}

pub(super) fn declare_emergency(stage: &mut Stage, line: &Line, crew: &[Unit], talker: Unit) -> Result<()> {
    stage.narrate(line.unit, "presses the emergency button");
    stage.act(line.unit, |handset, now| handset.change_urgency(now, Urgency::Emergency, true))?;
    stage.expect_event(talker, &Event::Revoked { cause: Some(RevokeCause::Preempted as u16) })?;
    stage.narrate(talker, "is pre-empted in mid-sentence");
    take_floor(stage, line, crew, "emergency pre-emption")
}

pub(super) fn is_denied(stage: &mut Stage, unit: Unit) -> Result<()> {
    stage.act(unit, Handset::press)?;
    let busy = Some(DenyCause::AnotherHasPermission as u16);
    stage.expect(unit, "a denial", |it| matches!(it, Event::Denied { cause, .. } if *cause == busy).then_some(()))?;
    stage.narrate(unit, "presses and is denied: the floor is taken, and this handset cannot queue");
    Ok(())
}

pub(super) fn is_queued(stage: &mut Stage, unit: Unit) -> Result<()> {
    stage.act(unit, Handset::press)?;
    stage.expect_event(unit, &Event::Queued { position: Some(1) })?;
    stage.narrate(unit, "presses and is queued at position 1");
    Ok(())
}

pub(super) fn finish(stage: &mut Stage, talker: Unit) -> Result<()> {
    stage.expect_event(talker, &Event::Spoken)?;
    stage.narrate(talker, "releases the floor");
    stage.act(talker, Handset::release)
}

pub(super) fn fall_idle(stage: &mut Stage) -> Result<()> {
    stage.units().into_iter().try_for_each(|unit| stage.expect_event(unit, &Event::Idle))?;
    stage.pause(BREATH)
}

/// Asks a gateway for a list until something in it is `wanted`.
pub(super) fn wait_for<T: DeserializeOwned>(
    stage: &mut Stage,
    stalled: &str,
    console: &Path,
    request: &Request,
    wanted: impl Fn(&T) -> bool,
) -> Result<()> {
    stage.run_until(stalled, |stage| {
        stage.pause(ASKING_INTERVAL)?;
        Ok(control::ask::<Vec<T>>(console, request)?.iter().any(&wanted).then_some(()))
    })
}
