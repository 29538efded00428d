//! `talkgate bench pktgen`: the files that make Pktgen-DPDK and the kernel's pktgen send the kit's mixes.

use std::{
    fs,
    net::SocketAddr,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Error, Result};
use control::terminal;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use pipeline::bench::{Ends, Kind, Leg, Link, Mix, Target, Traffic};
use wire::ethernet::Mac;

use super::aim::{self, Aim};

/// Each mix's name, its kinds, and whether it needs calls.
const MIXES: [(&str, &str, bool); 4] = [
    ("voice", "voice", true),
    ("floor", "floor", true),
    ("sip", "sip", false),
    ("junk", "junk=4,fragments,closed=2", false),
];
/// A capture's timestamps, which only a player like tcpreplay heeds.
const INTERVAL: Duration = Duration::from_micros(100);

#[derive(clap::Args)]
pub struct Pktgen {
    #[command(flatten)]
    aim: Aim,
    /// The gateway's MAC address
    #[arg(long, value_name = "MAC", value_parser = aim::mac)]
    gateway_mac: Mac,
    /// The MAC address of the port that will send
    #[arg(long, value_name = "MAC", value_parser = aim::mac)]
    from_mac: Mac,
    /// Write only this mix, under the name `mix`: junk=8,fragments,sip=2
    #[arg(long, value_name = "KINDS")]
    mix: Option<Mix>,
    /// How many datagrams each capture holds
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    datagrams: u32,
    /// How long the generators are told to send
    #[arg(long, value_name = "S", default_value = "10", value_parser = super::seconds)]
    seconds: Duration,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Pktgen {
    pub(super) fn run(self) -> Result<()> {
        let target = self.aim.target()?;
        let link = Link { own_mac: self.from_mac, gateway_mac: self.gateway_mac, vlan: self.aim.vlan };
        let possible = MIXES.into_iter().filter(|&(_, _, needs_calls)| !needs_calls || !target.calls.is_empty());
        let mixes: Vec<(&str, Mix)> = match &self.mix {
            Some(mix) => vec![("mix", mix.clone())],
            None => possible
                .map(|(name, kinds, _)| Ok((name, kinds.parse().map_err(Error::msg)?)))
                .collect::<Result<_>>()?,
        };
        let mut files = Vec::new();
        for (name, mix) in &mixes {
            let mut traffic = Traffic::new(target.clone(), link, mix).map_err(Error::msg)?;
            let mut capture = PcapWriter::new(Vec::new())?;
            for time in (0..self.datagrams).map(|nth| INTERVAL * nth) {
                let mut packets = Vec::new();
                traffic.next(time, |frame| packets.push(PcapPacket::new(time, frame.len() as u32, frame.to_vec())));
                for packet in packets {
                    capture.write_packet(&packet?)?;
                }
            }
            files.push((format!("{name}.pcap"), capture.into_inner()));
        }
        let flows = mixes.iter().map(|(name, mix)| format!("{name}) flows=({}) ;;", flows(&target, mix)));
        let values = [
            ("@FLOWS@", flows.collect::<Vec<_>>().join("\n")),
            ("@MIXES@", mixes.iter().map(|&(name, _)| name).collect::<Vec<_>>().join("|")),
            ("@GATEWAY@", target.gateway.ip().to_string()),
            ("@FROM@", target.from.to_string()),
            // Pktgen-DPDK wants a prefix length after a source address.
            ("@BITS@", (if target.from.is_ipv4() { "32" } else { "128" }).into()),
            ("@FAMILY@", (if target.from.is_ipv4() { "ipv4" } else { "ipv6" }).into()),
            ("@GATEWAY_MAC@", mac_text(link.gateway_mac)),
            ("@FROM_MAC@", mac_text(link.own_mac)),
            ("@VLAN@", link.vlan.map(|vlan| vlan.to_string()).unwrap_or_default()),
            ("@SECONDS@", self.seconds.as_secs_f64().ceil().to_string()),
        ];
        for (name, template) in [
            ("pktgen-dpdk.pkt", include_str!("pktgen-dpdk.pkt")),
            ("kernel-pktgen.sh", include_str!("kernel-pktgen.sh.in")),
        ] {
            let text = values.iter().fold(template.to_owned(), |text, (mark, value)| text.replace(mark, value));
            files.push((name.into(), text.into()));
        }
        let mut written = String::new();
        for (name, content) in files {
            let path = self.out.join(name);
            write(&self.out, &path, &content).with_context(|| format!("cannot write {}", path.display()))?;
            written += &(terminal::printable(&path.to_string_lossy()) + "\n");
        }
        control::terminal::show(false, &written, String::clone)
    }
}

fn write(folder: &Path, path: &Path, content: &[u8]) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    fs::write(path, content)?;
    if content.starts_with(b"#!") { fs::set_permissions(path, fs::Permissions::from_mode(0o755)) } else { Ok(()) }
}

fn mac_text(mac: Mac) -> String {
    mac.map(|octet| format!("{octet:02x}")).join(":")
}

/// A mix as the kernel's pktgen can send it. For each kind: weight, payload size, sources, and the gateway's ports.
fn flows(target: &Target, mix: &Mix) -> String {
    let (first, last) = (target.stranger(0), target.stranger(u64::from(target.sources) - 1));
    let from_strangers = |low: u16, high: u16| format!("{} {} {} {low} {high}", first.ip(), last.ip(), first.port());
    // It has only ranges, which would cross from one leg's ports to another's, so the first call stands for all.
    let call = target.calls.iter().find(|call| !call.listeners.is_empty());
    let on = |ends: Option<Ends>| {
        let line = |from: SocketAddr, to: u16| format!("{0} {0} {1} {to} {to}", from.ip(), from.port());
        ends.map(|ends| line(ends.handset, ends.gateway.port())).unwrap_or_default()
    };
    let listener: Option<&Leg> = call.and_then(|call| call.listeners.first());
    let (sip, closed) = (target.gateway.port(), target.closed_ports());
    let flow = |&(kind, weight): &(Kind, usize)| {
        let (payload, path) = match kind {
            Kind::Voice => (74, on(call.map(|call| call.talker.audio))),
            Kind::Muted => (74, on(listener.map(|leg| leg.audio))),
            Kind::Floor => (16, on(listener.map(|leg| leg.floor))),
            Kind::Sip => (700, from_strangers(sip, sip)),
            Kind::Junk => (74, from_strangers(sip, sip)),
            Kind::Fragments => (1452, from_strangers(sip, sip)),
            Kind::Closed => (74, from_strangers(closed[0], closed[closed.len() - 1])),
        };
        format!("\"{weight} {payload} {path}\"")
    };
    mix.weights().iter().map(flow).collect::<Vec<_>>().join(" ")
}
