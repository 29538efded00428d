//! Reads the parts of the state that cost more, or that a disk can hold up. None of them delays a call or a mayday.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Mutex,
    time::{Duration, Instant},
};

use control::{Alarm, Error, Peer, Request, Status};
use mcptt::{roll_call::RollCall, status::CallKind};
use recordings::{Query, State};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::{Findings, board::List, entries, hub::Reader};
use crate::{
    console::{Console, recordings::entry},
    locked,
};

const STATUS_PERIOD: Duration = Duration::from_millis(200);
const ROLL_CALL_PERIOD: Duration = Duration::from_millis(200);
/// How long the alarms may be out of date before that is an alarm itself.
const PATIENCE: Duration = Duration::from_secs(3);

async fn fleet(console: &Console, findings: &Mutex<Findings>) -> Result<Option<fleet::Status>, Error> {
    let fleet: Option<fleet::Status> = console.shared.ask(Request::Fleet).await?;
    locked(findings).vehicle = fleet.as_ref().map(|it| it.vehicle.as_str().into());
    Ok(fleet)
}

pub(super) async fn find_vehicle(console: &Console, findings: &Mutex<Findings>) {
    // If this fails, the next sweep of the crew has it.
    drop(timeout(STATUS_PERIOD, fleet(console, findings)).await);
}

fn alarm_id(alarm: &Alarm) -> String {
    format!("{} {}", alarm.kind, alarm.text)
}

pub(super) async fn read_status(console: &Console, findings: &Mutex<Findings>) {
    let show_fault = |cause: &str| {
        let alarm = Alarm { kind: "console".into(), text: format!("the alarms and links are out of date: {cause}") };
        console.hub.change(|board| board.put(List::Alarms, &alarm_id(&alarm), |_| json!(alarm)));
    };
    loop {
        let (began, mut reading) = (Instant::now(), std::pin::pin!(read_status_once(console, findings)));
        let outcome = match timeout(PATIENCE, &mut reading).await {
            Ok(outcome) => outcome,
            Err(_) => {
                show_fault("the gateway is slow to give them");
                reading.await
            }
        };
        outcome.unwrap_or_else(|error| show_fault(&error.text));
        console.hub.finish(Reader::Status, began);
        sleep(STATUS_PERIOD).await;
    }
}

async fn read_status_once(console: &Console, findings: &Mutex<Findings>) -> Result<(), Error> {
    let status: Status = console.shared.ask(Request::Status).await?;
    locked(findings).recorded = status.recording.as_ref().map(|recording| recording.changes);
    let peers: Vec<Peer> = console.shared.ask(Request::Peers).await?;
    let fleet = fleet(console, findings).await?;
    let behind = locked(findings).behind_sip_core;
    let sip_core =
        console.shared.site().core.settings().sip_core.map(|it| entries::sip_core(&it.remote.to_string(), behind));
    let vehicles = fleet.iter().flat_map(|fleet| &fleet.vehicles).filter_map(entries::vehicle);
    let links = peers.iter().map(|peer| entries::peer(&peer.core)).chain(vehicles).chain(sip_core);
    console.hub.change(|board| {
        board.replace(List::Links, links, |link, _| link);
        board.replace(List::Alarms, status.alarms.iter().map(|it| (alarm_id(it), it)), |alarm, _| json!(alarm));
        board.set_gateway(json!({
            "domain": status.domain,
            "vehicle": fleet.as_ref().map(|fleet| &fleet.vehicle),
            "version": status.version,
            "run": status.run,
            "congested": status.congested,
        }));
    });
    Ok(())
}

/// Returns when the gateway stops.
pub(super) async fn read_roll_calls(console: &Console) -> Option<()> {
    /// One that is over changes only when another vehicle's answers come late.
    const ONCE_OVER: Duration = Duration::from_secs(30);
    let mut read_when_over = BTreeMap::<String, Instant>::new();
    loop {
        let began = Instant::now();
        let ids = console.shared.ask_core(|core, now| core.roll_call_ids(now)).await?;
        let mut members = 0;
        for (id, is_running) in &ids {
            if !is_running && read_when_over.get(id).is_some_and(|read| read.elapsed() < ONCE_OVER) {
                continue;
            }
            let Ok(roll) = console.shared.ask::<RollCall>(Request::RollCallAnswers { id: id.clone() }).await else {
                continue;
            };
            console.hub.change(|board| board.put(List::RollCalls, id, |dates| entries::roll_call(&roll, dates)));
            read_when_over.extend(roll.remaining_s.is_none().then(|| (id.clone(), began)));
            members += roll.members.len() as u64;
        }
        let kept: BTreeSet<_> = ids.iter().map(|(id, _)| id.as_str()).collect();
        read_when_over.retain(|id, _| kept.contains(id.as_str()));
        console.hub.change(|board| board.retain(List::RollCalls, |id| kept.contains(id)));
        console.hub.finish(Reader::RollCalls, began);
        // About 2,000 members a second at most.
        sleep(ROLL_CALL_PERIOD.max(Duration::from_micros(500 * members)).min(PATIENCE)).await;
    }
}

pub(super) async fn read_bursts(console: &Console, findings: &Mutex<Findings>) {
    const PERIOD: Duration = Duration::from_millis(50);
    const LISTED: usize = 200;
    /// It rests for this many times as long as a search has taken, since with many calls there is always news.
    const REST_FACTOR: u32 = 4;
    let mut read_at = None;
    loop {
        let (began, changes) = (Instant::now(), Some(locked(findings).recorded));
        if changes != read_at {
            let mut query = Query::default();
            query.limit = Some(LISTED);
            // A disk that fails has its own alarm, and what was listed stays.
            if let Ok(found) = console.with_recordings(move |recordings| recordings.search(&query)).await {
                let ended = found.bursts.iter().filter(|burst| burst.state != State::Running);
                let ended = ended.filter(|burst| burst.about.kind != CallKind::AmbientListening);
                console.hub.change(|board| {
                    board.replace(List::Bursts, ended.map(|it| (it.id.clone(), it)), |it, _| entry(it))
                });
            }
            read_at = changes;
        }
        console.hub.finish(Reader::Bursts, began);
        sleep((began.elapsed() * REST_FACTOR).clamp(PERIOD, PATIENCE)).await;
    }
}
