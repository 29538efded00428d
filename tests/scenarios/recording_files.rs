//! The recorder's files, in virtual time: limits, holds, clocks, damage and merging.

use std::fs;
use std::time::{Duration, Instant, SystemTime};

use audio::Frame;
use mcptt::config::Recording;
use pipeline::control::{CallId, LegId, Tapped};
use recordings::{Author, Cause, Found, Hold, Packet, Query, Recordings, State, Step, Writer};
use serde_json::{Value, json};
use tempfile::TempDir;
use wire::amr::Packing;

const FRAME: Duration = Duration::from_millis(20);
const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(24 * 3600);

struct Recorder {
    folder: TempDir,
    store: Recordings,
    settings: Recording,
    writer: Option<Writer>,
    now: Instant,
    date: SystemTime,
    bursts: u64,
}

fn packet(ssrc: u32, number: u16) -> Vec<u8> {
    let (timestamp, payload) =
        (u32::from(number) * 320, Frame::numbered(number.into()).to_payload(Packing::OctetAligned));
    [&[0x80, 96][..], &number.to_be_bytes(), &timestamp.to_be_bytes(), &ssrc.to_be_bytes(), &payload.unwrap()].concat()
}

impl Recorder {
    fn with(change: impl FnOnce(&mut Recording)) -> Self {
        let (folder, mut settings) = (tempfile::tempdir().unwrap(), Recording::default());
        change(&mut settings);
        let (store, date) = (Recordings::of(folder.path()), SystemTime::UNIX_EPOCH + 20_000 * DAY);
        let mut recorder = Self { folder, store, settings, writer: None, now: Instant::now(), date, bursts: 0 };
        recorder.start();
        recorder
    }

    fn start(&mut self) {
        self.writer = Some(Writer::open(self.store.clone(), self.settings.clone(), self.now, self.date));
    }

    fn stop(&mut self) {
        self.writer.take().unwrap().close(Cause::Stopped);
    }

    fn writer(&mut self) -> &mut Writer {
        self.writer.as_mut().unwrap()
    }

    /// The limits take several rounds if the machine is slow.
    fn pass(&mut self, time: Duration) {
        for step in [time].into_iter().chain([Duration::from_secs(1); 5]) {
            (self.now, self.date) = (self.now + step, self.date + step);
            let (now, date) = (self.now, self.date);
            self.writer().flush(now, date);
        }
    }

    fn take(&mut self, is_relayed: bool, packets: impl IntoIterator<Item = Vec<u8>>) {
        self.bursts += 1;
        let call = self.folder.path().display().to_string();
        let about = json!({"user": "sip:a@b", "groups": [], "parties": [], "kind": "chat", "call": call, "urgency": "normal", "relayed": is_relayed});
        let (burst, about, now) = (self.bursts, serde_json::from_value(about).unwrap(), self.now);
        self.writer().take(Step::Describe { burst, about, key_message: None }, None);
        for (at, bytes) in (0..).zip(packets) {
            let label = Tapped::new(now + FRAME * at, CallId(0), LegId(0), Some(Packing::OctetAligned));
            self.writer().take(Step::Voice { burst, packet: Packet { label, bytes, key: None } }, None);
        }
        self.writer().take(Step::End { burst }, None);
    }

    fn hear(&mut self, is_relayed: bool, packets: impl IntoIterator<Item = Vec<u8>>) {
        self.take(is_relayed, packets);
        self.pass(Duration::from_secs(5));
    }

    fn say(&mut self, ssrc: u32, frames: u16) {
        self.hear(false, (0..frames).map(|number| packet(ssrc, number)));
    }

    fn found(&self) -> Found {
        self.store.search(&Query::default()).unwrap()
    }

    fn ssrcs(&self) -> Vec<u32> {
        self.found().bursts.iter().map(|burst| burst.ssrc).collect()
    }

    fn causes(&self) -> Vec<Cause> {
        self.found().gaps.iter().map(|gap| gap.cause).collect()
    }

