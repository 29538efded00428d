//! How the indexes appear in storage, which earlier releases have written too.

use crate::boundary::ClientId;
use crate::directory::{GroupIndex, MemberIndex, SiteGroupIndex};

#[test]
fn each_kind_of_client_keeps_its_stored_number_and_sorts_by_it() {
    let clients = [
        (ClientId::Local(7), 7),
        (ClientId::Focus(MemberIndex::Listed(0)), 0x4000_0000_0000_0000),
        (ClientId::Focus(MemberIndex::Listed(3)), 0x4000_0000_0000_0003),
        (ClientId::Focus(MemberIndex::Upstream), 0x4000_0000_ffff_ffff),
        (ClientId::guest(0x8000_0000_0000_0001), 0x8000_0000_0000_0001),
        (ClientId::guest(0x4000_0000_0000_0000), 0xc000_0000_0000_0000),
    ];
    for (client, number) in clients {
        assert_eq!(client.to_stored(), number);
        assert_eq!(ClientId::from_stored(number), client);
    }
    assert!(clients.is_sorted_by_key(|(client, _)| *client));
}

#[test]
fn rows_are_named_by_number() {
    assert_eq!(format!("{:?}", ClientId::Local(7)), "ClientId(7)");
    assert_eq!(format!("{:?}", GroupIndex::Site(SiteGroupIndex(2))), "GroupIndex(2)");
    assert_eq!(format!("{:?}", GroupIndex::Made(1)), "GroupIndex(16777217)");
}
