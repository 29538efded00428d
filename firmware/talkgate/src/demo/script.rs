//! The call, step by step. Each line is printed only once a handset has seen what it says.

use std::time::Duration;

use anyhow::Result;
use handset::{Call, Event, Frame, Handset, Urgency};
use wire::floor::{DenyCause, RevokeCause};

use super::{
    codec::Codec,
    crew::{
        GROUP,
        Unit::{self, Chief, Ladder, Pump},
    },
    say,
    stage::Stage,
    voice,
};

const LINES: [(Unit, &str); 4] = [
    (Chief, "All units, this is command. Report your progress."),
    (Ladder, "Command, ladder one. We are on the roof, and opening a vent on the north side."),
    (Pump, "Mayday, mayday, mayday. Pump two, trapped on the second floor."),
    (Chief, "Pump two, command. Help is on the way."),
];

const BREATH: Duration = Duration::from_millis(400);

struct Line {
    unit: Unit,
    words: &'static str,
    frames: Vec<Frame>,
}

pub(super) struct Script([Line; 4]);

impl Script {
    pub(super) fn record(codec: &Codec) -> Result<Self> {
        let spoken: Result<Vec<_>> = LINES.iter().map(|&(unit, words)| voice::speech(unit, words)).collect();
        say(&match &spoken {
            Ok(_) => "The voices are espeak-ng's, sent as AMR-WB at 23.85 kbit/s.".to_owned(),
            Err(cause) => format!("The voices are tones, sent as AMR-WB at 23.85 kbit/s, because {cause:#}."),
        });
        let sounds = spoken.unwrap_or_else(|_| LINES.map(|(unit, words)| voice::tones(unit, words)).into());
        let mut lines = LINES.map(|(unit, words)| Line { unit, words, frames: Vec::new() });
        for (line, sound) in lines.iter_mut().zip(sounds) {
            line.frames = codec.encode(&sound)?;
        }
        Ok(Self(lines))
    }

    pub(super) fn play(&self, stage: &mut Stage) -> Result<()> {
        let [order, report, mayday, answer] = &self.0;
        say("");
        Unit::ALL.into_iter().try_for_each(|unit| sign_on(stage, unit))?;

        stage.narrate(Chief, "presses to talk, which calls the group");
        stage.act(Chief, |handset, now| handset.call(now, Call::prearranged(GROUP).talking()))?;
        take_floor(stage, order, "implicit request, call set-up included")?;

        stage.talk_until(30)?;
        stage.act(Pump, Handset::press)?;
        let busy = Some(DenyCause::AnotherHasPermission as u16);
        stage
            .expect(Pump, "a denial", |it| matches!(it, Event::Denied { cause, .. } if *cause == busy).then_some(()))?;
        stage.narrate(Pump, "presses and is denied: the floor is taken, and this handset cannot queue");

        stage.talk_until(65)?;
        stage.act(Ladder, Handset::press)?;
        stage.expect_event(Ladder, &Event::Queued { position: Some(1) })?;
        stage.narrate(Ladder, "presses and is queued at position 1");
        finish(stage, Chief)?;
        take_floor(stage, report, "from the queue, the wait included")?;

        stage.talk_until(65)?;
        stage.narrate(Pump, "presses the emergency button");
        stage.act(Pump, |handset, now| handset.change_urgency(now, Urgency::Emergency, true))?;
        stage.expect_event(Ladder, &Event::Revoked { cause: Some(RevokeCause::Preempted as u16) })?;
        stage.narrate(Ladder, "is pre-empted in mid-sentence");
        take_floor(stage, mayday, "emergency pre-emption")?;
        finish(stage, Pump)?;
        fall_idle(stage)?;

        stage.act(Chief, Handset::press)?;
        take_floor(stage, answer, "idle floor")?;
        finish(stage, Chief)?;
        fall_idle(stage)?;

        Unit::ALL.into_iter().try_for_each(|unit| stage.act(unit, Handset::log_off))?;
        for unit in Unit::ALL {
            stage.expect_event(unit, &Event::LoggedOff)?;
            stage.narrate(unit, "has left the call and logged off");
        }
        Ok(())
    }
}

fn sign_on(stage: &mut Stage, unit: Unit) -> Result<()> {
    stage.act(unit, |handset, now| {
        handset.log_on(now);
        handset.affiliate(now, &[GROUP]);
    })?;
    stage.expect_event(unit, &Event::Affiliated(vec![GROUP.to_owned()]))?;
    stage.narrate(unit, &format!("is registered, and affiliated to {GROUP}"));
    Ok(())
}

fn take_floor(stage: &mut Stage, &Line { unit, words, ref frames }: &Line, how: &str) -> Result<()> {
    let access_time = stage.expect(unit, "the floor", |event| match event {
        Event::Granted { access_time } => Some(*access_time),
        _ => None,
    })?;
    stage.speak(unit, frames)?;
    stage.narrate(unit, &format!("HAS THE FLOOR, access time {:.1} ms ({how})", access_time.as_secs_f64() * 1e3));
    stage.narrate(unit, &format!("\"{words}\""));
    unit.others().try_for_each(|listener| stage.expect_event(listener, &Event::Taken { talker: Some(unit.id()) }))
}

fn finish(stage: &mut Stage, talker: Unit) -> Result<()> {
    stage.expect_event(talker, &Event::Spoken)?;
    stage.narrate(talker, "releases the floor");
    stage.act(talker, Handset::release)
}

fn fall_idle(stage: &mut Stage) -> Result<()> {
    Unit::ALL.into_iter().try_for_each(|unit| stage.expect_event(unit, &Event::Idle))?;
    stage.pause(BREATH)
}
