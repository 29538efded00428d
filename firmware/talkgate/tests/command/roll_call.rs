//! `roll-call`, against a real daemon.

use serde_json::json;

use crate::{
    radio_check::{listener, report},
    support::{Daemon, Folder, assert_documented, assert_has, eventually},
    watch::Screen,
};

fn water() -> (Folder, Daemon) {
    let (folder, _) = Folder::runnable("");
    folder.talkgate("group add water --member chief,pump").success();
    let daemon = folder.start();
    (folder, daemon)
}

#[test]
fn it_is_heard_outlives_its_command_and_the_daemon_and_is_on_record() {
    let (folder, mut daemon) = water();
    assert_has(&folder.talkgate("roll-call water --show").failure(1), "no roll call of");
    assert_has(&folder.talkgate("roll-call watre").failure(1), "did you mean");
    assert_eq!(folder.talkgate("roll-call water --end --new").code, Some(2));
    let listener = listener(&folder, "water");
    let roll = folder.json("roll-call water --wait 0");
    assert_eq!(roll["tally"], json!({ "missing": 1, "absent": 1, "answered": 0 }));
    assert_eq!(roll["members"][0]["user"], "sip:pump@fire.example");
    [&roll, &roll["tally"], &roll["members"][0]].into_iter().for_each(assert_documented);
    assert!(report(listener.wait_with_output().unwrap())["frames_heard"].as_u64() > Some(200));
    assert_has(&folder.talkgate("why pump").success(), "has not answered the roll call of");

    daemon.kill();
    let _daemon = folder.start();
    let again = folder.talkgate("roll-call water").success();
    ["1 NOT ANSWERED, 0 answered", "It was running already", "the gateway restarted"]
        .into_iter()
        .for_each(|wanted| assert_has(&again, wanted));
    assert_has(&folder.talkgate("roll-call water --end").success(), "is OVER");
    eventually(|| folder.talkgate("log --group water").stdout.contains("0 of 2 members answered"));
    assert_has(&folder.talkgate("log --group water").stdout, "roll-call --end water");
}

#[test]
fn a_terminal_shows_answers_as_they_come_and_says_when_the_list_is_stale() {
    let (folder, mut daemon) = water();
    let Some(screen) = Screen::if_possible(&folder) else { return };
    screen.start("talkgate roll-call water --silent");
    screen.shows(&[], "2 not in the group");
    folder.talkgate("radio-check pump water --timeout 5s");
    println!("{}", screen.shows(&[], "pressed after"));
    daemon.kill();
    screen.shows(&[], "THIS LIST IS");
    let _daemon = folder.start();
    folder.talkgate("roll-call water --end").success();
    screen.shows(&[], "ended 0");
}
