//! Runs the simulator for many seeds, or replays one.

use std::io::Write;
use std::ops::Range;
use std::process::ExitCode;
use std::sync::Mutex;

use talkgate_tests::sim::convoy::{Detail, Faults, Totals, run_with};

/// The daemon's allocator, which is also the faster here.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USAGE: &str = "usage: simulate [--faults=KIND,...] (COUNT [FIRST] | trace SEED | bytes SEED)";

fn main() -> ExitCode {
    let mut arguments: Vec<_> = std::env::args().skip(1).collect();
    let named = arguments.first().and_then(|word| word.strip_prefix("--faults=")).map(str::parse::<Faults>);
    let faults = match named.inspect(|_| _ = arguments.remove(0)).unwrap_or(Ok(Faults::ALL)) {
        Ok(faults) => faults,
        Err(known) => return refuse(&known),
    };
    let numbers: Vec<_> = arguments.iter().map(|word| word.parse::<u64>().ok()).collect();
    let passed = match (arguments.first().map(String::as_str), &numbers[..]) {
        (Some("trace"), &[_, Some(seed)]) => replay(seed, Detail::Lines, faults),
        (Some("bytes"), &[_, Some(seed)]) => replay(seed, Detail::Bytes, faults),
        (_, &[Some(count @ 1..)]) => run_all(0..count, faults),
        (_, &[Some(count @ 1..), Some(first)]) if first.checked_add(count).is_some() => {
            run_all(first..first + count, faults)
        }
        _ => return refuse(USAGE),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn refuse(why: &str) -> ExitCode {
    eprintln!("{why}");
    ExitCode::from(2)
}

fn replay(seed: u64, detail: Detail, faults: Faults) -> bool {
    let run = run_with(seed, detail, faults);
    let verdict = run.outcome.as_ref().map_or_else(ToString::to_string, |totals| format!("{totals}seed {seed} passes"));
    // The reader may be `head`.
    let _ = writeln!(std::io::stdout(), "{}\n{verdict}", run.trace.join("\n"));
    run.outcome.is_ok()
}

fn run_all(seeds: Range<u64>, faults: Faults) -> bool {
    let totals = Mutex::new(Totals::default());
    let failures = talkgate_tests::sim::for_each_seed(seeds.clone(), |seed| {
        let own = run_with(seed, Detail::Nothing, faults).outcome.map_err(|failure| failure.to_string())?;
        totals.lock().expect("no one panics with it").add(&own);
        Ok(())
    });
    let totals = totals.into_inner().expect("no one panics with it");
    println!("{totals}{failures} of the seeds {} to {} fail", seeds.start, seeds.end - 1);
    failures == 0
}
