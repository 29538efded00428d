//! The options that say where raw traffic goes, which the generator and the capture writer share.

use std::{
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use pipeline::bench::{Call, Ends, Leg, Target};
use wire::{amr::Packing, ethernet::Mac};

use super::legs::{self, HeldCalls};

#[derive(clap::Args)]
pub(super) struct Aim {
    /// The gateway's address, or its address and SIP port
    #[arg(long, value_name = "ADDRESS", value_parser = gateway)]
    gateway: SocketAddr,
    /// An unused address on the gateway's link, which SIP and junk come from
    #[arg(long, value_name = "ADDRESS")]
    from: IpAddr,
    /// Spread SIP and junk over this many addresses, counting up from --from
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    sources: u16,
    /// The calls that voice and floor messages belong to, as `talkgate bench hold` prints them
    #[arg(long, value_name = "FILE")]
    calls: Option<PathBuf>,
    /// The gateway's SIP domain [default: that of the calls, or else the gateway's address]
    #[arg(long)]
    domain: Option<String>,
    /// Tag the frames with this VLAN
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u16).range(1..=4094))]
    pub(super) vlan: Option<u16>,
}

impl Aim {
    pub(super) fn target(&self) -> Result<Target> {
        let (domain, calls) = self.calls.as_deref().map(read_calls).transpose()?.unzip();
        let address = match self.gateway.ip() {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("[{address}]"),
        };
        let domain = self.domain.clone().or(domain).unwrap_or(address);
        Ok(Target {
            gateway: self.gateway,
            domain,
            calls: calls.unwrap_or_default(),
            from: self.from,
            sources: self.sources,
        })
    }
}

/// The domain and the calls.
pub(super) fn read_calls(path: &Path) -> Result<(String, Vec<Call>)> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    // A Windows shell saves the output with a byte-order mark, often as UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let held: HeldCalls = serde_json::from_str(&text)
        .with_context(|| format!("{} is not what `talkgate bench hold` prints", path.display()))?;
    Ok((held.domain.clone(), raw_calls(&held)))
}

pub(super) fn raw_calls(held: &HeldCalls) -> Vec<Call> {
    let ends = |legs::Ends { handset, gateway }| Ends { handset, gateway };
    let leg = |leg: &legs::Leg| Leg {
        audio: ends(leg.audio),
        floor: ends(leg.floor),
        payload_type: leg.payload_type,
        packing: if leg.octet_aligned { Packing::OctetAligned } else { Packing::BandwidthEfficient },
        audio_ssrc: leg.audio_ssrc,
        floor_ssrc: leg.floor_ssrc,
    };
    let calls = held
        .calls
        .iter()
        .map(|call| Call { talker: leg(&call.talker), listeners: call.listeners.iter().map(leg).collect() });
    calls.collect()
}

fn gateway(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.parse().or_else(|_| text.parse().map(|address| SocketAddr::new(address, 5060)));
    address.map_err(|_| "write it like 192.0.2.1, 192.0.2.1:5060 or [2001:db8::1]:5060")
}

pub(super) fn mac(text: &str) -> Result<Mac, &'static str> {
    let octets: Option<Vec<u8>> = text.split(':').map(|octet| u8::from_str_radix(octet, 16).ok()).collect();
    let mac = octets.and_then(|octets| octets.try_into().ok()).filter(|&mac| wire::ethernet::is_unicast(mac));
    mac.ok_or("write one station's address, like 02:00:5e:10:00:01")
}
