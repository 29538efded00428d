//! Waits for ARP or neighbour discovery on the gateway's link.

use std::{io, net::IpAddr, os::fd::AsFd};

use interfaces::Segment;
use rustix::thread::{CapabilitySet, capabilities};
use tokio::net::unix::pipe;
use wire::neighbour::Message;

/// The most that are read at once, so that a flood does not hold up the rest of the thread.
const FRAMES: usize = 256;

pub(super) struct Listener {
    pub(super) segment: Segment,
    /// A pipe is the one type that lets tokio watch any descriptor without `unsafe`.
    readiness: pipe::Receiver,
}

impl Listener {
    /// An offer to cover is a promise, so this needs all that taking over will. The error says what is missing.
    pub(super) fn open(own: IpAddr) -> Result<Self, String> {
        let needed = CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW;
        let watch = |segment: Segment| {
            let readiness = pipe::Receiver::from_owned_fd_unchecked(segment.as_fd().try_clone_to_owned()?)?;
            io::Result::Ok(Self { segment, readiness })
        };
        match Segment::of(own).transpose() {
            None => Err(format!("{own} is not on an Ethernet interface")),
            _ if !capabilities(None).is_ok_and(|sets| sets.effective.contains(needed)) => {
                Err("talkgate runs without CAP_NET_ADMIN and CAP_NET_RAW".into())
            }
            Some(segment) => segment.and_then(watch).map_err(|error| format!("cannot open a packet socket: {error}")),
        }
    }

    /// Ready when there may be something to [`read`](Self::read).
    pub(super) async fn wait(&self) {
        if self.readiness.readable().await.is_err() {
            std::future::pending().await
        }
    }

    pub(super) fn read(&self) -> Vec<Message> {
        let mut messages = Vec::new();
        for _ in 0..FRAMES {
            match self.segment.receive() {
                Ok(message) => messages.extend(message),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    // This makes tokio wait for the next frame.
                    let _: io::Result<()> = self.readiness.try_io(|| Err(error));
                    break;
                }
                // An interface that was set down leaves an error to be read once.
                Err(_) => {}
            }
        }
        messages
    }
}
