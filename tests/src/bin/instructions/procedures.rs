//! The procedures that are counted. Each checks that it happened, so that a refusal cannot pass for a saving.

use sip::Method;
use talkgate_tests::sim::{Answer, Floor, GROUP, Net, OnInvite, Phone, Site};

const LISTENERS: usize = 9;
const PRESSES: usize = 100;
const MEMBERS: usize = 200;
const CALLS: usize = 50;

/// Each procedure's name and how often it is repeated, in the order in which [`run_all`] measures them.
pub(super) const ALL: [(&str, usize); 4] =
    [("press", PRESSES), ("invitation", MEMBERS), ("answer", MEMBERS), ("private-call", CALLS)];

/// Longer than a transaction lasts.
const SETTLING_SECONDS: u64 = 40;

pub(super) fn run_all() {
    presses();
    invitations_and_answers();
    private_calls();
}

/// Callgrind finds this by name. It starts a count here, and writes it out afterwards.
#[inline(never)]
fn measure(work: &mut dyn FnMut()) {
    work();
    // A tail call would leave this function before the work is done.
    std::hint::black_box(());
}

/// Stores once after `work`, as the daemon does after changes have gathered.
fn in_one_write<T>(net: &mut Net, work: impl FnOnce(&mut Net) -> T) -> T {
    net.disk_hangs = true;
    let result = work(net);
    net.disk_hangs = false;
    net.settle();
    result
}

/// A caller and the other members of [`GROUP`], all affiliated.
fn group_of(others: usize) -> (Net, Phone, Vec<Phone>) {
    let names: Vec<_> = (0..=others).map(|number| format!("member{number}")).collect();
    let mut site = Site::default();
    names.iter().for_each(|name| site.add_user(name));
    site.0.groups.clear();
    site.add_group("fireground", &names.iter().map(String::as_str).collect::<Vec<_>>());
    let mut net = site.start();
    let mut phones: Vec<_> = names.iter().map(|name| net.signed_on(name)).collect();
    for &phone in &phones {
        net.affiliate(phone, &[GROUP]).assert_ok();
    }
    (net, phones.remove(0), phones)
}

fn presses() {
    let (mut net, talker, listeners) = group_of(LISTENERS);
    net.call(talker).assert_ok();
    measure(&mut || {
        for _ in 0..PRESSES {
            in_one_write(&mut net, |net| {
                net.press(talker);
                assert_eq!(net.floor_of(talker), Floor::Granted);
                net.release(talker);
            });
            assert_eq!(net.floor_of(listeners[0]), Floor::Idle);
        }
    });
}

fn invitations_and_answers() {
    let (mut net, caller, members) = group_of(MEMBERS);
    members.iter().for_each(|&member| net[member].on_invite = OnInvite::Stall);
    // The call is stored after the answers.
    net.disk_hangs = true;
    measure(&mut || _ = net.call(caller));
    assert!(members.iter().all(|&member| net[member].received(Method::Invite).len() == 1));
    measure(&mut || in_one_write(&mut net, |net| net.answer_together(&members)));
    assert!(members.iter().all(|&member| net[member].received(Method::Ack).len() == 1 && net[member].is_in_call()));
}

fn private_calls() {
    let (mut net, [caller, called]) = Site::default().signed_on(["chief", "engine"]);
    net.publish_settings(called, Answer::Manual).assert_ok();
    net[called].on_invite = OnInvite::Ring;
    measure(&mut || {
        for _ in 0..CALLS {
            in_one_write(&mut net, |net| {
                let invite = net.call_user(caller, "engine");
                net.answer(called);
                assert_eq!(net.outcome(caller, &invite).statuses(), [180, 200]);
            });
            in_one_write(&mut net, |net| net.hang_up(caller)).assert_ok();
        }
        net.advance_secs(SETTLING_SECONDS);
    });
    net.assert_no_calls();
    assert_eq!(net.core.summary().sip_transactions, 0);
}
