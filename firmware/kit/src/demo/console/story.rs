//! A fire in a warehouse. Each group has its own part, and they are played side by side.

use std::{
    net::SocketAddr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread::{self, sleep},
    time::Duration,
};

use anyhow::{Result, anyhow};

use super::{
    super::{
        crew::{CHIEF, Unit},
        say,
    },
    radio::Radio,
};
use crate::audio::Codec;

const FIREGROUND: &str = "sip:fireground@fire.example";
const COMMAND: &str = "sip:command@fire.example";
const WATER: &str = "sip:water@fire.example";
const MEDICAL: &str = "sip:medical@fire.example";

const fn unit(host: u8, name: &'static str, group: &'static str, voice: (&'static str, u16)) -> Unit {
    Unit { name, group, host, voice, ..CHIEF }
}

/// Each with where it starts, in metres east and north of the building.
const UNITS: [(Unit, (f64, f64)); 10] = [
    (unit(1, "engine1", FIREGROUND, ("en-us", 330)), (-10.0, -50.0)),
    (unit(2, "engine2", FIREGROUND, ("en-us+m3", 392)), (25.0, -55.0)),
    (unit(3, "ladder1", FIREGROUND, ("en-us+f3", 523)), (-55.0, 5.0)),
    (unit(4, "rescue1", FIREGROUND, ("en-gb", 440)), (-100.0, -110.0)),
    (unit(5, "battalion1", COMMAND, ("en-us+m7", 294)), (-45.0, -75.0)),
    (unit(6, "safety", COMMAND, ("en-gb+f4", 660)), (60.0, -20.0)),
    (unit(7, "engine3", WATER, ("en-us+m2", 349)), (110.0, -85.0)),
    (unit(8, "tanker1", WATER, ("en-gb+m4", 262)), (190.0, -120.0)),
    (unit(9, "medic1", MEDICAL, ("en-us+f2", 587)), (-120.0, -130.0)),
    (unit(10, "medic2", MEDICAL, ("en-gb+f2", 698)), (-130.0, -105.0)),
];

pub(super) struct Crew(Vec<Radio>);

impl Crew {
    pub(super) fn sign_on(gateway: SocketAddr, password: &str, codec: &Codec) -> Result<Self> {
        let sign_on = |&(unit, _): &(Unit, _)| {
            let radio = Radio::new(unit, gateway, password, codec)?;
            radio.switch_on().map(|()| radio)
        };
        UNITS.iter().map(sign_on).collect::<Result<_>>().map(Self)
    }

    /// Returns only with an error.
    pub(super) fn play(&self) -> Result<()> {
        loop {
            for (radio, (_, (east, north))) in self.0.iter().zip(UNITS) {
                come_back(radio);
                radio.move_to(east, north);
            }
            let is_over = AtomicBool::new(false);
            side_by_side(&[&|| self.keep_in_touch(&is_over), &|| {
                let played = self.play_once();
                is_over.store(true, Relaxed);
                played
            }])?;
            ["", "The incident begins again.", ""].into_iter().for_each(say);
        }
    }

    fn play_once(&self) -> Result<()> {
        let [engine1, engine2, ladder, rescue, battalion, safety, engine3, tanker, medic1, medic2] = &self.0[..] else {
            return Err(anyhow!("the crew is not whole"));
        };
        side_by_side(&[&|| attack(engine1, engine2, ladder), &|| water(engine3, tanker), &|| {
            size_up(battalion, safety)
        }])?;
        side_by_side(&[&|| mayday(engine2, engine1, rescue), &|| stand_by(medic1, medic2)])?;
        come_back(tanker);
        tanker.move_to(130.0, -90.0);
        tanker.say("Engine three, tanker one. Back on scene with a full load.")?;
        engine1.say("Command, engine one. The fire is knocked down. Starting overhaul.")?;
        pause(12);
        Ok(())
    }

    fn keep_in_touch(&self, is_over: &AtomicBool) -> Result<()> {
        for second in (0_u64..).take_while(|_| !is_over.load(Relaxed)) {
            self.0.iter().for_each(Radio::read_messages);
            self.0.iter().filter(|_| second % 10 == 9).for_each(Radio::report_position);
            pause(1);
        }
        Ok(())
    }
}

fn attack(engine1: &Radio, engine2: &Radio, ladder: &Radio) -> Result<()> {
    engine1
        .say("Command, engine one. Heavy smoke from the second floor. We are stretching a line to the front door.")?;
    engine1.move_to(-5.0, -22.0);
    pause(2);
    // The ladder presses while the engine talks, and waits in the queue.
    side_by_side(&[
        &|| engine2.say("Engine one, engine two. We are behind you with the backup line, and will check the basement."),
        &|| {
            pause(2);
            ladder.say("Command, ladder one. Going to the roof to ventilate.")
        },
    ])?;
    engine2.move_to(18.0, -8.0);
    ladder.move_to(-22.0, 12.0);
    pause(4);
    ladder.write("Roof is open on the west side. Gas is shut off.");
    pause(4);
    engine1.say("Command, engine one. Water on the fire. The primary search is clear.")?;
    engine2.move_to(24.0, 14.0);
    pause(4);
    engine2.say("Engine two, in the basement. The floor above us is sagging.")?;
    pause(3);
    Ok(())
}

fn water(engine3: &Radio, tanker: &Radio) -> Result<()> {
    pause(9);
    tanker.say("Engine three, tanker one. We are empty, and leaving for the fill site.")?;
    tanker.move_to(340.0, -210.0);
    pause(2);
    tanker.fade();
    pause(8);
    engine3.say("Tanker one, engine three. How long until you are back?")?;
    engine3.write("Hydrant on the east corner is flowing 900 gallons a minute.");
    Ok(())
}

fn size_up(battalion: &Radio, safety: &Radio) -> Result<()> {
    pause(20);
    safety.move_to(58.0, 30.0);
    safety.say("Battalion one, safety. There is a crack in the east wall. Keep everyone clear of that side.")?;
    pause(1);
    battalion.say("Safety, battalion one. Copy, the east side is closed.")
}

fn mayday(trapped: &Radio, engine1: &Radio, rescue: &Radio) -> Result<()> {
    side_by_side(&[
        &|| engine1.say("Command, engine one. We are moving down the hall to the rear office, and we need more hose."),
        &|| {
            pause(2);
            trapped.call_mayday(
                "Mayday, mayday, mayday. Engine two, trapped in the basement, north east corner. Low on air.",
            )
        },
    ])?;
    pause(6);
    rescue.move_to(-20.0, -45.0);
    rescue.say("Engine two, rescue one. We are coming in by the east stairs. Stay low and sound your alarm.")?;
    pause(8);
    rescue.move_to(21.0, 10.0);
    pause(8);
    rescue.say("Command, rescue one. We have engine two, and are on our way out.")?;
    pause(8);
    rescue.move_to(-15.0, -55.0);
    trapped.move_to(-20.0, -58.0);
    trapped.say("Command, engine two. We are outside, and all accounted for. Cancel the mayday.")?;
    trapped.cancel_mayday();
    pause(4);
    Ok(())
}

fn stand_by(medic1: &Radio, medic2: &Radio) -> Result<()> {
    pause(24);
    medic1.say("Medic two, medic one. Bring the stretcher and oxygen to the front door.")?;
    medic1.move_to(-30.0, -62.0);
    pause(1);
    medic2.say("Medic one, medic two. We are on our way.")?;
    medic2.move_to(-38.0, -66.0);
    Ok(())
}

/// One that has been shut out stays out.
fn come_back(radio: &Radio) {
    if radio.switch_on().is_err() {
        radio.narrate("cannot sign on");
    }
}

fn side_by_side(parts: &[&(dyn Fn() -> Result<()> + Sync)]) -> Result<()> {
    thread::scope(|scope| {
        let playing: Vec<_> = parts.iter().map(|part| scope.spawn(part)).collect();
        playing.into_iter().try_for_each(|part| part.join().map_err(|_| anyhow!("a part of the story has died"))?)
    })
}

fn pause(seconds: u64) {
    sleep(Duration::from_secs(seconds));
}