    fn export(&self, gateway: &str) -> std::path::PathBuf {
        let out = self.folder.path().join(gateway);
        self.store.export(&Query::default(), &Author::new(gateway, "ann"), &out).unwrap();
        out
    }
}

#[test]
fn the_oldest_go_to_keep_within_the_size_and_a_hold_keeps_its_incident_until_it_is_released() {
    let mut recorder = Recorder::with(|it| it.max_bytes = 100_000);
    recorder.store.hold(Hold::new("Mill fire", recorder.date, Some(recorder.date + FRAME), "ann")).unwrap();
    (1..=12).for_each(|ssrc| recorder.say(ssrc, 250));
    assert_eq!(recorder.ssrcs(), [1, 8, 9, 10, 11, 12]);
    assert!(recorder.store.release("Mill fire").unwrap());
    recorder.pass(FRAME);
    assert_eq!(recorder.ssrcs(), [8, 9, 10, 11, 12]);
    let files = fs::read_dir(recorder.store.folder()).unwrap();
    assert!(files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>() <= 100_000);

    fs::write(recorder.store.folder().join("holds.json"), "{").unwrap();
    recorder.say(13, 250);
    assert_eq!(recorder.ssrcs().len(), 6);
    assert!(recorder.writer().problem().unwrap().contains("no recording is deleted"));
}

#[test]
fn age_counts_across_a_stop_and_a_clock_that_leaps_is_marked_and_deletes_nothing() {
    let mut recorder = Recorder::with(|_| {});
    recorder.say(1, 5);
    recorder.pass(Duration::from_secs(600));
    for is_forward in [true, false] {
        recorder.date = if is_forward { recorder.date + 9000 * DAY } else { recorder.date - 9001 * DAY };
        recorder.pass(FRAME);
    }
    recorder.say(2, 5);
    assert_eq!((recorder.ssrcs(), recorder.causes()), (vec![1, 2], vec![Cause::Clock; 2]));

    // The leap forward has counted as half the limit.
    recorder.stop();
    recorder.date += 14 * DAY;
    recorder.start();
    recorder.pass(FRAME);
    assert_eq!(recorder.ssrcs(), [1, 2]);
    recorder.pass(2 * DAY);
    assert_eq!(recorder.ssrcs(), [2]);
}

#[test]
fn dropped_packets_and_files_that_are_deleted_are_marked() {
    let mut recorder = Recorder::with(|it| it.max_bytes = 100_000);
    let now = recorder.now;
    recorder.writer().note_dropped(7, now, now + FRAME);
    (1..=2).for_each(|ssrc| recorder.say(ssrc, 250));
    assert_eq!((recorder.causes(), recorder.writer().report().lost_packets), (vec![Cause::Overload], 7));
    fs::remove_file(recorder.store.folder().join("00000002.rec")).unwrap();
    assert_eq!((recorder.ssrcs(), recorder.causes()), (vec![1], vec![Cause::Overload, Cause::Damage]));

    fs::remove_dir_all(recorder.store.folder()).unwrap();
    recorder.say(3, 5);
    recorder.say(4, 5);
    assert_eq!(
        (recorder.ssrcs(), recorder.causes(), recorder.writer().problem()),
        (vec![4], vec![Cause::Deleted, Cause::Disk], None)
    );
}

