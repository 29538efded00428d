//! Safe ownership of DPDK's environment, ports, pools and packets.
