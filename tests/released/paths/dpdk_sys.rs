mod root {
    use dpdk_sys::{
        RTE_MAX_LCORE, SHIM_HEADROOM, SHIM_RSS_ADDRESSES, SHIM_RX_BY_RSS, SHIM_RX_UDP_CHECKSUM, SHIM_TX_UDP_CHECKSUM,
        rte_eal_cleanup, rte_eal_remote_launch, rte_eal_wait_lcore, rte_eth_allmulticast_disable,
        rte_eth_allmulticast_enable, rte_eth_dev_adjust_nb_rx_tx_desc, rte_eth_dev_close, rte_eth_dev_configure,
        rte_eth_dev_info_get, rte_eth_dev_is_valid_port, rte_eth_dev_start, rte_eth_dev_stop, rte_eth_find_next,
        rte_eth_macaddr_get, rte_eth_promiscuous_disable, rte_eth_promiscuous_enable, rte_eth_rx_queue_setup,
        rte_eth_tx_done_cleanup, rte_eth_tx_queue_setup, rte_get_next_lcore, rte_lcore_count, rte_mbuf, rte_mempool,
        rte_mempool_avail_count, rte_mempool_free, rte_pktmbuf_free_bulk, rte_pktmbuf_pool_create, rte_socket_id,
        rte_strerror, shim_allocate, shim_eal_init, shim_frame, shim_link_is_up, shim_log, shim_receive, shim_transmit,
    };
}
