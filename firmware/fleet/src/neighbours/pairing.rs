//! Two commands swap their gateways' cards over TCP, and each works out a short code from both.
//!
//! The caller commits to its card before it sees the other, and each card holds a fresh random number. So someone in
//! the middle has one chance in a million of making the two codes agree. Once a side has shown its card it never
//! starts again, since that would give them another chance.

use std::{
    io::{BufReader, ErrorKind, Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use super::{Advertiser, Offer, search};
use crate::{
    format::{VERSION, base64},
    key::{random, short_hash},
    link_address,
    text::tame,
};

const LONGEST_LINE: usize = 4096;
const TIME_TO_ANSWER: Duration = Duration::from_secs(5);
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

/// What a gateway needs to list another as a peer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Card {
    pub domain: String,
    /// Where it takes TLS.
    pub address: SocketAddr,
    /// Of its certificate.
    pub fingerprint: String,
}

impl Card {
    pub fn new(domain: &str, address: SocketAddr, fingerprint: String) -> Self {
        Self { domain: domain.to_ascii_lowercase(), address, fingerprint }
    }
}

#[derive(Serialize, Deserialize)]
struct Opening {
    version: u32,
    from: String,
    to: String,
    #[serde(with = "base64")]
    commitment: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Shown {
    card: Card,
    #[serde(with = "base64")]
    nonce: [u8; 32],
}

/// The card is not to be believed until both operators have seen the same code.
pub struct Pairing {
    line: Line,
    card: Card,
    code: String,
}

impl Pairing {
    /// Waits for the same call at the gateway of `domain`. That is at the SIP address `there`, or else is searched for.
    pub fn begin(
        sip: SocketAddr,
        own: &Card,
        domain: &str,
        there: Option<SocketAddr>,
        patience: Duration,
    ) -> Result<Self> {
        let domain = domain.to_ascii_lowercase();
        ensure!(domain != own.domain, "{domain} is this gateway's own domain; such vehicles form a fleet instead");
        let shown = serde_json::to_vec(&Shown { card: own.clone(), nonce: random()? })?;
        let attempt = Attempt { sip, own: &own.domain, domain: &domain, there, shown, end: Instant::now() + patience };
        let pairing = if own.domain < domain { attempt.listen() } else { attempt.call() }?;
        let advice = "run the command on both sides at once, with --address if they are on different networks";
        let pairing = pairing.with_context(|| format!("{domain} has not answered; {advice}"))?;
        ensure!(pairing.card.domain == domain, "{} answered in place of {domain}", tame(&pairing.card.domain));
        Ok(pairing)
    }

    fn new(line: Line, [callers, listeners]: [&[u8]; 2], theirs: &[u8]) -> Result<Self> {
        let Shown { card, .. } =
            serde_json::from_slice(theirs).ok().context("the other side's answer cannot be read")?;
        let number = short_hash([callers, b"\n", listeners]) % 1_000_000;
        Ok(Self { line, card, code: format!("{:03} {:03}", number / 1000, number % 1000) })
    }

    pub fn code(&self) -> &str {
        &self.code
    }

    /// Gives this operator's verdict on the codes, and waits for the other's.
    pub fn conclude(mut self, codes_agree: bool, patience: Duration) -> Result<Card> {
        let told = self.line.write(if codes_agree { b"yes" } else { b"no" });
        ensure!(codes_agree, "the code was not confirmed, so nothing is changed");
        let verdict = told.and_then(|()| self.line.read(patience));
        let domain = &self.card.domain;
        ensure!(verdict.is_ok_and(|it| it == b"yes"), "{domain} did not confirm the code, so nothing is changed");
        Ok(self.card)
    }
}

struct Attempt<'a> {
    sip: SocketAddr,
    own: &'a str,
    domain: &'a str,
    there: Option<SocketAddr>,
    shown: Vec<u8>,
    end: Instant,
}

impl Attempt<'_> {
    fn listen(&self) -> Result<Option<Pairing>> {
        let address = link_address(self.sip);
        let listener = TcpListener::bind(address).with_context(|| format!("cannot listen on TCP at {address}"))?;
        listener.set_nonblocking(true)?;
        let mut advertiser = Advertiser::default();
        advertiser.advertise(self.sip, self.own, Some(Offer::default()))?;
        while Instant::now() < self.end {
            let mut line = match listener.accept() {
                Ok((stream, from)) if self.there.is_none_or(|it| it.ip() == from.ip()) => Line(BufReader::new(stream)),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                _ => {
                    thread::sleep(BETWEEN_TRIES);
                    continue;
                }
            };
            let opening = line.read(TIME_TO_ANSWER).ok().and_then(|it| serde_json::from_slice::<Opening>(&it).ok());
            let Some(opening) = opening.filter(|it| it.from == self.domain && it.to == self.own) else { continue };
            ensure!(opening.version <= VERSION, "{} has a newer release of Talkgate, so upgrade this one", self.domain);
            line.write(&self.shown)?;
            let theirs = line.read(TIME_TO_ANSWER)?;
            if digest(&SHA256, &theirs).as_ref() != opening.commitment {
                bail!("the other side changed its answer, so someone may be tampering with the network");
            }
            return Pairing::new(line, [&theirs, &self.shown], &theirs).map(Some);
        }
        Ok(None)
    }

    fn call(&self) -> Result<Option<Pairing>> {
        let commitment = digest(&SHA256, &self.shown).as_ref().to_vec();
        let opening = Opening { version: VERSION, from: self.own.to_owned(), to: self.domain.to_owned(), commitment };
        let opening = serde_json::to_vec(&opening)?;
        while Instant::now() < self.end {
            // Of a neighbour's vehicles, only the one whose operator has given the command will answer.
            for address in self.candidates()?.into_iter().take_while(|_| Instant::now() < self.end) {
                let Ok(mut line) = self.connect(link_address(address)) else { continue };
                let Ok(theirs) = line.write(&opening).and_then(|()| line.read(TIME_TO_ANSWER)) else { continue };
                line.write(&self.shown)?;
                return Pairing::new(line, [&self.shown, &theirs], &theirs).map(Some);
            }
            thread::sleep(BETWEEN_TRIES);
        }
        Ok(None)
    }

    fn candidates(&self) -> Result<Vec<SocketAddr>> {
        let None = self.there else { return Ok(Vec::from_iter(self.there)) };
        let found = search(self.sip.ip())?.into_iter().filter(|it| it.domain.eq_ignore_ascii_case(self.domain));
        Ok(found.map(|it| it.address).collect())
    }

    fn connect(&self, address: SocketAddr) -> Result<Line> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.bind(&SocketAddr::new(self.sip.ip(), 0).into())?;
        socket.connect_timeout(&address.into(), TIME_TO_ANSWER)?;
        Ok(Line(BufReader::new(socket.into())))
    }
}

