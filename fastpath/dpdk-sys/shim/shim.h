/* What DPDK offers only as macros and inline functions, in calls that each handle a whole burst. */

#include <stdbool.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>

static const uint64_t SHIM_RX_UDP_CHECKSUM = RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
static const uint64_t SHIM_TX_UDP_CHECKSUM = RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
static const uint64_t SHIM_RSS_ADDRESSES = RTE_ETH_RSS_IP;
static const uint32_t SHIM_RX_BY_RSS = RTE_ETH_MQ_RX_RSS;
static const uint16_t SHIM_HEADROOM = RTE_PKTMBUF_HEADROOM;

/* The fields of an mbuf that Rust reads or sets. */
struct shim_frame {
	uint8_t *data;
	uint16_t length;
	/* Received: the port found the transport checksum good. */
	bool verified;
	/* To send: when not zero, the port finishes the UDP checksum behind headers of these lengths. */
	uint8_t link_header;
	uint8_t ip_header;
};

/* With `quiet`, what DPDK would print goes to the buffer behind shim_log. Returns a negative errno on failure. */
int shim_eal_init(int argc, char **argv, bool quiet);
const char *shim_log(void);

/* Does not wait for a link that is negotiating. Returns 1 for up, 0 for down, or a negative errno. */
int shim_link_is_up(uint16_t port);

/* Takes all `count` buffers or none. */
bool shim_allocate(struct rte_mempool *pool, struct rte_mbuf **mbufs, struct shim_frame *frames, uint16_t count);
uint16_t shim_receive(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, struct shim_frame *frames,
		      uint16_t count);
/* Returns how many the port took, and frees the others. */
uint16_t shim_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, const struct shim_frame *frames,
		       uint16_t count);
