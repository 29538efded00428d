//! Ethernet II headers with at most one 802.1Q tag.

pub type Mac = [u8; 6];

pub const BROADCAST: Mac = [0xff; 6];
pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const IPV6: u16 = 0x86dd;
pub const UNTAGGED_HEADER: usize = 14;
pub const TAGGED_HEADER: usize = 18;

const TAG: u16 = 0x8100;

/// Whether an address names one station.
pub fn is_unicast(mac: Mac) -> bool {
    mac[0] & 1 == 0 && mac != [0; 6]
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: Mac,
    pub source: Mac,
    /// `None` also for a tag that carries only a priority.
    pub vlan: Option<u16>,
    pub ether_type: u16,
}

impl Header {
    /// Returns the header and where its payload starts.
    #[inline]
    pub fn parse(frame: &[u8]) -> Option<(Self, usize)> {
        let word = |at: usize| Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let (vlan, length) = match word(12)? {
            TAG => (Some(word(14)? & 0x0fff).filter(|&id| id != 0), TAGGED_HEADER),
            _ => (None, UNTAGGED_HEADER),
        };
        let (destination, source) = (*frame.first_chunk()?, *frame[6..].first_chunk()?);
        Some((Self { destination, source, vlan, ether_type: word(length - 2)? }, length))
    }

    pub fn size(&self) -> usize {
        if self.vlan.is_some() { TAGGED_HEADER } else { UNTAGGED_HEADER }
    }

    /// Fills the first [`size`](Self::size) bytes of `frame`, and returns the rest.
    pub fn write<'a>(&self, frame: &'a mut [u8]) -> &'a mut [u8] {
        let (header, rest) = frame.split_at_mut(self.size());
        header[..6].copy_from_slice(&self.destination);
        header[6..12].copy_from_slice(&self.source);
        if let Some(id) = self.vlan {
            header[12..14].copy_from_slice(&TAG.to_be_bytes());
            header[14..16].copy_from_slice(&id.to_be_bytes());
        }
        header[self.size() - 2..].copy_from_slice(&self.ether_type.to_be_bytes());
        rest
    }
}
