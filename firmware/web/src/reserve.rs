//! Lets the operator in while the gateway is out of file descriptors, which is when there is most to ask.

use std::{
    fs::File,
    future::poll_fn,
    io,
    task::{Context, Poll},
};

/// How many clients can be served at once from the reserve.
const SIZE: usize = 2;

/// The system's and the process's lack of descriptors, as Linux numbers them.
const ENFILE: i32 = 23;
const EMFILE: i32 = 24;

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
            if matches!(&outcome, Poll::Ready(Err(error)) if matches!(error.raw_os_error(), Some(ENFILE | EMFILE))) {
                self.0.pop();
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