struct Line(BufReader<TcpStream>);

impl Line {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.get_mut().write_all(&[bytes, b"\n"].concat()).context("the other side has gone")
    }

    fn read(&mut self, patience: Duration) -> Result<Vec<u8>> {
        // The time is for the whole line, or a caller that sends slowly could hold the command for hours.
        let (end, mut bytes, mut byte) = (Instant::now() + patience, Vec::new(), [0]);
        while bytes.len() < LONGEST_LINE
            && self.0.get_ref().set_read_timeout(Some(end.saturating_duration_since(Instant::now()))).is_ok()
            && self.0.read_exact(&mut byte).is_ok()
        {
            match byte {
                [b'\n'] => return Ok(bytes),
                [other] => bytes.push(other),
            }
        }
        bail!("the other side has stopped answering")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_secs(20);

    fn sip(port: u16) -> SocketAddr {
        let [_, high, middle, low] = std::process::id().to_be_bytes();
        SocketAddr::from(([127, high | 0x80, middle, low], port))
    }

    fn card(domain: &str) -> Card {
        Card::new(domain, sip(5061), format!("of {domain}"))
    }

    fn begin(own: &'static str, at: u16, domain: &'static str, there: u16) -> thread::JoinHandle<Result<Pairing>> {
        thread::spawn(move || Pairing::begin(sip(at), &card(own), domain, Some(sip(there)), PATIENCE))
    }

    fn both(sides: [thread::JoinHandle<Result<Pairing>>; 2]) -> [Pairing; 2] {
        sides.map(|it| it.join().unwrap().unwrap())
    }

    #[test]
    fn both_sides_see_one_code_and_a_no_on_either_ends_it() {
        let [city, town] = both([begin("city", 7000, "Town", 7020), begin("town", 7020, "city", 7000)]);
        assert_eq!(city.code(), town.code());
        assert!(city.conclude(false, PATIENCE).is_err());
        assert!(town.conclude(true, PATIENCE).unwrap_err().to_string().contains("city did not confirm"));
    }

    #[test]
    fn two_separate_pairings_of_the_same_cards_show_different_codes() {
        let codes = [7100, 7200, 7300].map(|port| {
            let [city, _] = both([begin("city", port, "town", port + 20), begin("town", port + 20, "city", port)]);
            city.code
        });
        assert!(codes[0] != codes[1] || codes[1] != codes[2]);
    }

    #[test]
    fn a_line_that_comes_slowly_is_given_up() {
        let listener = TcpListener::bind(sip(0)).unwrap();
        let mut sender = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut line = Line(BufReader::new(listener.accept().unwrap().0));
        thread::spawn(move || {
            for byte in b"a line that takes its time\n" {
                let _ = sender.write_all(&[*byte]);
                thread::sleep(Duration::from_millis(100));
            }
        });
        assert!(line.read(Duration::from_millis(300)).is_err());
    }

    #[test]
    fn a_stray_caller_is_passed_over_and_one_that_changes_its_card_ends_the_attempt() {
        let (listener, end) = (begin("city", 7400, "town", 7420), Instant::now() + PATIENCE);
        let caller = Attempt { sip: sip(7420), own: "town", domain: "city", there: None, shown: Vec::new(), end };
        let open = |from: &str| {
            let tries = std::iter::repeat_with(|| caller.connect(link_address(sip(7400))).ok());
            let mut line = tries.take_while(|_| Instant::now() < end).flatten().next().unwrap();
            let opening = Opening { version: VERSION, from: from.into(), to: "city".into(), commitment: vec![0; 32] };
            line.write(&serde_json::to_vec(&opening).unwrap()).unwrap();
            line
        };
        assert!(open("village").read(PATIENCE).is_err());
        let mut line = open("town");
        line.read(PATIENCE).unwrap();
        line.write(&serde_json::to_vec(&Shown { card: card("town"), nonce: [0; 32] }).unwrap()).unwrap();
        assert!(listener.join().unwrap().err().unwrap().to_string().contains("tampering"));
    }
}
