//! `talkgate health`: the check that decides whether an update is kept.

use std::{
    io::{ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use control::{PATIENCE, Request, Status, terminal::show};
use site::Site;

use crate::cli::SiteFile;

const ANSWER: &[u8; 11] = b"SIP/2.0 200";

#[derive(clap::Args)]
pub(in crate::cli) struct Health {
    #[command(flatten)]
    site: SiteFile,
    /// Wait until it has run this long, and fail if it restarts meanwhile
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    steady: u16,
    /// Pass a gateway that has fallen back from DPDK to the socket driver
    #[arg(long)]
    allow_fallback: bool,
}

impl Health {
    pub(super) fn run(self) -> Result<()> {
        let site = Site::load(&self.site.config)?;
        let ask = || control::ask::<Status>(&site.control_socket, &Request::Status);
        let steady = u64::from(self.steady);
        std::thread::sleep(Duration::from_secs(steady.saturating_sub(ask()?.uptime_s)));
        let status = ask()?;
        ensure!(status.uptime_s >= steady, "the gateway restarted during the check");

        if let Some(alarm) = status.alarms.iter().find(|alarm| alarm.kind == "driver" && !self.allow_fallback) {
            bail!("the gateway has fallen back: {}", alarm.text);
        }
        let gateway = SocketAddr::new(site.fast_path.address, site.fast_path.sip_port);
        // The kernel does not hand its own datagrams to a DPDK port.
        let (evidence, outcome) = match (status.driver.as_str(), site.max_tcp_connections) {
            ("socket", _) => ("SIP over UDP", over_udp(gateway, &status.domain)),
            (_, 1..) => ("SIP over TCP", over_tcp(gateway, &status.domain)),
            _ => ("its control socket", Ok(*ANSWER)),
        };
        let answer = outcome
            .map_err(|error| if error.kind() == ErrorKind::WouldBlock { ErrorKind::TimedOut.into() } else { error })
            .with_context(|| format!("the gateway does not answer {evidence} at {gateway}"))?;
        ensure!(&answer == ANSWER, "the gateway answers OPTIONS with {}", answer.escape_ascii());
        show(false, &(), |()| format!("healthy: the gateway answers on {evidence}\n"))
    }
}

fn over_udp(gateway: SocketAddr, domain: &str) -> std::io::Result<[u8; ANSWER.len()]> {
    let socket = UdpSocket::bind((gateway.ip(), 0))?;
    socket.connect(gateway)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.send(options("UDP", socket.local_addr()?, domain).as_bytes())?;
    let mut start = [0; ANSWER.len()];
    socket.recv(&mut start).map(|_| start)
}

fn over_tcp(gateway: SocketAddr, domain: &str) -> std::io::Result<[u8; ANSWER.len()]> {
    let mut stream = TcpStream::connect_timeout(&gateway, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(options("TCP", stream.local_addr()?, domain).as_bytes())?;
    let mut start = [0; ANSWER.len()];
    stream.read_exact(&mut start).map(|()| start)
}

/// RFC 3261 11.1.
fn options(transport: &str, from: SocketAddr, domain: &str) -> String {
    let id = format!("health-{}-{}", std::process::id(), from.port());
    format!(
        "OPTIONS sip:{domain} SIP/2.0\r\nVia: SIP/2.0/{transport} {from};branch=z9hG4bK{id}\r\nMax-Forwards: 70\r\n\
         From: <sip:health@{domain}>;tag={id}\r\nTo: <sip:{domain}>\r\nCall-ID: {id}\r\nCSeq: 1 OPTIONS\r\n\
         Content-Length: 0\r\n\r\n"
    )
}
