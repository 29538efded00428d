//! DPDK's environment abstraction layer.

use std::ffi::{CStr, CString, c_char, c_int};
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::thread::{CpuSet, sched_getaffinity};

/// One line that says what failed, in DPDK's own words where it had any.
#[derive(Debug)]
pub struct Error(pub(crate) String);

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// Turns DPDK's negative error numbers into an [`Error`].
pub(crate) fn check(what: &str, code: c_int) -> Result<(), Error> {
    if code >= 0 {
        return Ok(());
    }
    // SAFETY: `rte_strerror` returns a terminated string that stays valid until this thread calls it again.
    let cause = unsafe { CStr::from_ptr(dpdk_sys::rte_strerror(-code)) }.to_string_lossy();
    Err(Error(format!("{what}: {}", first_complaint().unwrap_or_else(|| cause.into()))))
}

/// The first error that DPDK logged, which is the nearest to the cause.
pub(crate) fn first_complaint() -> Option<String> {
    // SAFETY: the buffer is static and its last byte is always zero.
    let log = unsafe { CStr::from_ptr(dpdk_sys::shim_log()) }.to_string_lossy();
    // DPDK reports a runtime directory that it cannot make even when it needs none, and says so again when it does.
    // libbpf and libxdp say the others on every start.
    let is_harmless = |line: &str| {
        ["Error creating", "skipping unrecognized", "bpffs", "dispatcher"].iter().any(|it| line.contains(it))
    };
    let line = log.lines().map(str::trim).find(|line| !line.is_empty() && !is_harmless(line))?;
    let line = ["EAL: ", "FATAL: ", "dpdk: "].iter().fold(line, |line, prefix| line.trim_start_matches(prefix));
    Some(line.chars().filter(|character| !character.is_control()).collect())
}

/// Proof that DPDK is running. A process can start it once.
pub struct Eal {
    /// The `framesz` of an `af_packet` port, which refuses shorter buffers. Zero if none is given.
    pub(crate) packet_ring_frame: u16,
    /// How many threads will serve the port.
    pub(crate) cores: u16,
}

impl Eal {
    /// Makes the calling thread DPDK's main one. Its log is kept off the terminal unless `--log-level` is given.
    pub fn init(arguments: &[String]) -> Result<Self, Error> {
        Self::with_cores(arguments, 1)
    }

    /// Like [`init`](Self::init), with an lcore for each of `cores` threads, of which the caller is the first.
    pub fn with_cores(arguments: &[String], cores: u16) -> Result<Self, Error> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        if STARTED.swap(true, Ordering::SeqCst) {
            return Err(Error("DPDK can be started only once in a process".into()));
        }
        let has = |option: &str| arguments.iter().any(|argument| argument.starts_with(option));
        let mut all = vec!["dpdk".to_owned()];
        if !["-l", "-c", "--lcores"].into_iter().any(has) {
            all.extend(["--lcores".to_owned(), unpinned(cores)]);
        }
        if !has("--telemetry") && !has("--no-telemetry") {
            all.push("--no-telemetry".into());
        }
        all.extend_from_slice(arguments);
        // DPDK keeps pointers into its arguments, so they are never freed.
        let pointers = all.into_iter().map(|argument| CString::new(argument).map(CString::into_raw));
        let mut pointers: Vec<*mut c_char> =
            pointers.collect::<Result<_, _>>().map_err(|_| Error("an EAL argument holds a NUL character".into()))?;
        let count = pointers.len() as c_int;
        pointers.push(std::ptr::null_mut());
        // SAFETY: this is the only call in the process, with `count` terminated strings that live for ever.
        let code = unsafe { dpdk_sys::shim_eal_init(count, pointers.leak().as_mut_ptr(), !has("--log-level")) };
        check("DPDK did not start", code)?;
        let mut options = arguments.iter().flat_map(|argument| argument.split(','));
        let frame = options.find_map(|option| option.strip_prefix("framesz=")?.parse().ok());
        let eal = Self { packet_ring_frame: frame.unwrap_or(0), cores };
        // SAFETY: DPDK is running.
        match unsafe { dpdk_sys::rte_lcore_count() } {
            lcores if lcores >= cores.into() => Ok(eal),
            lcores => Err(Error(format!(
                "cores is {cores}, but the EAL arguments name only {lcores}: give -l, -c or --lcores one for each"
            ))),
        }
    }
}

/// Left to itself, DPDK pins its main thread to the first CPU and parks an idle thread on each of the others.
fn unpinned(cores: u16) -> String {
    let allowed = sched_getaffinity(None).ok();
    let cpus = (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.map_or(cpu == 0, |allowed| allowed.is_set(cpu)));
    format!("(0-{})@({})", cores.saturating_sub(1), cpus.map(|cpu| cpu.to_string()).collect::<Vec<_>>().join(","))
}

impl Drop for Eal {
    fn drop(&mut self) {
        // SAFETY: every port, pool and packet holds the `Eal`, so none is left.
        unsafe { dpdk_sys::rte_eal_cleanup() };
    }
}
