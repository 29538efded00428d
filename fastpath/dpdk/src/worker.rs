//! Work on DPDK's other lcores, which have their own CPU affinity and their own cache of the pool's buffers.

use std::ffi::{c_int, c_uint, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use dpdk_sys as sys;

use crate::eal::{Error, check};
use crate::port::Port;

type Work = Box<dyn FnOnce() + Send>;

/// The lcores that have been given work. Dropping this waits until all of it has returned.
pub struct Workers {
    lcores: Vec<c_uint>,
    /// Keeps DPDK running.
    _port: Arc<Port>,
}

impl Workers {
    pub fn new(port: Arc<Port>) -> Self {
        Self { lcores: Vec::new(), _port: port }
    }

    /// Runs `work` on the next lcore. A panic ends only the work.
    pub fn launch(&mut self, work: impl FnOnce() + Send + 'static) -> Result<(), Error> {
        // SAFETY: DPDK is running, and the call accepts any number.
        let lcore = unsafe { sys::rte_get_next_lcore(self.lcores.last().copied().unwrap_or(c_uint::MAX), 1, 0) };
        if lcore >= sys::RTE_MAX_LCORE {
            return Err(Error("DPDK has no lcore left".into()));
        }
        let work = Box::into_raw(Box::<Work>::new(Box::new(work)));
        // SAFETY: the lcore is enabled. If it takes the work, `run` is its only user.
        let code = unsafe { sys::rte_eal_remote_launch(Some(run), work.cast(), lcore) };
        if code < 0 {
            // SAFETY: the lcore did not take it.
            drop(unsafe { Box::from_raw(work) });
        } else {
            self.lcores.push(lcore);
        }
        check("DPDK cannot start a core", code)
    }
}

unsafe extern "C" fn run(work: *mut c_void) -> c_int {
    // SAFETY: `launch` made the pointer from this type, and gave it up.
    let work = unsafe { Box::from_raw(work.cast::<Work>()) };
    catch_unwind(AssertUnwindSafe(work)).is_err().into()
}

impl Drop for Workers {
    fn drop(&mut self) {
        for &lcore in &self.lcores {
            // SAFETY: DPDK is running and the lcore is enabled.
            unsafe { sys::rte_eal_wait_lcore(lcore) };
        }
    }
}