#[test]
fn packets_are_placed_by_their_timestamps_and_by_arrival_where_those_make_no_sense() {
    let mut recorder = Recorder::with(|_| {});
    let stamped =
        |number, timestamp: u32| [&packet(1, number)[..4], &timestamp.to_be_bytes(), &packet(1, number)[8..]].concat();
    recorder.hear(false, [0, 2, 1, 5].map(|number| packet(1, number)));
    recorder.hear(false, (0..6).map(|number| stamped(number, 77)));
    recorder.hear(false, (0..6).map(|number| stamped(number, u32::from(number) << 29)));
    let sounds: Vec<_> =
        recorder.found().bursts.iter().map(|it| recorder.store.sound(&it.id).unwrap().unwrap()).collect();
    assert_eq!(
        sounds.iter().map(|it| (it.samples.len(), it.burst.lost_packets)).collect::<Vec<_>>(),
        [(1920, 2), (1920, 0), (1920, 0)]
    );
    assert!(sounds[0].samples[..960] == sounds[1].samples[..960] && sounds[0].samples[960..1600] == [0; 640]);
    assert!(sounds[1].samples == sounds[2].samples);
    assert!(["", "1-9", "9-1", "../1-1"].iter().all(|id| recorder.store.sound(id).unwrap().is_none()));
}

#[test]
fn a_torn_tail_loses_nothing_before_it_and_any_damage_is_read_past_and_marked() {
    let mut recorder = Recorder::with(|_| {});
    (1..=3).for_each(|ssrc| recorder.say(ssrc, 4));
    recorder.stop();
    let path = recorder.store.folder().join("00000001.rec");
    let (whole, mut before) = (fs::read(&path).unwrap(), 0);
    let length = |found: &Found| found.bursts.iter().map(|burst| burst.duration_ms).sum::<u32>();
    for end in 0..=whole.len() {
        fs::write(&path, &whole[..end]).unwrap();
        let found = recorder.found();
        assert!([before, before + 20].contains(&length(&found)) && found.unreadable.is_empty(), "cut at {end}");
        assert!(found.bursts.iter().rev().skip(1).all(|burst| burst.state == State::Whole));
        before = length(&found);
    }
    assert_eq!(before, 240);

    let mut seed = 21_u64;
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 33) as usize % limit
    };
    for round in 0..300 {
        let (mut bytes, at) = (whole.clone(), below(whole.len()));
        let junk: Vec<_> = (0..below(40)).map(|_| below(256) as u8).collect();
        bytes.splice(at..whole.len().min(at + below(40)), junk);
        fs::write(&path, &bytes).unwrap();
        let found = recorder.found();
        let is_marked = !found.unreadable.is_empty() || found.gaps.iter().any(|gap| gap.cause == Cause::Damage);
        assert!(length(&found) == 240 || is_marked, "round {round}: a loss at {at} is not marked");
        assert!(length(&found) >= 120 || at < 24, "round {round}: damage at {at} has cost more than one burst");
        found.bursts.iter().for_each(|burst| drop(recorder.store.sound(&burst.id).unwrap()));
    }

    fs::write(&path, [&whole[..19], &[2], &whole[20..]].concat()).unwrap();
    assert!(recorder.found().unreadable[0].contains("upgrade talkgate"));
}

#[test]
fn a_merge_fills_one_copy_from_another_moves_a_wrong_clock_and_keeps_what_was_said_apart() {
    let [mut own, mut other] = [(); 2].map(|()| Recorder::with(|_| {}));
    other.date += DAY;
    other.pass(Duration::ZERO);
    own.pass(Duration::ZERO);
    own.hear(false, (0..30).map(|number| packet(1, number)));
    other.hear(true, (0..50).filter(|number| !(10..15).contains(number)).map(|number| packet(1, number)));
    // The same numbers, from handsets that choose them badly.
    own.say(2, 10);
    other.say(2, 10);

    let (exports, out) = ([own.export("own"), other.export("other")], own.folder.path().join("all"));
    let merged = own.store.merge(&[&exports[0], &exports[1]], &Author::new("own", "ann"), &out).unwrap();
    assert!(merged.notes[0].contains("other were moved by -86400.0 s"), "{:?}", merged.notes);
    assert_eq!(recordings::verify(&out).unwrap().problems, [""; 0]);
    let manifest: Value = serde_json::from_slice(&fs::read(out.join("export.json")).unwrap()).unwrap();
    let bursts = manifest["bursts"].as_array().unwrap();
    assert_eq!(bursts.iter().map(|it| it["duration_ms"].clone()).collect::<Vec<_>>(), [1000, 200, 200]);
    assert_eq!(bursts[1]["start"], bursts[2]["start"]);
    let wav = hound::WavReader::open(out.join(bursts[0]["file"].as_str().unwrap())).unwrap();
    let samples: Vec<i16> = wav.into_samples().map(Result::unwrap).collect();
    assert!(samples.chunks(320).all(|frame| frame != [0; 320]));
}

