#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};

/// The control core spends a fifth of its time in the system's allocator. The fast path allocates nothing.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which mimalloc's bindings leave out.
const PURGE_DELAY: c_int = 15;

unsafe extern "C" {
    fn mi_option_set_default(option: c_int, value: c_long);
}

fn main() -> std::process::ExitCode {
    // The thread that frees memory gives it back to the kernel. With a delay, that work falls to whichever thread
    // allocates next, and the control thread would stop for 10 ms after a large reload.
    // SAFETY: there is no other thread yet, and the call checks the option's number.
    unsafe { mi_option_set_default(PURGE_DELAY, 0) };
    talkgate::cli::main()
}

#[cfg(test)]
mod tests {
    use super::*;

    unsafe extern "C" {
        fn mi_option_get(option: c_int) -> c_long;
    }

    #[test]
    fn the_option_with_that_number_is_still_the_delay_of_a_second() {
        // SAFETY: the call checks the option's number.
        assert_eq!(unsafe { mi_option_get(PURGE_DELAY) }, 1000);
    }
}
