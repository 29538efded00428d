//! An Ethernet port and its pool of packet buffers.

use std::ffi::CStr;
use std::os::fd::OwnedFd;
use std::ptr::{NonNull, null};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dpdk_sys as sys;

use crate::burst::{Receiver, Transmitter};
use crate::driver::Driver;
use crate::eal::{Eal, Error, check, first_complaint};
use crate::kernel::sockets;

/// The pool's size for one core of a NIC, or two of a virtual port. Longer buffers mean fewer, but never too few for
/// the cache.
const POOL_BYTES: u32 = 16 << 20;
const FEWEST_BUFFERS: u32 = 511;
const CACHE: u32 = 256;
const DESCRIPTORS: u16 = 1024;
/// The shortest frames fill this many in 1.1 ms at 2.5 Gbit/s, which is longer than the thread sleeps between polls.
const NIC_RECEIVE_DESCRIPTORS: u16 = 4096;
const DATA_ROOM: u16 = 2048;
const ETHERNET_MTU: u16 = 1500;
const SETTING_UP: &str = "DPDK cannot set up the port";

/// A started port. It is stopped when the last of its queues is dropped.
pub struct Port {
    pub(crate) id: u16,
    pub(crate) pool: NonNull<sys::rte_mempool>,
    pool_size: u32,
    driver: String,
    kernel_index: u32,
    mac: [u8; 6],
    finishes_checksums: bool,
    pub(crate) verifies_checksums: bool,
    /// `None` if receive interrupts are off.
    pub(crate) interrupt_spacing: Option<Duration>,
    /// For each queue of a port that the kernel feeds.
    pub(crate) sockets: Vec<OwnedFd>,
    /// The kernel forgets a packet socket's drops when they are read.
    packet_socket_drops: AtomicU64,
    promiscuous: AtomicBool,
    eal: Eal,
}

/// Frames that a port has lost since it started, without its queues' users seeing it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    /// There was no room for them in a receive ring.
    pub overflowed: u64,
    /// They came in damaged.
    pub damaged: u64,
    /// The port took them, and then did not send them.
    pub unsent: u64,
}

