//! Runs many seeds on all cores.

use std::io::Write;
use std::num::NonZero;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

/// Each core takes the next seed that is left. Prints each failure, and returns how many there were.
pub fn for_each_seed(seeds: Range<u64>, run: impl Fn(u64) -> Result<(), String> + Sync) -> u64 {
    // A failure says what the panic would. Its replay also says where.
    std::panic::set_hook(Box::new(|_| {}));
    let (left, failures) = (Mutex::new(seeds), AtomicU64::new(0));
    let next = || left.lock().expect("no one panics with it").next();
    let work = || {
        for failure in std::iter::from_fn(next).filter_map(|seed| run(seed).err()) {
            // The reader may be `head`.
            let _ = writeln!(std::io::stdout(), "{failure}");
            failures.fetch_add(1, Ordering::Relaxed);
        }
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| (0..cores).for_each(|_| _ = scope.spawn(work)));
    failures.into_inner()
}
