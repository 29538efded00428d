//! An Ethernet port and its pool of packet buffers.

use std::ffi::CStr;
use std::ptr::{NonNull, null};
use std::sync::Arc;

use dpdk_sys as sys;

use crate::burst::{Receiver, Transmitter};
use crate::eal::{Eal, Error, check, first_complaint};

/// The pool's size. Longer buffers mean fewer, but never too few for the cache.
const POOL_BYTES: u32 = 16 << 20;
const FEWEST_BUFFERS: u32 = 511;
const CACHE: u32 = 256;
const DESCRIPTORS: u16 = 1024;
const DATA_ROOM: u16 = 2048;

/// A started port. It is stopped when the last of its queues is dropped.
pub struct Port {
    pub(crate) id: u16,
    pub(crate) pool: NonNull<sys::rte_mempool>,
    driver: String,
    kernel_index: u32,
    mac: [u8; 6],
    finishes_checksums: bool,
    promiscuous: bool,
    _eal: Eal,
}

// SAFETY: the pool may be used from any thread, and each queue has one owner.
unsafe impl Send for Port {}
// SAFETY: shared references only read fields that never change.
unsafe impl Sync for Port {}

type Queues<const N: usize> = ([Receiver; N], [Transmitter; N]);

impl Port {
    /// Starts the first port with `N` queues each way. With `multicast` it takes every multicast frame.
    pub fn open<const N: usize>(eal: Eal, multicast: bool) -> Result<(Arc<Self>, Queues<N>), Error> {
        let mut port = Self::find(eal)?;
        port.start(N as u16)?;
        // SAFETY: the port is valid.
        port.promiscuous = multicast
            && unsafe {
                sys::rte_eth_allmulticast_enable(port.id) != 0 && sys::rte_eth_promiscuous_enable(port.id) == 0
            };
        let port = Arc::new(port);
        let receivers = std::array::from_fn(|queue| Receiver::new(port.clone(), queue as u16));
        let transmitters = std::array::from_fn(|queue| Transmitter::new(port.clone(), queue as u16));
        Ok((port, (receivers, transmitters)))
    }

    fn find(eal: Eal) -> Result<Self, Error> {
        // SAFETY: DPDK is running, and both calls accept any number.
        let id =
            Some(unsafe { sys::rte_eth_find_next(0) }).filter(|&id| unsafe { sys::rte_eth_dev_is_valid_port(id) } == 1);
        let id = id.ok_or_else(|| {
            let advice = "bind a NIC to vfio-pci, or name an interface with --vdev net_af_packet0,iface=NAME";
            Error(format!("DPDK found no network port: {}", first_complaint().unwrap_or(advice.into())))
        })?;
        let room = eal.packet_ring_frame.max(DATA_ROOM);
        let (buffers, size) =
            (FEWEST_BUFFERS.max(POOL_BYTES / u32::from(room) - 1), room.saturating_add(sys::SHIM_HEADROOM));
        // SAFETY: DPDK is running and the name is terminated.
        let pool = unsafe {
            sys::rte_pktmbuf_pool_create(c"frames".as_ptr(), buffers, CACHE, 0, size, sys::rte_socket_id() as _)
        };
        let pool = NonNull::new(pool)
            .ok_or_else(|| Error("DPDK has too little memory for its packet buffers: give it -m 64 or more".into()))?;
        let driver = String::new();
        Ok(Self {
            id,
            pool,
            driver,
            kernel_index: 0,
            mac: [0; 6],
            finishes_checksums: false,
            promiscuous: false,
            _eal: eal,
        })
    }

    fn start(&mut self, queues: u16) -> Result<(), Error> {
        let check = |code| check("DPDK cannot set up the port", code);
        let (id, mut info, mut mac) = (self.id, sys::rte_eth_dev_info::default(), sys::rte_ether_addr::default());
        let mut settings = sys::rte_eth_conf::default();
        let (mut receive, mut transmit) = (DESCRIPTORS, DESCRIPTORS);
        // SAFETY: the port is valid and stopped, the calls are in the order that DPDK documents, and every pointer
        // outlives its call. The pool outlives the queues. A port's driver name is a static string.
        unsafe {
            check(sys::rte_eth_dev_info_get(id, &mut info))?;
            settings.rxmode.offloads = info.rx_offload_capa & sys::SHIM_RX_UDP_CHECKSUM;
            settings.txmode.offloads = info.tx_offload_capa & sys::SHIM_TX_UDP_CHECKSUM;
            check(sys::rte_eth_dev_configure(id, queues, queues, &settings))?;
            check(sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut receive, &mut transmit))?;
            for queue in 0..queues {
                check(sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    receive,
                    sys::rte_socket_id(),
                    null(),
                    self.pool.as_ptr(),
                ))?;
                check(sys::rte_eth_tx_queue_setup(id, queue, transmit, sys::rte_socket_id(), null()))?;
            }
            check(sys::rte_eth_dev_start(id))?;
            check(sys::rte_eth_macaddr_get(id, &mut mac))?;
            self.driver = CStr::from_ptr(info.driver_name).to_string_lossy().into();
        }
        self.mac = mac.addr_bytes;
        self.kernel_index = info.if_index;
        self.finishes_checksums = settings.txmode.offloads != 0;
        Ok(())
    }

    /// All zero for some virtual ports.
    pub fn mac(&self) -> [u8; 6] {
        self.mac
    }

    /// Whether [`Transmitter::offload_checksum`] may be used.
    pub fn finishes_checksums(&self) -> bool {
        self.finishes_checksums
    }

    /// Whether frames come through the kernel, whose software leaves checksums for hardware that is not there.
    pub fn is_fed_by_kernel(&self) -> bool {
        matches!(self.driver.as_str(), "net_af_packet" | "net_af_xdp")
    }

    /// The index of the interface on which the kernel also receives every frame that this port does.
    pub fn shared_interface(&self) -> Option<u32> {
        (self.driver == "net_af_packet").then_some(self.kernel_index)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: the queues hold the port, so nothing polls it or holds a buffer any more.
        unsafe {
            if self.promiscuous {
                sys::rte_eth_promiscuous_disable(self.id);
            }
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
            sys::rte_mempool_free(self.pool.as_ptr());
        }
    }
}
