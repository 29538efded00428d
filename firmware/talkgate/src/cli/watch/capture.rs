//! `talkgate capture`.

use std::{
    fs::File,
    io::{self, BufReader, ErrorKind, IsTerminal, Read, Write},
    net::Shutdown,
    os::{
        fd::AsFd,
        unix::{fs::OpenOptionsExt, net::UnixStream},
    },
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use control::{
    Request,
    watch::{Filter, Kind, Record},
};
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::InterfaceDescriptionBlock,
        },
    },
};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use site::Site;
use tokio::signal::unix::{SignalKind, signal};

use crate::cli::{Common, logging, names};

const LOOK_AROUND: Duration = Duration::from_millis(100);
/// Far more than a datagram or a SIP message with its tags.
const LONGEST_PACKET: u32 = 256 << 10;

#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.help("Print the final counts as JSON, on standard error")))]
pub(in crate::cli) struct Capture {
    #[command(flatten)]
    common: Common,
    /// Write to this file, not to standard output
    #[arg(short, long, visible_alias = "out", short_alias = 'o', value_name = "FILE")]
    write: Option<PathBuf>,
    /// Only this user's packets, in calls that start later too
    #[arg(long)]
    user: Option<String>,
    /// Only this call: its ID from `talkgate calls`, or a group for each of that group's calls
    #[arg(long)]
    call: Option<String>,
    /// Only these kinds
    #[arg(long, value_delimiter = ',')]
    kind: Vec<Kind>,
    /// Stop after this many packets
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    seconds: Option<u64>,
}

impl Capture {
    pub(super) fn run(self) -> Result<()> {
        let path = self.write.filter(|path| path.as_os_str() != "-");
        let advice = "a capture is not for a terminal: give -w FILE, or pipe it to `wireshark -k -i -`";
        ensure!(path.is_some() || !io::stdout().is_terminal(), advice);
        let socket = Site::control_socket(&self.common.config)?;
        let user = self.user.map(|typed| names::find(&self.common, |names| names.user(&typed))).transpose()?;
        let start = |call| {
            control::converse(&socket, &Request::Capture(Filter { user: user.clone(), call, kinds: self.kind.clone() }))
        };
        let (serde::de::IgnoredAny, mut feed) = match &self.call {
            Some(typed) => names::or_as_typed(&names::load(&self.common), typed, |call| start(Some(call)))?,
            None => start(None)?,
        };
        feed.get_ref().set_read_timeout(None)?;

        // Only now, so that a mistyped filter does not cost an earlier capture. The file will hold credentials.
        let output = match &path {
            Some(path) => (File::options().write(true).create(true).truncate(true).mode(0o600).open(path))
                .with_context(|| format!("cannot write {}", path.display()))?,
            None => io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        ensure!(!output.is_terminal(), advice);
        stop_in_time(feed.get_ref().try_clone()?, output.try_clone()?, self.seconds.map(Duration::from_secs))?;
        let (packets, dropped) = copy(&mut feed, output, self.count.unwrap_or(u64::MAX))?;
        logging::last_words(match self.common.json {
            true => format!("{}\n", serde_json::json!({ "packets": packets, "dropped": dropped })),
            false => format!("{packets} packets captured, {dropped} dropped\n"),
        });
        Ok(())
    }
}

/// Returns how many packets were written, and how many the gateway had no room for.
fn copy(feed: &mut BufReader<UnixStream>, mut output: File, most: u64) -> Result<(u64, u64)> {
    let mut blocks = PcapNgWriter::new(Vec::new())?;
    blocks.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::WIRESHARK_UPPER_PDU, LONGEST_PACKET))?;
    // Each block is one write, so a reader never waits for the rest of one. Returns whether there still is a reader.
    let mut flush = |blocks: &mut Vec<u8>| match output.write_all(blocks.drain(..).as_slice()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written.map(|()| true).context("cannot write the capture"),
    };
    let (mut is_wanted, mut packets) = (flush(blocks.get_mut())?, 0);
    loop {
        if !is_wanted {
            stop(feed.get_ref());
        }
        let cut_off = || format!("the gateway stopped or gave up on a slow reader, after {packets} packets");
        let mut header = [0; Record::SIZE];
        feed.read_exact(&mut header).ok().with_context(cut_off)?;
        let (unix_ns, outgoing, length) = match Record::read(header) {
            Record::Packet { unix_ns, outgoing, length } => (unix_ns, outgoing, length),
            Record::End { dropped } => return Ok((packets, dropped)),
        };
        ensure!(length <= LONGEST_PACKET, "cannot read the gateway's packets; is it another version?");
        let mut data = vec![0; length as usize];
        feed.read_exact(&mut data).ok().with_context(cut_off)?;
        if is_wanted {
            blocks.write_pcapng_block(EnhancedPacketBlock {
                interface_id: 0,
                timestamp: Duration::from_nanos(unix_ns),
                original_len: length,
                data: data.into(),
                options: vec![EnhancedPacketOption::Flags(if outgoing { 2 } else { 1 })],
            })?;
            is_wanted = flush(blocks.get_mut())?;
            packets += u64::from(is_wanted);
            is_wanted &= packets < most;
        }
    }
}

/// The gateway answers with what it still holds, and its count of drops.
fn stop(feed: &UnixStream) {
    // If it has gone, the next read says so.
    let _ = feed.shutdown(Shutdown::Write);
}

/// Stops the capture at a signal, at the time limit, or when the output's reader has gone, even if no packet comes.
fn stop_in_time(feed: UnixStream, output: File, limit: Option<Duration>) -> Result<()> {
    let (started, runtime) = (Instant::now(), tokio::runtime::Builder::new_current_thread().enable_all().build()?);
    let (mut interrupt, mut terminate) = {
        let _inside = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    let watch = async move {
        let mut signals = 0;
        while signals < 2 {
            tokio::select! {
                _ = interrupt.recv() => signals += 1,
                _ = terminate.recv() => signals += 1,
                () = tokio::time::sleep(LOOK_AROUND) => {}
            }
            let is_unread = poll(&mut [PollFd::new(&output, PollFlags::empty())], Some(&Timespec::default())) == Ok(1);
            if signals > 0 || is_unread || limit.is_some_and(|limit| started.elapsed() >= limit) {
                stop(&feed);
            }
        }
        // A second signal ends a capture that is stuck on its output.
        std::process::exit(1);
    };
    std::thread::Builder::new().spawn(move || runtime.block_on(watch))?;
    Ok(())
}
