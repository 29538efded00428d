//! Answers DNS for the gateway's own names, so that they resolve with no backhaul. It asks no other server.

mod answer;

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

pub use answer::{Answer, answer};
use simple_dns::{CLASS, Name, Packet, Question, ResourceRecord, TYPE, rdata::RData};
use tokio::net::UdpSocket;

use crate::{
    Shared,
    allowance::{Allowance, Rate},
};

const LONGEST_QUERY: usize = 1232;
/// Of one address, which may be a router's. The rest are dropped, since their source may be forged.
const RATE: Rate = Rate { at_once: 2000, each_second: 100 };
const MOST_ADDRESSES: usize = 4096;

pub(crate) fn listen(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind(address)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket)
}

pub(crate) async fn serve(socket: UdpSocket, shared: Shared) {
    let (mut query, mut allowances, counters) = ([0; LONGEST_QUERY], Allowances::default(), &shared.0.counters);
    loop {
        // An error is about one datagram, and the next may be sound.
        let Ok((length, from)) = socket.recv_from(&mut query).await else { continue };
        let site = shared.site();
        let is_allowed = allowances.take(from.ip(), Instant::now());
        match is_allowed.then(|| answer(&query[..length], &site.web.names, site.web.addresses())).flatten() {
            Some(Answer { bytes, is_refusal }) if socket.send_to(&bytes, from).await.is_ok() => {
                if is_refusal { &counters.dns_refused } else { &counters.dns_answered }.add();
            }
            _ => counters.dns_dropped.add(),
        }
    }
}

#[derive(Default)]
struct Allowances(HashMap<IpAddr, Allowance>);

impl Allowances {
    fn take(&mut self, from: IpAddr, now: Instant) -> bool {
        if self.0.len() >= MOST_ADDRESSES {
            self.0.retain(|_, allowance| !allowance.is_whole(now));
            // Forged sources must not shut real ones out.
            if self.0.len() >= MOST_ADDRESSES / 2 {
                self.0.clear();
            }
        }
        self.0.entry(from).or_default().take(RATE, now)
    }
}

/// Asks `server` for the addresses of `name`, of the server's own family. It blocks.
pub fn look_up(server: SocketAddr, name: &str, by: Instant) -> io::Result<Vec<IpAddr>> {
    let kind = if server.is_ipv4() { TYPE::A } else { TYPE::AAAA };
    let mut query = Packet::new_query(0);
    query.questions.push(Question::new(Name::new_unchecked(name), kind.into(), CLASS::IN.into(), false));
    let socket = std::net::UdpSocket::bind((server.ip(), 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(by.saturating_duration_since(Instant::now()).max(Duration::from_millis(100))))?;
    socket.send(&query.build_bytes_vec().map_err(io::Error::other)?)?;
    let mut reply = [0; LONGEST_QUERY];
    let length = socket.recv(&mut reply)?;
    let address = |record: &ResourceRecord<'_>| match &record.rdata {
        RData::A(it) => Some(IpAddr::V4(it.address.into())),
        RData::AAAA(it) => Some(IpAddr::V6(it.address.into())),
        _ => None,
    };
    Ok(Packet::parse(&reply[..length]).map_err(io::Error::other)?.answers.iter().filter_map(address).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_address_runs_out_and_forged_sources_neither_fill_the_table_nor_shut_others_out() {
        let (mut allowances, now, flooder) = (Allowances::default(), Instant::now(), IpAddr::from([192, 0, 2, 1]));
        assert_eq!((0..5000).filter(|_| allowances.take(flooder, now)).count(), 2000);
        assert!((0..20_000u32).all(|number| allowances.take(number.to_be_bytes().into(), now)));
        assert!(allowances.0.len() <= MOST_ADDRESSES);
    }
}
