//! A port's queues. Each call into C handles a burst, and no buffer leaves the queue that owns it.

use std::ops::Range;
use std::ptr::null_mut;
use std::sync::Arc;

use dpdk_sys as sys;

use crate::port::Port;
use crate::wake::WakeSource;

/// The bytes of a buffer that a frame to be sent may use.
pub const FRAME_ROOM: usize = 1536;

/// The most frames that one poll of a queue gives.
pub const RECEIVE_BURST: usize = 32;
const TRANSMIT_BURST: usize = 32;

struct Burst<const N: usize> {
    port: Arc<Port>,
    queue: u16,
    mbufs: [*mut sys::rte_mbuf; N],
    frames: [sys::shim_frame; N],
    /// The buffers that are ours to use and to free.
    owned: Range<usize>,
}

// SAFETY: the burst alone uses its queue and buffers, and DPDK lets any one thread do so.
unsafe impl<const N: usize> Send for Burst<N> {}

impl<const N: usize> Burst<N> {
    fn new(port: Arc<Port>, queue: u16) -> Self {
        let frame = sys::shim_frame { data: null_mut(), length: 0, verified: false, link_header: 0, ip_header: 0 };
        Self { port, queue, mbufs: [null_mut(); N], frames: [frame; N], owned: 0..0 }
    }

    fn free(&mut self) {
        let owned = &mut self.mbufs[std::mem::take(&mut self.owned)];
        if !owned.is_empty() {
            // SAFETY: these buffers were ours, and are now forgotten.
            unsafe { sys::rte_pktmbuf_free_bulk(owned.as_mut_ptr(), owned.len() as _) };
        }
    }
}

impl<const N: usize> Drop for Burst<N> {
    fn drop(&mut self) {
        self.free();
    }
}

pub struct Receiver(Burst<RECEIVE_BURST>);

impl Receiver {
    pub(crate) fn new(port: Arc<Port>, queue: u16) -> Self {
        Self(Burst::new(port, queue))
    }

    /// `None` if this queue can only be polled.
    pub fn wake_source(&self) -> Option<WakeSource> {
        WakeSource::of(&self.0.port, self.0.queue)
    }

    /// Frees the last burst and takes the next. Each frame comes with whether the port verified its UDP checksum.
    pub fn receive(&mut self) -> impl ExactSizeIterator<Item = (&mut [u8], bool)> {
        let burst = &mut self.0;
        burst.free();
        // SAFETY: the queue is started and ours alone, and both arrays have room for the count.
        let count = unsafe {
            let (mbufs, frames) = (burst.mbufs.as_mut_ptr(), burst.frames.as_mut_ptr());
            sys::shim_receive(burst.port.id, burst.queue, mbufs, frames, RECEIVE_BURST as u16)
        };
        burst.owned = 0..count.into();
        let is_believed = burst.port.verifies_checksums;
        burst.frames[..count.into()].iter().map(move |frame| {
            // SAFETY: each frame lies in its own buffer, which stays ours while `self` is borrowed.
            (unsafe { std::slice::from_raw_parts_mut(frame.data, frame.length.into()) }, frame.verified & is_believed)
        })
    }
}

pub struct Transmitter {
    /// Its owned buffers are filled up to `next`, and blank from there on.
    burst: Burst<TRANSMIT_BURST>,
    next: usize,
    sent: usize,
    refused: usize,
}

impl Transmitter {
    pub(crate) fn new(port: Arc<Port>, queue: u16) -> Self {
        Self { burst: Burst::new(port, queue), next: 0, sent: 0, refused: 0 }
    }

    /// Queues a frame of `length` bytes, for the caller to fill. Fails if it is too long or the pool is empty.
    #[inline]
    pub fn frame(&mut self, length: usize) -> Option<&mut [u8; FRAME_ROOM]> {
        if length > FRAME_ROOM || (self.next == self.burst.owned.end && !self.refill()) {
            self.refused += 1;
            return None;
        }
        let frame = &mut self.burst.frames[self.next];
        self.next += 1;
        frame.length = length as u16;
        // SAFETY: the buffer is ours, has more room than this, and is not sent while `self` is borrowed.
        Some(unsafe { &mut *frame.data.cast() })
    }

    /// Has the port finish the UDP checksum of the frame just queued, which holds the pseudo-header's sum.
    pub fn offload_checksum(&mut self, link_header: u8, ip_header: u8) {
        if let Some(frame) = self.burst.frames[self.burst.owned.start..self.next].last_mut() {
            (frame.link_header, frame.ip_header) = (link_header, ip_header);
        }
    }

    /// Sends what is queued, and returns how many frames were taken and how many refused since the last call.
    pub fn flush(&mut self) -> (usize, usize) {
        self.transmit();
        (std::mem::take(&mut self.sent), std::mem::take(&mut self.refused))
    }

    /// Gives the pool back its blank buffers. A NIC keeps those that it has sent until their descriptors come round,
    /// and the pool is sized for that.
    pub fn return_buffers(&mut self) {
        self.transmit();
        self.burst.free();
        self.next = 0;
    }

    fn transmit(&mut self) {
        let burst = &mut self.burst;
        let filled = std::mem::replace(&mut burst.owned.start, self.next)..self.next;
        if filled.is_empty() {
            return;
        }
        let (mbufs, frames) = (&mut burst.mbufs[filled.clone()], &burst.frames[filled]);
        // SAFETY: the queue is started and ours alone. The buffers were ours, and the shim sends or frees each.
        let sent = usize::from(unsafe {
            sys::shim_transmit(burst.port.id, burst.queue, mbufs.as_mut_ptr(), frames.as_ptr(), frames.len() as u16)
        });
        self.sent += sent;
        self.refused += frames.len() - sent;
    }

    #[inline(never)]
    fn refill(&mut self) -> bool {
        self.transmit();
        let burst = &mut self.burst;
        // SAFETY: the pool is alive, and both arrays have room for the count and hold no buffer of ours.
        let allocated = unsafe {
            let (mbufs, frames) = (burst.mbufs.as_mut_ptr(), burst.frames.as_mut_ptr());
            sys::shim_allocate(burst.port.pool.as_ptr(), mbufs, frames, TRANSMIT_BURST as u16)
        };
        burst.owned = 0..if allocated { TRANSMIT_BURST } else { 0 };
        self.next = 0;
        allocated
    }
}
