//! What the daemon's history of calls reads in a SIP message, before the core has judged it.
//!
//! Both files are private to the daemon, and need nothing else of it.

#[path = "../../../firmware/daemon/src/watch/headers.rs"]
mod headers;
#[path = "../../../firmware/daemon/src/watch/mask.rs"]
mod mask;

pub(super) fn run(message: &[u8]) {
    let _ = mask::masked(message);
    let Some(head) = headers::Head::read(message) else { return };
    assert!(!head.first_word.is_empty() && !head.call_id.contains(&b'\n'));
    let _ = (head.target_dialog, head.audio_port(), head.far_end(true), head.far_end(false));
}
