//! Finds libdpdk, compiles the shim and generates the bindings.

use std::error::Error;
use std::path::PathBuf;
use std::process::Command;

const MISSING: &str = "DPDK 22.11 or later was not found. Install libdpdk-dev and pkg-config, \
                       or build with --no-default-features to have only the socket driver";

fn main() {
    if let Err(error) = build() {
        println!("cargo::error={error}");
    }
}

fn build() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    let flags = compiler_flags()?;
    // The shim holds DPDK's inline fast path, so it is optimised in every profile.
    cc::Build::new().file("shim/shim.c").flags(&flags).opt_level(3).warnings(false).try_compile("shim")?;
    // This comes second because the linker drops a shared library that nothing before it needs.
    pkg_config::Config::new().probe("libdpdk").map_err(|_| MISSING)?;

    if std::panic::catch_unwind(bindgen::clang_version).is_err() {
        return Err("libclang was not found. Install clang, or build with --no-default-features".into());
    }
    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(&flags)
        .allowlist_item("(shim|SHIM)_.*")
        .allowlist_function("rte_eal_cleanup|rte_strerror|rte_socket_id|rte_pktmbuf_(pool_create|free_bulk)")
        .allowlist_function("rte_mempool_free|rte_eal_(remote_launch|wait_lcore)|rte_get_next_lcore|rte_lcore_count")
        .allowlist_function("rte_mempool_avail_count|rte_eth_tx_done_cleanup|rte_eth_stats_get|rte_eth_dev_get_mtu")
        .allowlist_function("rte_eth_dev_rx_intr_(enable|disable|ctl_q_get_fd)")
        .allowlist_var("RTE_MAX_LCORE")
        .allowlist_function("rte_eth_(find_next|macaddr_get|[rt]x_queue_setup|(promiscuous|allmulticast)_(en|dis)able)")
        .allowlist_function("rte_eth_dev_(is_valid_port|info_get|configure|adjust_nb_rx_tx_desc|start|stop|close)")
        // Their layouts change between releases, so only the shim looks inside.
        .blocklist_type("rte_mbuf|rte_mempool")
        .no_default("shim_frame")
        .derive_default(true)
        .derive_debug(false)
        .generate_comments(false)
        .layout_tests(false)
        .use_core()
        .generate()?
        .write_to_file(PathBuf::from(std::env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}

/// Asks pkg-config itself, because the crate of that name drops `-march` and `-include`.
fn compiler_flags() -> Result<Vec<String>, Box<dyn Error>> {
    let program = std::env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
    let output = Command::new(program).args(["--cflags", "libdpdk >= 22.11"]).output();
    let output = output.ok().filter(|output| output.status.success()).ok_or(MISSING)?;
    Ok(String::from_utf8(output.stdout)?.split_whitespace().map(String::from).collect())
}