// SAFETY: the pool may be used from any thread, and each queue has one owner.
unsafe impl Send for Port {}
// SAFETY: shared references only read fields that never change, or that are atomic.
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
        let (mut port, info) = Self::find(eal)?;
        port.start(queues, &info)?;
        port.sockets = match port.driver.as_str() {
            "net_af_packet" => sockets::packet_sockets_on(port.kernel_index, queues.into()),
            "net_af_xdp" => sockets::xdp_sockets(queues.into()),
            _ => Ok(Vec::new()),
        }
        .map_err(|cause| Error(format!("cannot find the sockets of the {} port: {cause}", port.driver)))?;
        if multicast {
            port.receive_multicast();
        }
        Ok(Arc::new(port))
    }

    /// Takes every multicast frame from now on, and returns whether the port can. Call it from one thread at a time.
    pub fn receive_multicast(&self) -> bool {
        // SAFETY: the port is valid.
        if self.promiscuous.load(Relaxed) || unsafe { sys::rte_eth_allmulticast_enable(self.id) } == 0 {
            return true;
        }
        // SAFETY: the same.
        self.promiscuous.store(unsafe { sys::rte_eth_promiscuous_enable(self.id) } == 0, Relaxed);
        self.promiscuous.load(Relaxed)
    }

    fn find(eal: Eal) -> Result<(Self, sys::rte_eth_dev_info), Error> {
        // SAFETY: DPDK is running, and both calls accept any number.
        let id =
            Some(unsafe { sys::rte_eth_find_next(0) }).filter(|&id| unsafe { sys::rte_eth_dev_is_valid_port(id) } == 1);
        let id = id.ok_or_else(|| {
            let advice = "bind a NIC to vfio-pci, or name an interface with --vdev net_af_packet0,iface=NAME";
            Error(format!("DPDK found no network port: {}", first_complaint().unwrap_or(advice.into())))
        })?;
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: the port is valid, and its driver's name is a static string.
        let driver: String = unsafe {
            check(SETTING_UP, sys::rte_eth_dev_info_get(id, &mut info))?;
            CStr::from_ptr(info.driver_name).to_string_lossy().into()
        };
        let room = eal.packet_ring_frame.max(DATA_ROOM);
        let cores = u32::from(eal.cores);
        let shares = if Driver::named(&driver).is_nic { cores } else { cores.div_ceil(2) };
        let buffers = (cores * FEWEST_BUFFERS).max(shares * POOL_BYTES / u32::from(room) - 1);
        let size = room.saturating_add(sys::SHIM_HEADROOM);
        // SAFETY: DPDK is running and the name is terminated.
        let pool = unsafe {
            sys::rte_pktmbuf_pool_create(c"frames".as_ptr(), buffers, CACHE, 0, size, sys::rte_socket_id() as _)
        };
        let pool = NonNull::new(pool).ok_or_else(|| {
            let megabytes = 64 * shares;
            Error(format!("DPDK has too little memory for its packet buffers: give it -m {megabytes} or more"))
        })?;
        let port = Self {
            id,
            pool,
            pool_size: buffers,
            driver,
            kernel_index: info.if_index,
            mac: [0; 6],
            finishes_checksums: false,
            verifies_checksums: false,
            interrupt_spacing: None,
            sockets: Vec::new(),
            packet_socket_drops: AtomicU64::new(0),
            promiscuous: AtomicBool::new(false),
            eal,
        };
        Ok((port, info))
    }

    fn start(&mut self, queues: u16, info: &sys::rte_eth_dev_info) -> Result<(), Error> {
        let driver = Driver::named(&self.driver);
        let mut settings = sys::rte_eth_conf::default();
        if self.eal.cores > 1 {
            self.check_queues(info.max_rx_queues.min(info.max_tx_queues))?;
            // Only the first fragment of a datagram has its ports, so a hash of those would part it from the rest.
            settings.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & sys::SHIM_RSS_ADDRESSES;
            if settings.rx_adv_conf.rss_conf.rss_hf != 0 {
                settings.rxmode.mq_mode = sys::SHIM_RX_BY_RSS;
            }
        }
        // A virtual machine's host may allow less than the default, which DPDK would then refuse.
        settings.rxmode.mtu = info.max_mtu.min(ETHERNET_MTU).into();
        self.verifies_checksums = driver.verifies_checksums && info.rx_offload_capa & sys::SHIM_RX_UDP_CHECKSUM != 0;
        self.finishes_checksums = driver.finishes_checksums && info.tx_offload_capa & sys::SHIM_TX_UDP_CHECKSUM != 0;
        settings.rxmode.offloads = if self.verifies_checksums { sys::SHIM_RX_UDP_CHECKSUM } else { 0 };
        settings.txmode.offloads = if self.finishes_checksums { sys::SHIM_TX_UDP_CHECKSUM } else { 0 };

        // Only trying tells whether a device has interrupts: virtio under UIO refuses to start with them.
        settings.intr_conf.set_rxq(1);
        self.interrupt_spacing = driver.interrupt_spacing.filter(|_| self.start_with(queues, &settings, info).is_ok());
        if self.interrupt_spacing.is_none() {
            settings.intr_conf.set_rxq(0);
            self.start_with(queues, &settings, info)?;
        }
        let mut mac = sys::rte_ether_addr::default();
        // SAFETY: the port is valid, and the address outlives the call.
        check(SETTING_UP, unsafe { sys::rte_eth_macaddr_get(self.id, &mut mac) })?;
        self.mac = mac.addr_bytes;
        Ok(())
    }

    fn start_with(&self, queues: u16, settings: &sys::rte_eth_conf, info: &sys::rte_eth_dev_info) -> Result<(), Error> {
        let (id, pool, check) = (self.id, self.pool.as_ptr(), |code| check(SETTING_UP, code));
        let mut receive = if Driver::named(&self.driver).is_nic { NIC_RECEIVE_DESCRIPTORS } else { DESCRIPTORS };
        let mut transmit = DESCRIPTORS;
        // Otherwise a queue whose ring is full fills the NIC's one buffer, and every other queue loses its frames too.
        let dropping = sys::rte_eth_rxconf { rx_drop_en: 1, ..info.default_rxconf };
        // SAFETY: the port is valid and stopped, the calls are in the order that DPDK documents, and every pointer
        // outlives its call. The pool outlives the queues.
        unsafe {
            check(sys::rte_eth_dev_configure(id, queues, queues, settings))?;
            check(sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut receive, &mut transmit))?;
            for queue in 0..queues {
                check(sys::rte_eth_rx_queue_setup(id, queue, receive, sys::rte_socket_id(), &dropping, pool))?;
                check(sys::rte_eth_tx_queue_setup(id, queue, transmit, sys::rte_socket_id(), null()))?;
            }
            check(sys::rte_eth_dev_start(id))
        }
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

    /// DPDK's name for the port's driver, such as `net_igc`.
    pub fn driver(&self) -> &str {
        &self.driver
    }

    /// The longest IP packet that the port can send now.
    pub fn mtu(&self) -> Option<u16> {
        if self.is_fed_by_kernel() {
            return crate::kernel::interface_mtu(self.kernel_index);
        }
        let mut mtu = 0;
        // SAFETY: the port is valid, and the number outlives the call.
        (unsafe { sys::rte_eth_dev_get_mtu(self.id, &mut mtu) } == 0).then_some(mtu)
    }

    /// A NIC's counters are short and clear when read, so call this every few seconds, from one thread at a time.
    pub fn losses(&self) -> Losses {
        let mut counts = sys::rte_eth_stats::default();
        // SAFETY: the port is valid, and the counts outlive the call. They stay zero if it fails.
        unsafe { sys::rte_eth_stats_get(self.id, &mut counts) };
        let (overflowed, unsent) = match self.driver.as_str() {
            "net_af_packet" => {
                let new = self.sockets.iter().map(sockets::take_packet_drops).sum();
                // Later releases of DPDK take the kernel's count for `imissed`, so each drop is in one of the two.
                (self.packet_socket_drops.fetch_add(new, Relaxed) + new + counts.imissed, counts.oerrors)
            }
            // The errors of these two are the frames that they handed back, which the transmitter has counted.
            "net_af_xdp" => (self.sockets.iter().map(sockets::xdp_drops).sum(), 0),
            "net_tap" => (counts.imissed, 0),
            _ => (counts.imissed, counts.oerrors),
        };
        Losses { overflowed, damaged: counts.ierrors, unsent }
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
        // An AF_XDP socket that outlived the port would keep the interface's queue from its next user.
        self.sockets.clear();
        // SAFETY: the queues hold the port, so nothing polls it or holds a buffer any more.
        unsafe {
            if *self.promiscuous.get_mut() {
                sys::rte_eth_promiscuous_disable(self.id);
            }
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
            sys::rte_mempool_free(self.pool.as_ptr());
        }
    }
}