#[test]
fn what_the_limits_deleted_is_a_gap_in_each_period_that_had_it_and_in_no_other() {
    let mut recorder = Recorder::with(|it| it.max_bytes = 100_000);
    let began = recorder.date;
    recorder.store.hold(Hold::new("Mill fire", began, Some(began + FRAME), "ann")).unwrap();
    (1..=12).for_each(|ssrc| recorder.say(ssrc, 250));
    let Found { bursts, gaps, .. } = recorder.found();
    assert_eq!(recorder.causes(), [Cause::Deleted]);
    assert!(gaps[0].start < (began + 20 * SECOND).into() && gaps[0].start >= bursts[0].end());
    assert!(gaps[0].end > Some((began + 60 * SECOND).into()) && gaps[0].end <= Some(bursts[1].start));

    recorder.store.release("Mill fire").unwrap();
    recorder.pass(FRAME);
    assert_eq!(recorder.causes(), [Cause::Deleted]);
    let mut query = Query::default();
    (query.since, query.until) = (Some(began), Some(began + 30 * SECOND));
    let early = recorder.store.search(&query).unwrap().gaps;
    assert_eq!(early.iter().map(|it| (it.start, it.end)).collect::<Vec<_>>(), [(began.into(), gaps[0].end)]);
    let exported = recorder.store.export(&query, &Author::new("own", "ann"), &recorder.folder.path().join("out"));
    assert_eq!(exported.map(|it| (it.bursts, it.gaps)).unwrap(), (0, 1));
    (query.since, query.until) = (Some(bursts[2].start.into()), None);
    assert_eq!(recorder.store.search(&query).unwrap().gaps, []);
}

#[test]
fn a_hold_keeps_the_mark_of_a_gap_that_ended_after_its_period() {
    let mut recorder = Recorder::with(|_| {});
    let mut query = Query::default();
    (query.since, query.until) = (Some(recorder.date), Some(recorder.date + 3600 * SECOND));
    recorder.store.hold(Hold::new("Mill fire", recorder.date, query.until, "ann")).unwrap();
    recorder.say(1, 5);
    recorder.writer = None;
    recorder.date += DAY;
    recorder.start();
    (0..2).for_each(|_| recorder.pass(DAY));
    recorder.say(2, 5);
    (0..4).for_each(|_| recorder.pass(10 * DAY));
    assert_eq!(recorder.ssrcs(), [1]);
    let gaps = recorder.store.search(&query).unwrap().gaps;
    assert_eq!(gaps.iter().map(|gap| gap.cause).collect::<Vec<_>>(), [Cause::Crash]);
}

#[test]
fn the_gap_of_a_crash_does_not_begin_before_a_burst_that_was_kept() {
    let mut recorder = Recorder::with(|_| {});
    recorder.pass(SECOND);
    // So soon after a sync, the burst is written with no mark behind it.
    (recorder.now, recorder.date) = (recorder.now + FRAME, recorder.date + FRAME);
    recorder.take(false, [packet(1, 0)]);
    let (now, date) = (recorder.now + FRAME, recorder.date + FRAME);
    recorder.writer().flush(now, date);
    recorder.writer = None;
    let Found { bursts, gaps, .. } = recorder.found();
    assert_eq!(gaps.iter().map(|gap| (gap.cause, gap.start)).collect::<Vec<_>>(), [(Cause::Crash, bursts[0].start)]);
}
