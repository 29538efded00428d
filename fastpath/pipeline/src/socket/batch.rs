//! `recvmmsg` and `sendmmsg` over buffers that are allocated once.
#![allow(unsafe_code)]

use std::net::SocketAddr;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};

use socket2::{SockAddr, SockAddrStorage};

pub(super) const BATCH: usize = 32;
/// Holds any UDP datagram.
pub(super) const SLOT: usize = 1 << 16;

const NO_VECTOR: libc::iovec = libc::iovec { iov_base: std::ptr::null_mut(), iov_len: 0 };

fn header(vector: &mut libc::iovec, name: *mut libc::c_void, name_length: libc::socklen_t) -> libc::mmsghdr {
    // SAFETY: the structure holds only integers and pointers, for which zero is valid.
    let mut header: libc::mmsghdr = unsafe { std::mem::zeroed() };
    header.msg_hdr.msg_name = name;
    header.msg_hdr.msg_namelen = name_length;
    header.msg_hdr.msg_iov = vector;
    header.msg_hdr.msg_iovlen = 1;
    header
}

pub(super) struct Received {
    slots: Box<[u8]>,
    sources: Vec<(Option<SocketAddr>, usize)>,
}

impl Received {
    pub(super) fn new() -> Self {
        Self { slots: vec![0; BATCH * SLOT].into(), sources: Vec::with_capacity(BATCH) }
    }

    /// Replaces the batch with what waits on `socket`.
    pub(super) fn fill(&mut self, socket: impl AsFd) {
        let mut names: [_; BATCH] = std::array::from_fn(|_| SockAddrStorage::zeroed());
        let mut vectors = [NO_VECTOR; BATCH];
        for (vector, slot) in vectors.iter_mut().zip(self.slots.chunks_exact_mut(SLOT)) {
            *vector = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: SLOT };
        }
        let (mut vector, mut name) = (vectors.iter_mut(), names.iter_mut());
        let mut headers = [(); BATCH].map(|()| {
            let (vector, name) = vector.next().zip(name.next()).expect("the arrays are equally long");
            let length = name.size_of();
            header(vector, std::ptr::from_mut(name).cast(), length)
        });
        // SAFETY: each header points to its own name and slot, which outlive the call and have the stated sizes.
        let count = unsafe {
            libc::recvmmsg(socket.as_fd().as_raw_fd(), headers.as_mut_ptr(), BATCH as _, 0, std::ptr::null_mut())
        };
        self.sources.clear();
        for (header, name) in headers.iter().zip(names).take(usize::try_from(count).unwrap_or(0)) {
            // SAFETY: the kernel wrote an address of this length.
            let from = unsafe { SockAddr::new(name, header.msg_hdr.msg_namelen) };
            self.sources.push((from.as_socket(), header.msg_len as usize));
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.sources.len() == BATCH
    }

    pub(super) fn clear(&mut self) {
        self.sources.clear();
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (SocketAddr, &[u8])> {
        let slots = self.slots.chunks_exact(SLOT);
        self.sources.iter().zip(slots).filter_map(|(&(from, length), slot)| Some((from?, &slot[..length])))
    }
}

/// Datagrams that wait to leave by one socket.
pub(super) struct Pending {
    bytes: Vec<u8>,
    datagrams: Vec<(SockAddr, Range<usize>)>,
}

impl Pending {
    pub(super) fn new() -> Self {
        Self { bytes: Vec::with_capacity(2 * SLOT), datagrams: Vec::with_capacity(BATCH) }
    }

    pub(super) fn len(&self) -> usize {
        self.datagrams.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.datagrams.len() == BATCH || self.bytes.len() > SLOT
    }

    /// Adds a datagram of at most [`SLOT`] bytes to a batch that is not full.
    pub(super) fn push(&mut self, to: SocketAddr, payload: &[u8]) {
        self.datagrams.push((to.into(), self.bytes.len()..self.bytes.len() + payload.len()));
        self.bytes.extend_from_slice(payload);
    }

    /// Empties the batch, and returns how many datagrams the kernel took.
    pub(super) fn send(&mut self, socket: impl AsFd) -> usize {
        let mut vectors = [NO_VECTOR; BATCH];
        let mut unused = NO_VECTOR;
        let mut headers = [header(&mut unused, std::ptr::null_mut(), 0); BATCH];
        for ((slot, vector), (to, range)) in headers.iter_mut().zip(&mut vectors).zip(&self.datagrams) {
            let payload = &self.bytes[range.clone()];
            *vector = libc::iovec { iov_base: payload.as_ptr().cast_mut().cast(), iov_len: payload.len() };
            *slot = header(vector, to.as_ptr().cast_mut().cast(), to.len());
        }
        let (mut next, mut sent) = (0, 0);
        while next < self.datagrams.len() {
            let rest = &mut headers[next..self.datagrams.len()];
            // SAFETY: these headers point to addresses and bytes that outlive the call, and the kernel only reads them.
            let count = unsafe { libc::sendmmsg(socket.as_fd().as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0) };
            let count = usize::try_from(count).unwrap_or(0);
            sent += count;
            // One unreachable destination must not hold up the datagrams behind it.
            next += count.max(1);
        }
        self.bytes.clear();
        self.datagrams.clear();
        sent
    }
}
