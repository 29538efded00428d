#include "shim.h"

#include <stdio.h>

#include <rte_cycles.h>
#include <rte_log.h>

/* A full transmit queue is offered the rest of a burst until it has taken nothing for this long. */
#define PATIENCE_US 200

/* Once this is full, later lines are lost. The last byte stays zero. */
static char log_text[8192];

int shim_eal_init(int argc, char **argv, bool quiet)
{
	FILE *out = stdout;
	FILE *log = quiet ? fmemopen(log_text, sizeof(log_text) - 1, "w") : NULL;

	if (log != NULL) {
		setbuf(log, NULL);
		rte_openlog_stream(log);
		rte_log_set_global_level(RTE_LOG_ERR);
		/* Usage, fatal errors and later libbpf bypass the log. Swapping C's streams leaves Rust's output alone. */
		stdout = stderr = log;
	}
	int result = rte_eal_init(argc, argv);
	stdout = out;
	return result < 0 ? -(rte_errno ? rte_errno : EINVAL) : 0;
}

const char *shim_log(void)
{
	return log_text;
}

int shim_link_is_up(uint16_t port)
{
	struct rte_eth_link link;
	int result = rte_eth_link_get_nowait(port, &link);

	return result < 0 ? result : link.link_status == RTE_ETH_LINK_UP;
}

bool shim_allocate(struct rte_mempool *pool, struct rte_mbuf **mbufs, struct shim_frame *frames, uint16_t count)
{
	if (rte_mempool_get_bulk(pool, (void **)mbufs, count) != 0)
		return false;
	/* A pool's buffer is one segment with one user. Of the rest, a driver reads only what the flags name. */
	for (uint16_t i = 0; i < count; i++) {
		mbufs[i]->data_off = RTE_PKTMBUF_HEADROOM;
		mbufs[i]->ol_flags = 0;
		frames[i] = (struct shim_frame){ .data = (uint8_t *)mbufs[i]->buf_addr + RTE_PKTMBUF_HEADROOM };
	}
	return true;
}

uint16_t shim_receive(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, struct shim_frame *frames,
		      uint16_t count)
{
	count = rte_eth_rx_burst(port, queue, mbufs, count);
	for (uint16_t i = 0; i < count; i++)
		frames[i] = (struct shim_frame){
			.data = rte_pktmbuf_mtod(mbufs[i], uint8_t *),
			.length = mbufs[i]->data_len,
			.verified = (mbufs[i]->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD,
		};
	return count;
}

uint16_t shim_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, const struct shim_frame *frames,
		       uint16_t count)
{
	for (uint16_t i = 0; i < count; i++) {
		struct rte_mbuf *mbuf = mbufs[i];
		const struct shim_frame *frame = &frames[i];

		mbuf->pkt_len = mbuf->data_len = frame->length;
		if (frame->ip_header != 0) {
			bool ipv6 = frame->data[frame->link_header] >> 4 == 6;

			mbuf->tx_offload = 0;
			mbuf->l2_len = frame->link_header;
			mbuf->l3_len = frame->ip_header;
			mbuf->ol_flags |= RTE_MBUF_F_TX_UDP_CKSUM | (ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4);
			/* Some ports want another seed than the pseudo-header's sum. */
			(void)rte_eth_tx_prepare(port, queue, &mbufs[i], 1);
		}
	}

	uint16_t sent = rte_eth_tx_burst(port, queue, mbufs, count);
	for (unsigned waited = 0; sent < count && waited < PATIENCE_US; waited += 10) {
		rte_delay_us_block(10);
		uint16_t more = rte_eth_tx_burst(port, queue, mbufs + sent, count - sent);

		sent += more;
		if (more > 0)
			waited = 0;
	}
	if (sent < count)
		rte_pktmbuf_free_bulk(mbufs + sent, count - sent);
	return sent;
}
