//! Keeps the frames that cross the port, for a pcap file.

use std::{
    sync::mpsc::{self, Receiver, Sender},
    time::{Instant, SystemTime},
};

/// Frames stay in memory until the call is over, so that a slow disk does not show in the access times.
pub(super) struct Capture {
    record: Sender<Vec<u8>>,
    records: Receiver<Vec<u8>>,
}

impl Capture {
    pub(super) fn new() -> Self {
        let (record, records) = mpsc::channel();
        Self { record, records }
    }

    pub(super) fn recorder(&self) -> impl FnMut(&[u8]) + Send + 'static {
        let (record, started) = (self.record.clone(), Instant::now());
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        move |frame| {
            let (time, length) = (date + started.elapsed(), frame.len() as u32);
            let header = [time.as_secs() as u32, time.subsec_micros(), length, length].map(u32::to_be_bytes);
            drop(record.send([header.as_flattened(), frame].concat()));
        }
    }

    pub(super) fn into_pcap(self) -> Vec<u8> {
        const MAGIC: u32 = 0xa1b2_c3d4;
        const VERSION_2_4: u32 = 0x0002_0004;
        const LONGEST_FRAME: u32 = 0xffff;
        const ETHERNET: u32 = 1;
        let header = [MAGIC, VERSION_2_4, 0, 0, LONGEST_FRAME, ETHERNET].into_iter().flat_map(u32::to_be_bytes);
        header.chain(self.records.try_iter().flatten()).collect()
    }
}
