#![no_main]

libfuzzer_sys::fuzz_target!(|query: &[u8]| {
    let (names, address) = (["e7.example".to_owned()], [0x2001, 0xdb8, 0, 0, 0, 0, 0, 1u16].into());
    if let Some(answer) = web::dns::answer(query, &names, [address]) {
        assert!(answer.bytes.len() <= query.len() + 28 && answer.bytes[..2] == query[..2]);
        // Two gateways must not keep each other busy.
        assert!(web::dns::answer(&answer.bytes, &names, [address]).is_none());
    }
});
