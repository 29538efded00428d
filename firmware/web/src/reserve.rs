//! Lets the operator in while the gateway is out of file descriptors, which is when there is most to ask.

use std::{
    fs::File,
    future::poll_fn,
    io,
    os::fd::AsRawFd,
    task::{Context, Poll},
};

use rustix::{
    io::Errno,
    process::{Resource, Rlimit, getrlimit, setrlimit},
};

/// How many clients can be served at once from the reserve.
const SIZE: usize = 2;

/// Descriptors that are held only to be given up. Make it early, so that they are below a limit that is lowered.
pub struct Reserve(Vec<File>);

impl Default for Reserve {
    fn default() -> Self {
        let mut reserve = Self(Vec::new());
        reserve.refill();
        reserve
    }
}

impl Reserve {
    /// `poll` is a listener's `poll_accept`. Call this again as soon as a client has gone, to take its descriptor back.
    pub async fn accept<T>(&mut self, poll: impl Fn(&mut Context<'_>) -> Poll<io::Result<T>>) -> io::Result<T> {
        poll_fn(|context| {
            let mut outcome = poll(context);
            if matches!(&outcome, Poll::Ready(Err(error)) if matches!(Errno::from_io_error(error), Some(Errno::NFILE | Errno::MFILE))) {
                self.0.pop().iter().for_each(bring_within_limit);
                outcome = poll(context);
            }
            self.refill();
            outcome
        })
        .await
    }

    pub(crate) fn refill(&mut self) {
        let missing = SIZE - self.0.len();
        self.0.extend(std::iter::repeat_with(|| File::open("/dev/null")).take(missing).map_while(Result::ok));
    }
}

/// A descriptor whose number is past the limit makes no room by closing.
fn bring_within_limit(file: &File) {
    let (limit, needed) = (getrlimit(Resource::Nofile), u64::from(file.as_raw_fd().unsigned_abs()) + 1);
    if limit.current.is_some_and(|current| current < needed) {
        // If the hard limit forbids it, accepting fails and says so.
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(needed), ..limit });
    }
}
