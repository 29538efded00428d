//! The group call again, with the daemon on several queues of the veth.

use serde_json::Value;

use crate::gateway::{Driver, Family};
use crate::group_call::call_on_cores;
use crate::process::in_own_network;

/// The three handsets' legs have three different homes, and each talks in turn: 50, 25 and 25 packets.
fn each_handset_has_a_core(family: Family) {
    let status = call_on_cores(3, Driver::Dpdk, family);
    let by_core = |name: &str| -> Vec<u64> {
        let count = |core: &Value| core[name].as_u64().unwrap();
        let mut counts: Vec<_> = status["fast_path_cores"].as_array().unwrap().iter().map(count).collect();
        counts.sort_unstable();
        counts
    };
    assert_eq!(by_core("voice_forwarded"), [25, 25, 50], "{status}");
    // Each packet went to both other cores, so no listener shared one with the talker.
    assert!(by_core("relayed").iter().zip([25, 25, 50]).all(|(&relayed, voice)| relayed >= 2 * voice), "{status}");
    assert!(by_core("floor_to_core")[0] > 0, "{status}");
    assert_eq!(by_core("sip_to_core")[..2], [0, 0], "{status}");

    let total = &status["fast_path"];
    assert_eq!([&total["voice_forwarded"], &total["open_legs"]], [100, 3]);
    assert_eq!([&total["relay_failed"], &total["drop_handover_queue_full"], &total["send_unresolved"]], [0; 3]);
}

#[test]
fn three_cores_over_ipv4() {
    in_own_network(|| each_handset_has_a_core(Family::V4));
}

#[test]
fn three_cores_over_ipv6() {
    in_own_network(|| each_handset_has_a_core(Family::V6));
}
