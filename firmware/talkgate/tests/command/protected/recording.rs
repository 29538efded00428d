//! Protected voice on the recorder's disk.

use ::handset::{Call, Event, Frame, Handset};

use super::{Gateway, ROOF, Radio, has, id, words};
use crate::{
    recording::{manifest, played, sounds},
    support::{assert_has, eventually},
};

#[test]
fn it_stays_encrypted_and_opens_after_every_key_has_rolled_but_not_without_the_recorders_own() {
    let gateway = Gateway::start("protection = 'required'\n[recording]\nprivate_calls = true");
    let (folder, [ladder, medic]) = (gateway.folder(), ["ladder", "medic"].map(|name| Radio::of_roof(&gateway, name)));
    let [before, after, asked, answered] = [(); 4].map(|()| words(5));
    ladder.calls(Call::prearranged(ROOF), &[&medic]);
    ladder.says(&before);
    medic.hears(&before);
    let old = ladder.voice_key();
    gateway.talkgate("keys roll roof");
    eventually(|| ladder.voice_key() != old);
    ladder.says(&after);
    medic.hears(&after);
    gateway.talkgate("hangup roof");
    [&ladder, &medic].iter().for_each(|radio| drop(radio.expect(|event| *event == Event::CallEnded)));

    ladder.0.act(|handset, now| handset.call(now, Call::private(id("medic")).talking()));
    medic.expect(|event| matches!(event, Event::Incoming { .. }));
    medic.0.act(Handset::answer);
    ladder.expect(|event| matches!(event, Event::Granted { .. }));
    ladder.says(&asked);
    medic.hears(&asked);
    ladder.releases();
    medic.presses();
    medic.says(&answered);
    ladder.hears(&answered);
    medic.releases();
    eventually(|| {
        let found = folder.json("recordings");
        let last = found["bursts"].as_array().unwrap().last().cloned().unwrap_or_default();
        last["user"] == id("medic") && last["state"] == "whole"
    });

    let on_disk = std::fs::read(folder.path("state/recordings/00000001.rec")).unwrap();
    let packings = [wire::amr::Packing::OctetAligned, wire::amr::Packing::BandwidthEfficient];
    let is_plain = |frame: &Frame| packings.iter().any(|&it| has(&on_disk, &frame.to_payload(it).unwrap()[2..]));
    assert!(![&before, &after, &asked, &answered].into_iter().flatten().any(is_plain));

    gateway.talkgate("keys new-root --yes");
    gateway.talkgate("recordings export --out incident");
    let heard = sounds(folder, "incident");
    let [.., second, third] = &heard[..] else { panic!("{} bursts", heard.len()) };
    assert!((second, third) == (&played(&asked), &played(&answered)));
    // The pause for the roll is silent, and may have parted the burst.
    let in_group = heard[..heard.len() - 2].concat();
    assert!(in_group.starts_with(&played(&before)) && !in_group.ends_with(&[0; 320]));
    assert_eq!(in_group.chunks(320).filter(|frame| *frame != [0; 320]).count(), 10);

    folder.tool("mkdir -p copy/state");
    folder.tool("cp -r state/recordings copy/state");
    folder.tool("cp site.toml copy");
    assert_has(&folder.run("recordings export --out stolen -c copy/site.toml").success(), "There is no sound for");
    let stolen = manifest(folder, "stolen");
    assert!(
        stolen["bursts"].as_array().unwrap().iter().all(|it| it["problem"].as_str().unwrap().contains("recorder.key"))
    );
}
