//! Keeps the frames that cross the port, for a pcap file.

use std::{
    sync::mpsc::{self, Receiver, Sender},
    time::{Duration, Instant, SystemTime},
};

use anyhow::Result;
use pcap_file::pcap::{PcapPacket, PcapWriter};

/// Frames stay in memory until the call is over, so that a slow disk does not show in the access times.
pub(super) struct Capture {
    record: Sender<(Duration, Vec<u8>)>,
    records: Receiver<(Duration, Vec<u8>)>,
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
            drop(record.send((date + started.elapsed(), frame.to_vec())));
        }
    }

    pub(super) fn into_pcap(self) -> Result<Vec<u8>> {
        let mut file = PcapWriter::new(Vec::new())?;
        for (time, frame) in self.records.try_iter() {
            file.write_packet(&PcapPacket::new(time, frame.len() as u32, frame)?)?;
        }
        Ok(file.into_inner())
    }
}
