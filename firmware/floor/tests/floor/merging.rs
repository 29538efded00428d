//! Running calls merge into a temporary group (6.5.2.3, 6.3.4.8) and part again (6.3.2.3).

use floor::{Mode, Output, RevokeCause, Urgency};

use crate::convoy::*;
use crate::scene::{Told::*, *};

#[test]
fn a_merge_leaves_the_higher_of_two_talkers_whether_the_info_or_the_request_is_first() {
    for info_first in [true, false] {
        for (priority, winner, loser) in
            [(4, CITY_1, COUNTY_1), (5, CITY_1, COUNTY_1), (6, COUNTY_1, CITY_1), (PREEMPTIVE, COUNTY_1, CITY_1)]
        {
            let mut convoy = Convoy::apart(Mode::Single);
            convoy.home(COUNTY_1).change(COUNTY_1, |user| user.queueing = false);
            convoy.press(CITY_1, 5);
            convoy.press(COUNTY_1, priority);
            convoy.forget();
            for gateway in [CITY, COUNTY] {
                let claims = convoy.connect(gateway);
                if !info_first {
                    convoy.exchange();
                }
                convoy.report(gateway, &claims);
                convoy.exchange();
            }
            convoy.assert_talkers(&[winner]);
            assert_eq!(convoy.told(loser), [Revoke(RevokeCause::Preempted), Taken(winner)]);
            convoy.talk(&[winner], 10_000);
            convoy.assert_talkers(&[winner]);
            assert_eq!(convoy.told(winner), [], "the winner notices nothing");
            assert_eq!(convoy.server(0).queue_names(), [""; 0]);
        }
    }
}

#[test]
fn precedence_in_a_claim_beats_any_priority() {
    let mut convoy = Convoy::apart(Mode::Single);
    convoy.press(CHIEF, u8::MAX);
    convoy.home(CITY_1).change(CITY_1, |user| user.max_priority = Some(0));
    convoy.home(CITY_1).upgrade(CITY_1, Urgency::Emergency);
    let claims = convoy.connect(CITY);
    convoy.report(CITY, &claims);
    assert_eq!(convoy.gateways[0].open_gates(), [leg(CITY)]);
    assert_eq!(convoy.told(CHIEF), [Granted, Revoke(RevokeCause::Preempted), Taken(CITY_1)]);
}

#[test]
fn an_info_that_comes_after_its_talker_has_let_go_cuts_nobody_off() {
    let mut convoy = Convoy::apart(Mode::Single);
    convoy.press(CHIEF, 1);
    convoy.press(CITY_1, 9);
    let claims = convoy.connect(CITY);
    convoy.release(CITY_1);
    convoy.report(CITY, &claims);
    convoy.exchange();
    assert_eq!(convoy.heard(), [CHIEF]);
    assert_eq!(convoy.server(CITY).talker_names(), [user(CHIEF)]);
}

#[test]
fn a_talker_with_no_verdict_is_stopped_after_two_seconds() {
    let mut convoy = Convoy::apart(Mode::Single);
    convoy.press(CHIEF, 5);
    convoy.press(CITY_1, 5);
    convoy.forget();
    convoy.connect(CITY);
    convoy.talk(&[CHIEF, CITY_1], 1900);
    assert_eq!((convoy.heard(), convoy.told(CITY_1)), (vec![CHIEF, CITY_1], vec![]));
    convoy.talk(&[CHIEF, CITY_1], 100);
    assert_eq!(convoy.heard(), [CHIEF]);
    assert_eq!(convoy.told(CITY_1), [Revoke(RevokeCause::Preempted), Taken(CHIEF)]);
    assert_eq!(convoy.gateways[0].queue(), []);
}

#[test]
fn the_queue_goes_along_into_the_temporary_group() {
    let mut convoy = Convoy::apart(Mode::Single);
    convoy.press(CITY_1, 5);
    convoy.press(CITY_2, 5);
    convoy.connect(COUNTY);
    convoy.connect(CITY);
    convoy.exchange();
    assert_eq!(convoy.server(0).queue_names(), [user(CITY_2)]);
    convoy.release(CITY_1);
    convoy.assert_talkers(&[CITY_2]);
}

#[test]
fn a_local_talker_keeps_the_floor_through_a_split_and_the_queue_becomes_active() {
    let mut convoy = Convoy::merged(Mode::Single);
    [CITY_1, COUNTY_1, CITY_2].into_iter().for_each(|id| convoy.press(id, 5));
    convoy.forget();
    convoy.split(CITY);
    convoy.exchange();
    assert!(!convoy.server(CITY).is_following());
    assert_eq!(convoy.heard(), [CITY_1, COUNTY_1]);
    assert_eq!((convoy.told(CITY_1), convoy.told(CITY_2)), (vec![], vec![Position(1)]));
    convoy.release(CITY_1);
    assert_eq!(convoy.told(CITY_2), [Granted]);
}

#[test]
fn a_split_ends_a_far_talker_with_idle_or_the_next_grant() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CHIEF, 5);
    convoy.press(COUNTY_2, 5);
    convoy.forget();
    convoy.split(CITY);
    convoy.split(COUNTY);
    assert_eq!(convoy.told(CITY_1), [Idle]);
    assert_eq!((convoy.told(COUNTY_1), convoy.told(COUNTY_2)), (vec![Taken(COUNTY_2)], vec![Granted]));
    assert_eq!(convoy.gateways[CITY].open_gates(), []);
}

#[test]
fn an_emergency_that_the_link_lost_pre_empts_at_the_split() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CITY_1, 5);
    convoy.linked[CITY] = false;
    convoy.home(CITY_2).upgrade(CITY_2, Urgency::Emergency);
    convoy.split(CITY);
    assert_eq!(convoy.told(CITY_1), [Granted, Revoke(RevokeCause::Preempted)]);
}

#[test]
fn a_split_leaves_as_many_talkers_as_the_own_group_allows() {
    let mut convoy = Convoy::merged(Mode::MultiTalker { max_talkers: 3 });
    convoy.press(CITY_1, 5);
    convoy.press(CITY_2, 6);
    convoy.split(CITY);
    assert_eq!(convoy.heard(), [CITY_2]);
}

#[test]
fn the_hang_time_counts_from_the_last_talk_but_is_reported_only_after_the_split() {
    for (silence, inactive) in [(29_000, false), (31_000, true)] {
        let mut convoy = Convoy::merged(Mode::Single);
        convoy.talk(&[], 40_000);
        convoy.press(CHIEF, 5);
        convoy.release(CHIEF);
        convoy.talk(&[], silence);
        assert!(!convoy.gateways[CITY].log.contains(&Output::Inactive));
        convoy.split(CITY);
        assert_eq!(convoy.gateways[CITY].log.contains(&Output::Inactive), inactive);
        convoy.talk(&[], 1000);
        assert!(convoy.gateways[CITY].log.contains(&Output::Inactive));
    }
}
