//! An Ethernet port and its pool of packet buffers.

use std::ffi::CStr;
use std::ptr::{NonNull, null};
use std::sync::Arc;

use dpdk_sys as sys;

use crate::burst::{Receiver, Transmitter};
use crate::eal::{Eal, Error, check, first_complaint};

/// The pool's size for one or two cores. Longer buffers mean fewer, but never too few for the cache.
const POOL_BYTES: u32 = 16 << 20;
const FEWEST_BUFFERS: u32 = 511;
const CACHE: u32 = 256;
const DESCRIPTORS: u16 = 1024;
const DATA_ROOM: u16 = 2048;

/// A started port. It is stopped when the last of its queues is dropped.
pub struct Port {
    pub(crate) id: u16,
    pub(crate) pool: NonNull<sys::rte_mempool>,
    pool_size: u32,
    driver: String,
    kernel_index: u32,
    mac: [u8; 6],
    finishes_checksums: bool,
    promiscuous: bool,
    eal: Eal,
}

// SAFETY: the pool may be used from any thread, and each queue has one owner.
unsafe impl Send for Port {}
// SAFETY: shared references only read fields that never change.
unsafe impl Sync for Port {}

type Queues<const N: usize> = ([Receiver; N], [Transmitter; N]);
type Pair = (Receiver, Transmitter);

impl Port {
    /// Starts the first port with `N` queues each way. With `multicast` it takes every multicast frame.
    pub fn open<const N: usize>(eal: Eal, multicast: bool) -> Result<(Arc<Self>, Queues<N>), Error> {
        let port = Self::ready(eal, N as u16, multicast)?;
        let receivers = std::array::from_fn(|queue| Receiver::new(port.clone(), queue as u16));
        let transmitters = std::array::from_fn(|queue| Transmitter::new(port.clone(), queue as u16));
        Ok((port, (receivers, transmitters)))
    }

    /// Starts the first port with a pair of queues for each of the EAL's cores.
    pub fn open_for_cores(eal: Eal, multicast: bool) -> Result<(Arc<Self>, Vec<Pair>), Error> {
        let cores = eal.cores;
        let port = Self::ready(eal, cores, multicast)?;
        let pair = |queue| (Receiver::new(port.clone(), queue), Transmitter::new(port.clone(), queue));
        let pairs = (0..cores).map(pair).collect();
        Ok((port, pairs))
    }

    fn ready(eal: Eal, queues: u16, multicast: bool) -> Result<Arc<Self>, Error> {
        let mut port = Self::find(eal)?;
        port.start(queues)?;
        // SAFETY: the port is valid.
        port.promiscuous = multicast
            && unsafe {
                sys::rte_eth_allmulticast_enable(port.id) != 0 && sys::rte_eth_promiscuous_enable(port.id) == 0
            };
        Ok(Arc::new(port))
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
        let cores = u32::from(eal.cores);
        let buffers = (cores * FEWEST_BUFFERS).max(cores.div_ceil(2) * POOL_BYTES / u32::from(room) - 1);
        let size = room.saturating_add(sys::SHIM_HEADROOM);
        // SAFETY: DPDK is running and the name is terminated.
        let pool = unsafe {
            sys::rte_pktmbuf_pool_create(c"frames".as_ptr(), buffers, CACHE, 0, size, sys::rte_socket_id() as _)
        };
        let pool = NonNull::new(pool).ok_or_else(|| {
            let megabytes = 64 * cores.div_ceil(2);
            Error(format!("DPDK has too little memory for its packet buffers: give it -m {megabytes} or more"))
        })?;
        let driver = String::new();
        Ok(Self {
            id,
            pool,
            pool_size: buffers,
            driver,
            kernel_index: 0,
            mac: [0; 6],
            finishes_checksums: false,
            promiscuous: false,
            eal,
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
            self.driver = CStr::from_ptr(info.driver_name).to_string_lossy().into();
            if self.eal.cores > 1 {
                self.check_queues(info.max_rx_queues.min(info.max_tx_queues))?;
                // Only the first fragment of a datagram has its ports, so a hash of those would part it from the rest.
                settings.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & sys::SHIM_RSS_ADDRESSES;
                if settings.rx_adv_conf.rss_conf.rss_hf != 0 {
                    settings.rxmode.mq_mode = sys::SHIM_RX_BY_RSS;
                }
            }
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
        }
        self.mac = mac.addr_bytes;
        self.kernel_index = info.if_index;
        self.finishes_checksums = settings.txmode.offloads != 0;
        Ok(())
    }

    /// The kernel spreads frames over all of an `af_packet` port's queues, whether or not anyone reads them.
    fn check_queues(&self, offered: u16) -> Result<(), Error> {
        let (cores, driver) = (self.eal.cores, self.driver.as_str());
        // It claims two for every NIC, and what goes into a queue that the NIC lacks is lost without a trace.
        let offered = if driver == "net_e1000_em" { 1 } else { offered };
        let advice = match driver {
            "net_af_packet" if offered != cores => format!("give its --vdev qpairs={cores}"),
            _ if offered < cores => format!("set cores to {offered}"),
            _ => return Ok(()),
        };
        let queues = if offered == 1 { "queue" } else { "queues" };
        Err(Error(format!("cores is {cores}, but the {driver} port has {offered} {queues} each way: {advice}")))
    }

    /// All zero for some virtual ports.
    pub fn mac(&self) -> [u8; 6] {
        self.mac
    }

    /// Whether [`Transmitter::offload_checksum`] may be used.
    pub fn finishes_checksums(&self) -> bool {
        self.finishes_checksums
    }

    /// How many buffers are out of the pool, and how many it has. Those in a core's cache are in the pool.
    pub fn buffers(&self) -> (usize, usize) {
        // SAFETY: the pool is alive, and any thread may count it.
        let free = unsafe { sys::rte_mempool_avail_count(self.pool.as_ptr()) };
        (self.pool_size.saturating_sub(free) as usize, self.pool_size as usize)
    }

    /// `None` if the port cannot tell. Some NICs take milliseconds to answer, so this is not for a polling thread.
    pub fn link_is_up(&self) -> Option<bool> {
        if self.is_fed_by_kernel() && self.kernel_index != 0 {
            // These ports call their link up for as long as they are started.
            return Some(crate::kernel::is_running(self.kernel_index));
        }
        // SAFETY: the port is valid.
        let answer = unsafe { sys::shim_link_is_up(self.id) };
        (answer >= 0).then_some(answer == 1)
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
