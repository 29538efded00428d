//! One unit's radio. Whoever is at the console may take the floor from it or shut it out, so no step must succeed.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use handset::{Addressee, Call, Config, Event, Frame, Handset, MessageEvent, Payload, Runner, Urgency};

use super::super::{crew::Unit, say, voice};
use crate::audio::{Codec, Mode};

const PATIENCE: Duration = Duration::from_secs(20);
const METRES_IN_A_DEGREE: f64 = 111_320.0;
/// The middle of the building, in degrees north and east.
const SCENE: (f64, f64) = (39.75, -105.0);

pub(super) struct Radio {
    unit: Unit,
    config: Config,
    codec: Codec,
    /// `None` while it is out of coverage.
    runner: Mutex<Option<Arc<Runner>>>,
    /// Metres east and north of the scene.
    place: Mutex<(f64, f64)>,
    spoken: Mutex<HashMap<&'static str, Vec<Frame>>>,
}

impl Radio {
    pub(super) fn new(unit: Unit, gateway: SocketAddr, password: &str, codec: &Codec) -> Result<Self> {
        // With the same ID after it has faded, it is known for the same radio.
        let client_id = Some(format!("urn:uuid:00000000-0000-4000-8000-{:012}", unit.host));
        let config = Config { client_id, ..Config::new(unit.id().parse()?, password, gateway) };
        let (runner, place, spoken) = Default::default();
        Ok(Self { unit, config, codec: codec.clone(), runner, place, spoken })
    }

    fn runner(&self) -> Option<Arc<Runner>> {
        lock(&self.runner).clone()
    }

    fn act(&self, act: impl FnOnce(&mut Handset, std::time::Instant)) {
        if let Some(runner) = self.runner() {
            runner.act(act);
        }
    }

    pub(super) fn narrate(&self, what: &str) {
        say(&format!("{:<11} {what}", self.unit));
    }

    /// Does nothing if it is on the air.
    pub(super) fn switch_on(&self) -> Result<()> {
        if self.runner().is_some_and(|it| it.act(|handset, _| !handset.affiliations().is_empty())) {
            return Ok(());
        }
        let runner = Runner::start(self.config.clone(), self.config.gateway.ip())?;
        runner.act(|handset, now| handset.use_messaging(now, SystemTime::now()));
        runner.join(&[self.unit.group], PATIENCE).with_context(|| format!("{} cannot sign on", self.unit))?;
        *lock(&self.runner) = Some(Arc::new(runner));
        Ok(())
    }

    /// It falls silent, without a word to the gateway.
    pub(super) fn fade(&self) {
        lock(&self.runner).take();
        self.narrate("goes out of coverage");
    }

    pub(super) fn move_to(&self, east: f64, north: f64) {
        *lock(&self.place) = (east, north);
        self.report_position();
    }

    pub(super) fn report_position(&self) {
        let ((east, north), (latitude, longitude)) = (*lock(&self.place), SCENE);
        let longitude = longitude + east / METRES_IN_A_DEGREE / latitude.to_radians().cos();
        self.act(|handset, now| handset.report_position(now, latitude + north / METRES_IN_A_DEGREE, longitude));
    }

    pub(super) fn write(&self, text: &str) {
        self.narrate(&format!("writes: {text}"));
        self.act(|handset, now| _ = handset.send_message(now, Addressee::Group(self.unit.group), &Payload::text(text)));
    }

    /// It also answers a roll call.
    pub(super) fn read_messages(&self) {
        while let Some(event) = self.runner().and_then(|it| it.act(|handset, _| handset.poll_message_event())) {
            if let MessageEvent::Received { id, payloads, .. } = event {
                self.act(|handset, now| handset.mark_read(now, id));
                if payloads.iter().filter_map(Payload::as_text).any(|text| text.starts_with("Roll call.")) {
                    self.write("All accounted for.");
                }
            }
        }
    }

    pub(super) fn say(&self, words: &'static str) -> Result<()> {
        self.talk(words, Urgency::Normal)
    }

    pub(super) fn call_mayday(&self, words: &'static str) -> Result<()> {
        self.act(|handset, now| handset.raise_alert(now, self.unit.group));
        self.talk(words, Urgency::Emergency)
    }

    pub(super) fn cancel_mayday(&self) {
        self.narrate("cancels the mayday");
        self.act(|handset, now| handset.cancel_alert(now, self.unit.group));
    }

    fn talk(&self, words: &'static str, urgency: Urgency) -> Result<()> {
        let (frames, Some(runner)) = (self.frames_of(words)?, self.runner()) else { return Ok(()) };
        while runner.wait_for(Duration::ZERO, |_| true).is_ok() {}
        runner.act(|handset, now| match (handset.in_call(), urgency) {
            (false, _) => handset.call(now, Call::prearranged(self.unit.group).with_urgency(urgency).talking()),
            (true, Urgency::Normal) => handset.press(now),
            (true, _) => handset.change_urgency(now, urgency, true),
        });
        let is_decided =
            |event: &Event| matches!(event, Event::Granted { .. } | Event::Denied { .. } | Event::CallEnded);
        if let Ok(Event::Granted { .. }) = runner.wait_for(PATIENCE, is_decided) {
            self.narrate(&format!("\"{words}\""));
            runner.act(|handset, now| handset.speak(now, frames));
            let is_over = |event: &Event| matches!(event, Event::Spoken | Event::Revoked { .. } | Event::CallEnded);
            if runner.wait_for(PATIENCE, is_over) != Ok(Event::Spoken) {
                self.narrate("is cut off");
            }
        } else {
            self.narrate("does not get the floor");
        }
        runner.act(Handset::release);
        Ok(())
    }

    fn frames_of(&self, words: &'static str) -> Result<Vec<Frame>> {
        let mut spoken = lock(&self.spoken);
        if !spoken.contains_key(words) {
            let sound = voice::speech(self.unit, words).unwrap_or_else(|_| voice::tones(self.unit, words));
            spoken.insert(words, self.codec.encode(&sound, Mode::Fastest)?);
        }
        Ok(spoken[words].clone())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
