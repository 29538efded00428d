//! The private addresses that stand for the other vehicles of a fleet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Reserved (RFC 1112 4), so no host has it.
const FIRST_V4: u32 = Ipv4Addr::new(240, 0, 0, 1).to_bits();
/// Discard-only (RFC 6666).
const FIRST_V6: u128 = Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1).to_bits();

/// This gateway's own number for a vehicle that is in reach. It is below [`Slot::COUNT`].
///
/// What is sent to a slot's address goes into the link to that vehicle, and what comes out of the link arrives from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u8);

impl Slot {
    pub const COUNT: usize = 32;
    /// Where a vehicle's SIP seems to be, whatever its real port.
    pub const SIP_PORT: u16 = 5060;

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT as u8).map(Self)
    }

    /// It has the IP version of `own`.
    pub fn address(self, own: IpAddr) -> IpAddr {
        match own {
            IpAddr::V4(_) => Ipv4Addr::from_bits(FIRST_V4 + u32::from(self.0)).into(),
            IpAddr::V6(_) => Ipv6Addr::from_bits(FIRST_V6 + u128::from(self.0)).into(),
        }
    }

    #[inline]
    pub fn at(address: IpAddr) -> Option<Self> {
        let offset = match address {
            IpAddr::V4(address) => address.to_bits().wrapping_sub(FIRST_V4).into(),
            IpAddr::V6(address) => address.to_bits().wrapping_sub(FIRST_V6),
        };
        (offset < Self::COUNT as u128).then_some(Self(offset as u8))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_slot_has_an_address_of_its_own_and_the_neighbouring_addresses_are_no_slots() {
        for own in ["192.0.2.1", "2001:db8::1"].map(|text| text.parse::<IpAddr>().unwrap()) {
            assert!(Slot::all().all(|slot| Slot::at(slot.address(own)) == Some(slot)));
            assert_eq!(Slot(0).address(own).is_ipv4(), own.is_ipv4());
        }
        for other in ["240.0.0.0", "240.0.0.33", "192.0.2.1", "100::", "100::21", "::"] {
            assert_eq!(Slot::at(other.parse().unwrap()), None, "{other}");
        }
    }
}
