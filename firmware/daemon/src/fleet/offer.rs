//! Shows this gateway to other agencies, for as long as its operator offers them aid.

use fleet::{Folder, neighbours::Advertiser};

use super::Member;

/// Takes up the offer that the state folder holds now.
pub(super) fn follow(advertiser: &mut Advertiser, member: &Member) {
    let (core, offer) = (&member.site.core, Folder::new(&member.site.state_dir).offer());
    let outcome = offer.and_then(|offer| advertiser.advertise(core.address, &core.domain, offer));
    let text = |error| format!("the neighbours cannot see this gateway's offer: {error:#}");
    member.faults.set(("fleet", "offer"), outcome.err().map(text));
}
