//! Real-time priority for the threads that a press passes through, and a guard that keeps them from starving the rest
//! of the machine.
#![allow(unsafe_code)]

use std::io;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::thread::Pid;

/// All are under the 50 of the kernel's interrupt threads. Voice goes before the core, whose turns are far longer.
const CORE: i32 = 10;
const FAST_PATH: i32 = 11;
const GUARD: i32 = 12;

const WINDOW: Duration = Duration::from_millis(100);
/// A thread that ran for more of the last window than this is an ordinary one for the next. Alone on its CPU it then
/// loses nothing, and beside others it alternates, which leaves them about a quarter.
const MOST_PERCENT: u32 = 90;

/// Dropping it makes the threads ordinary again.
pub(crate) struct RealTime {
    stop: Option<mpsc::Sender<()>>,
    guard: Option<JoinHandle<()>>,
}

struct Guarded {
    id: Pid,
    priority: i32,
    is_real_time: bool,
    has_run: Duration,
}

impl RealTime {
    /// Fails with nothing changed if the process may not.
    pub(crate) fn take(core: Pid, fast_path: impl Iterator<Item = Pid>) -> io::Result<Self> {
        let guarded = |(id, priority)| Guarded { id, priority, is_real_time: false, has_run: run_time(id) };
        let threads = fast_path.map(|id| (id, FAST_PATH)).chain([(core, CORE)]).map(guarded).collect();
        let ((stop, stopped), (report, started)) = (mpsc::channel(), mpsc::channel());
        let guard = std::thread::Builder::new().name("priority-guard".into());
        let guard = guard.spawn(move || guard_threads(threads, &report, &stopped))?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { stop: Some(stop), guard: Some(guard) })
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.guard.take().map(JoinHandle::join);
    }
}

fn guard_threads(mut threads: Vec<Guarded>, report: &mpsc::Sender<io::Result<()>>, stopped: &mpsc::Receiver<()>) {
    if let Err(error) = schedule(rustix::thread::gettid(), Some(GUARD)) {
        return drop(report.send(Err(error)));
    }
    threads.iter_mut().for_each(|thread| thread.set_real_time(true));
    let _ = report.send(Ok(()));
    let mut last = Instant::now();
    while stopped.recv_timeout(WINDOW) == Err(mpsc::RecvTimeoutError::Timeout) {
        let window = std::mem::replace(&mut last, Instant::now()).elapsed();
        for thread in &mut threads {
            let before = std::mem::replace(&mut thread.has_run, run_time(thread.id));
            thread.set_real_time(thread.has_run.saturating_sub(before) * 100 <= window * MOST_PERCENT);
        }
    }
    threads.iter_mut().for_each(|thread| thread.set_real_time(false));
}

impl Guarded {
    fn set_real_time(&mut self, wanted: bool) {
        // It fails only for a thread that has ended.
        if wanted != self.is_real_time && schedule(self.id, wanted.then_some(self.priority)).is_ok() {
            self.is_real_time = wanted;
        }
    }
}

/// Threads that this one starts, such as storage's, are ordinary ones either way.
fn schedule(thread: Pid, priority: Option<i32>) -> io::Result<()> {
    let policy = if priority.is_some() { libc::SCHED_FIFO } else { libc::SCHED_OTHER } | libc::SCHED_RESET_ON_FORK;
    let parameters = libc::sched_param { sched_priority: priority.unwrap_or(0) };
    // SAFETY: the kernel only reads the parameters, which outlive the call.
    match unsafe { libc::sched_setscheduler(thread.as_raw_pid(), policy, &parameters) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Zero for a thread that has ended.
fn run_time(thread: Pid) -> Duration {
    // The kernel's number for a thread's CPU clock, as `pthread_getcpuclockid` makes it.
    let clock = !thread.as_raw_pid() << 3 | 6;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the kernel writes one `timespec`, or nothing.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(test)]
mod tests {
    use rustix::thread::gettid;

    use super::*;

    fn is_real_time() -> bool {
        // SAFETY: the call takes no pointer.
        unsafe { libc::sched_getscheduler(0) & !libc::SCHED_RESET_ON_FORK == libc::SCHED_FIFO }
    }

    fn take() -> Option<RealTime> {
        let taken = RealTime::take(gettid(), std::iter::empty());
        taken.inspect_err(|cause| prerequisites::skip(format_args!("no real-time priority: {cause}"))).ok()
    }

    #[test]
    fn the_priority_is_not_inherited_and_ends_with_its_owner() {
        let Some(real_time) = take() else { return };
        assert!(is_real_time());
        assert!(!std::thread::spawn(is_real_time).join().unwrap());
        drop(real_time);
        assert!(!is_real_time());
    }

    #[test]
    fn a_thread_that_never_sleeps_loses_its_priority_until_it_does() {
        let Some(_real_time) = take() else { return };
        let started = Instant::now();
        let has_time = || started.elapsed() < Duration::from_secs(60);
        while is_real_time() {
            assert!(has_time(), "it kept its priority");
        }
        while !is_real_time() {
            assert!(has_time(), "it never got its priority back");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
