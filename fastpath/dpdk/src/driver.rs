//! What DPDK's drivers can be trusted with, from reading those that the image ships. A driver that is not named here
//! is asked for as little as possible.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Driver {
    /// It has rings of descriptors that hardware fills.
    pub(crate) is_nic: bool,
    /// Its "checksum good" is true. igb and ixgbe say so of checksums that they never looked at. With the offload,
    /// virtio's host leaves checksums unfinished, also in the TCP that goes on to the kernel.
    pub(crate) verifies_checksums: bool,
    /// Leaving checksums to it costs nothing. On ixgbe, i40e and ice that turns off the vector code for all frames,
    /// and on the other Intel drivers it takes context descriptors, which igc's clean-up trips over.
    pub(crate) finishes_checksums: bool,
    /// After one receive interrupt, how long the next may be held back. `None` if it has none.
    pub(crate) interrupt_spacing: Option<Duration>,
}

impl Driver {
    pub(crate) fn named(name: &str) -> Self {
        let is_virtual = ["af_packet", "af_xdp", "memif", "null", "pcap", "ring", "tap"]
            .iter()
            .any(|kind| name.strip_prefix("net_") == Some(kind));
        let spacing_ms = match name {
            // These two set their throttle to its maximum, igb only on the vector that a UIO device's queue has.
            "net_e1000_em" => Some(17),
            "net_e1000_igb" => Some(9),
            "net_igc" | "net_ixgbe" | "net_i40e" | "net_ice" | "net_virtio" | "net_tap" => Some(1),
            _ => None,
        };
        Self {
            is_nic: !is_virtual,
            verifies_checksums: matches!(name, "net_igc" | "net_tap"),
            finishes_checksums: matches!(name, "net_virtio" | "net_tap"),
            interrupt_spacing: spacing_ms.map(Duration::from_millis),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_intel_driver_is_given_checksums_to_finish_and_only_igc_is_believed() {
        for name in ["net_e1000_em", "net_e1000_igb", "net_igc", "net_ixgbe", "net_i40e", "net_ice"] {
            let driver = Driver::named(name);
            assert!(driver.is_nic && driver.interrupt_spacing.is_some() && !driver.finishes_checksums, "{name}");
            assert_eq!(driver.verifies_checksums, name == "net_igc", "{name}");
        }
    }

    #[test]
    fn an_unknown_driver_gets_no_offload_and_no_interrupts() {
        let plain =
            Driver { is_nic: true, verifies_checksums: false, finishes_checksums: false, interrupt_spacing: None };
        assert_eq!(Driver::named("mlx5_pci"), plain);
    }
}
