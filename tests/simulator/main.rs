//! The simulator's quick set. `make simulate` runs many more seeds.

use talkgate_tests::sim::convoy::{Detail, Totals, run};

/// Between them, these exercise everything that is counted.
const VARIED: &[u64] = &[0, 1, 11, 18];

/// Each has found a fault, which its comment names.
const FOUND_FAULTS: &[u64] = &[
    70, // A peer that restarted with an empty disk left its users affiliated for good.
    419, 841, 955, 1701, // At a merge, a member was granted the floor beside the talker from before it.
    987,  // The answer to a newly registered handset's call waited for the disk, and its voice did not.
    2094, 2645, // A broadcast that had merged into an ordinary call did not show as one.
    8278, // A broadcast that outlasted its originator for an emergency let no one answer.
    2923, // A re-INVITE was left unanswered when the call on a pre-established session ended.
    3271, // After a crash, a press in a call that had been lost reached a new call on the same port.
    8614, // A peer's voice for a call that had ended reached the next call on the same port.
    9498, // An alert that had been given up arrived after all, and left an affiliation behind.
];

fn passing(seed: u64) -> Totals {
    run(seed, Detail::Nothing).outcome.unwrap_or_else(|failure| panic!("{failure}"))
}

#[test]
fn a_few_seeds_pass_and_exercise_everything() {
    let mut totals = Totals::default();
    VARIED.iter().for_each(|&seed| totals.add(&passing(seed)));
    println!("{totals}");
    for (name, count) in totals.iter() {
        assert!(count > 0, "there were no {name}");
    }
}

#[test]
fn every_seed_that_has_found_a_fault_passes() {
    FOUND_FAULTS.iter().for_each(|&seed| _ = passing(seed));
}

#[test]
fn the_same_seed_gives_the_same_bytes_at_the_same_times() {
    let [first, second] = [VARIED[0]; 2].map(|seed| run(seed, Detail::Bytes).trace);
    assert!(first.len() > 1000, "the trace has only {} entries", first.len());
    assert_eq!(first.iter().zip(&second).find(|(first, second)| first != second), None);
    assert_eq!(first.len(), second.len());
}
