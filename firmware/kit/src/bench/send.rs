//! `talkgate bench send`: raw traffic through a DPDK port.

use std::{io::Write, time::Duration};

use anyhow::{Result, ensure};
use pipeline::bench::{Kind, Mix, Run, Totals, generate, generate_unchecked};
use serde_json::{Map, Value, json};
use wire::ethernet::Mac;

use super::aim::{self, Aim};

#[derive(clap::Args)]
pub struct Send {
    #[command(flatten)]
    aim: Aim,
    /// Any of voice, muted, floor, sip, junk, fragments and closed, with weights: junk=8,fragments,sip=2
    #[arg(long, value_name = "KINDS")]
    mix: Mix,
    /// Frames a second [default: as many as the port takes]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Pause while the listeners are owed this many voice packets, to find the highest rate without loss
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    window: Option<u32>,
    /// Count every frame that is as long as voice as voice, without reading it
    #[arg(long)]
    unchecked: bool,
    /// How long to send
    #[arg(long, value_name = "S", default_value = "10", value_parser = super::seconds)]
    seconds: Duration,
    /// The gateway's MAC address [default: ask by ARP or neighbour discovery]
    #[arg(long, value_name = "MAC", value_parser = aim::mac)]
    gateway_mac: Option<Mac>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// DPDK's arguments, which name the port: -- --no-pci --no-huge -m 128 --vdev net_af_packet0,iface=eth1
    #[arg(last = true, required = true, value_name = "EAL")]
    eal: Vec<String>,
}

impl Send {
    pub(super) fn run(self) -> Result<()> {
        let Self { aim, mix, rate, window, unchecked, seconds, gateway_mac, json, eal } = self;
        let run = Run { eal, vlan: aim.vlan, gateway_mac, mix, rate, window, duration: seconds };
        let generate = if unchecked { generate_unchecked } else { generate };
        let totals = generate(aim.target()?, &run, |Totals { elapsed, sent, heard, .. }: &Totals| {
            let (done, all) = (elapsed.as_secs(), seconds.as_secs_f64());
            // Losing the progress is no reason to stop.
            let _ = writeln!(std::io::stderr(), "{done} of {all} s: {sent} frames sent, {} received", heard.frames);
        })?;
        control::terminal::show(json, &report(&totals), |_| summary(&totals))?;
        let wrong = totals.heard.wrong_voice;
        ensure!(wrong == 0, "{wrong} voice packets came back damaged, or went to the wrong listener");
        Ok(())
    }
}

fn lost(totals: &Totals) -> u64 {
    totals.voice_expected.saturating_sub(totals.heard.voice)
}

fn report(totals: &Totals) -> Value {
    let (Totals { heard, .. }, seconds) = (totals, totals.elapsed.as_secs_f64());
    let datagrams: Map<_, _> =
        Kind::ALL.iter().zip(totals.datagrams).map(|(kind, count)| (kind.name().into(), count.into())).collect();
    let delay = |index: usize| totals.delays.map(|delays| delays[index].as_micros() as u64);
    json!({
        "seconds": seconds,
        "datagrams": datagrams,
        "tx_packets": totals.sent,
        "tx_failed": totals.refused,
        "tx_pps": totals.sent as f64 / seconds,
        "rx_packets": heard.frames,
        "rx_pps": heard.frames as f64 / seconds,
        "voice_heard": heard.voice,
        "voice_lost": lost(totals),
        "voice_wrong": heard.wrong_voice,
        "voice_disordered": heard.disordered_voice,
        "delay_p50_us": delay(0),
        "delay_p99_us": delay(1),
        "delay_max_us": delay(2),
        "floor_heard": heard.floor,
        "sip_heard": heard.sip,
    })
}

fn summary(totals: &Totals) -> String {
    let (Totals { sent, refused, heard, .. }, seconds) = (totals, totals.elapsed.as_secs_f64());
    let mut text = format!(
        "sent {sent} frames in {seconds:.1} s, {:.0} a second; the port refused {refused}\n\
         received {} frames, with {} floor messages and {} SIP messages\n",
        *sent as f64 / seconds,
        heard.frames,
        heard.floor,
        heard.sip
    );
    if totals.voice_expected > 0 {
        let (good, lost, wrong, disordered) = (heard.voice, lost(totals), heard.wrong_voice, heard.disordered_voice);
        text += &format!("voice: {good} heard, {lost} lost, {wrong} wrong, {disordered} repeated or out of order\n");
    }
    if let Some([median, high, longest]) = totals.delays {
        text += &format!("talker to listener: median {median:?}, 99% within {high:?}, longest {longest:?}\n");
    }
    text
}
