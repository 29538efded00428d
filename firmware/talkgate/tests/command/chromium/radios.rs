//! Soft handsets that obey a script's orders.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use ::handset::{Addressee, Call, Config, Handset, MessageEvent, Payload, Runner, Urgency};
use audio::{Codec, Mode};
use serde_json::{Value, from_value, json};

use crate::support::PATIENCE;

#[derive(Default)]
pub(super) struct Radios(HashMap<String, Runner>);

fn sign_on(id: &str, order: &Value) -> Runner {
    let gateway: SocketAddr = from_value(order["gateway"].clone()).unwrap();
    let groups = order["groups"].as_array().unwrap().iter().map(|group| group.as_str().unwrap());
    let radio = Runner::start(Config::new(id.parse().unwrap(), "hunter2", gateway), gateway.ip()).unwrap();
    radio.act(|handset, now| handset.use_messaging(now, SystemTime::now()));
    radio.join(&Vec::from_iter(groups), PATIENCE).unwrap();
    radio
}

fn press(radio: &Runner, group: &str, is_emergency: bool) {
    let urgency = if is_emergency { Urgency::Emergency } else { Urgency::Normal };
    radio.act(|handset, now| match (handset.in_call(), is_emergency) {
        (false, _) => handset.call(now, Call::prearranged(group).with_urgency(urgency).talking()),
        (true, true) => handset.change_urgency(now, urgency, true),
        (true, false) => handset.press(now),
    });
}

fn speak(radio: &Runner, order: &Value) {
    let samples: Vec<i16> = from_value(order["samples"].clone()).unwrap();
    let frames = Codec::load().unwrap().encode(&samples, Mode::Fastest).unwrap();
    let count = frames.len() * order["times"].as_u64().unwrap() as usize;
    radio.act(|handset, now| handset.speak(now, frames.into_iter().cycle().take(count)));
}

/// The samples since the last time of asking, once there are enough for a new decoder to settle.
fn heard(radio: &Runner) -> Vec<i16> {
    let voice = radio.listen(Duration::from_millis(600), 25);
    Codec::load().unwrap().decode(voice.iter().map(|it| &it.frame)).unwrap()
}

fn events(radio: &Runner) -> Vec<String> {
    std::iter::from_fn(|| radio.wait_for(Duration::ZERO, |_| true).ok()).map(|event| format!("{event:?}")).collect()
}

fn texts(handset: &mut Handset) -> Vec<String> {
    let payloads = std::iter::from_fn(|| handset.poll_message_event()).flat_map(|event| match event {
        MessageEvent::Received { payloads, .. } => payloads,
        _ => Vec::new(),
    });
    payloads.filter_map(|payload| payload.as_text()).collect()
}

impl Radios {
    pub(super) fn obey(&mut self, order: &Value) -> Value {
        let text = |field: &str| order[field].as_str().unwrap();
        let degrees = |field: &str| order[field].as_f64().unwrap();
        let id = text("radio");
        let radio = self.0.entry(id.to_owned()).or_insert_with(|| sign_on(id, order));
        match text("order") {
            "sign-on" => {}
            "switch-off" => drop(self.0.remove(id)),
            "press" => press(radio, text("to"), text("urgency") == "emergency"),
            "speak" => speak(radio, order),
            "release" => radio.act(Handset::release),
            "call" => radio.act(|handset, now| handset.call(now, Call::private(text("to")))),
            "alert" => radio.act(|handset, now| handset.raise_alert(now, text("to"))),
            "position" => {
                radio.act(|handset, now| handset.report_position(now, degrees("latitude"), degrees("longitude")));
            }
            "message" => {
                let (to, payload) = (Addressee::Group(text("to")), Payload::text(text("text")));
                radio.act(|handset, now| handset.send_message(now, to, &payload)).unwrap();
            }
            "has-floor" => return json!(radio.act(|handset, _| handset.has_floor())),
            "heard" => return json!(heard(radio)),
            "events" => return json!(events(radio)),
            "messages" => return json!(radio.act(|handset, _| texts(handset))),
            unknown => panic!("there is no order {unknown}"),
        }
        Value::Null
    }
}
