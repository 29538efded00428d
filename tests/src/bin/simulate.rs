//! Runs the simulator for many seeds, or replays one.

use std::io::Write;
use std::ops::Range;
use std::process::ExitCode;

use talkgate_tests::sim::convoy::{Detail, Totals, run};

const USAGE: &str = "usage: simulate COUNT [FIRST] | simulate trace SEED | simulate bytes SEED";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let numbers: Vec<_> = arguments.iter().map(|word| word.parse::<u64>().ok()).collect();
    let passed = match (arguments.first().map(String::as_str), &numbers[..]) {
        (Some("trace"), &[_, Some(seed)]) => replay(seed, Detail::Lines),
        (Some("bytes"), &[_, Some(seed)]) => replay(seed, Detail::Bytes),
        (_, &[Some(count @ 1..)]) => run_all(0..count),
        (_, &[Some(count @ 1..), Some(first)]) if first.checked_add(count).is_some() => run_all(first..first + count),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn replay(seed: u64, detail: Detail) -> bool {
    let run = run(seed, detail);
    let verdict = run.outcome.as_ref().map_or_else(ToString::to_string, |totals| format!("{totals}seed {seed} passes"));
    // The reader may be `head`.
    let _ = writeln!(std::io::stdout(), "{}\n{verdict}", run.trace.join("\n"));
    run.outcome.is_ok()
}

fn run_all(seeds: Range<u64>) -> bool {
    // A failure says what the panic would. Its replay also says where.
    std::panic::set_hook(Box::new(|_| {}));
    let (mut totals, mut failures) = (Totals::default(), 0);
    for seed in seeds.clone() {
        match run(seed, Detail::Nothing).outcome {
            Ok(own) => totals.add(&own),
            Err(failure) => {
                println!("{failure}");
                failures += 1;
            }
        }
    }
    println!("{totals}{failures} of the seeds {} to {} fail", seeds.start, seeds.end - 1);
    failures == 0
}
