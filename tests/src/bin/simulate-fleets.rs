//! Runs the simulator of fleets for many seeds, or replays one.

use std::ops::Range;
use std::process::ExitCode;
use std::sync::Mutex;

use talkgate_tests::sim::fleet_runs::{Totals, run};

/// The daemon's allocator, which is also the faster here.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let numbers: Vec<_> = arguments.iter().map(|word| word.parse::<u64>().ok()).collect();
    let passed = match (arguments.first().map(String::as_str), &numbers[..]) {
        (Some("trace"), &[_, Some(seed)]) => run(seed, true).inspect_err(|failure| println!("{failure}")).is_ok(),
        (_, &[Some(count @ 1..)]) => run_all(0..count),
        (_, &[Some(count @ 1..), Some(first)]) if first.checked_add(count).is_some() => run_all(first..first + count),
        _ => {
            eprintln!("usage: simulate-fleets (COUNT [FIRST] | trace SEED)");
            return ExitCode::from(2);
        }
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn run_all(seeds: Range<u64>) -> bool {
    let totals = Mutex::new(Totals::default());
    let failures = talkgate_tests::sim::for_each_seed(seeds.clone(), |seed| {
        let own = run(seed, false)?;
        let mut totals = totals.lock().expect("no one panics with it");
        own.into_iter().for_each(|(name, count)| *totals.entry(name).or_default() += count);
        Ok(())
    });
    let totals = totals.into_inner().expect("no one panics with it");
    totals.iter().for_each(|(name, count)| println!("{count:>12} {name}"));
    println!("{failures} of the seeds {} to {} fail", seeds.start, seeds.end - 1);
    failures == 0
}
