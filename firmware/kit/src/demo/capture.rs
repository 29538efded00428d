//! Keeps the frames that cross the port, for a pcap file.

use std::{
    sync::mpsc::{self, Receiver, Sender},
    time::{Instant, SystemTime},
};

use crate::pcap;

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

    pub(super) fn sink(&self) -> impl FnMut(&[u8]) + Send + 'static {
        let (record, started) = (self.record.clone(), Instant::now());
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        move |frame| {
            drop(record.send(pcap::record(date + started.elapsed(), frame)));
        }
    }

    pub(super) fn into_pcap(self) -> Vec<u8> {
        pcap::header().into_iter().chain(self.records.try_iter().flatten()).collect()
    }
}
