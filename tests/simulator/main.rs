//! The simulator's quick set. `make simulate` runs many more seeds.

use talkgate_tests::sim::convoy::{Detail, Totals, run};
use talkgate_tests::sim::fleet_runs;

/// Far fewer exercise everything that is counted. How many depends on what the gateway sends.
const MOST_SEEDS: u64 = 60;

fn passing(seed: u64) -> Totals {
    run(seed, Detail::Nothing).outcome.unwrap_or_else(|failure| panic!("{failure}"))
}

#[test]
fn the_first_seeds_pass_and_exercise_everything() {
    let mut totals = Totals::default();
    for seed in 0..MOST_SEEDS {
        totals.add(&passing(seed));
        if totals.iter().all(|(_, count)| count > 0) {
            return println!("{totals}");
        }
    }
    panic!("{MOST_SEEDS} seeds leave something out:\n{totals}");
}

#[test]
fn the_same_seed_gives_the_same_bytes_at_the_same_times() {
    let [first, second] = [5; 2].map(|seed| run(seed, Detail::Bytes).trace);
    assert!(first.len() > 1000, "the trace has only {} entries", first.len());
    assert_eq!(first.iter().zip(&second).find(|(first, second)| first != second), None);
    assert_eq!(first.len(), second.len());
}

#[test]
fn the_first_seeds_of_fleets_pass_and_hear_across_vehicles() {
    let passing = |seed| fleet_runs::run(seed, false).unwrap_or_else(|failure| panic!("{failure}"));
    let totals: Vec<_> = (1..9).flat_map(passing).collect();
    for wanted in ["turns heard across vehicles", "alerts found at a handset", "crashes", "patches", "disables"] {
        assert!(totals.iter().any(|&(name, count)| name == wanted && count > 0), "no {wanted}");
    }
}
