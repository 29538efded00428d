#![no_main]

use talkgate_tests::fuzz::SIP;

libfuzzer_sys::fuzz_target!(init: SIP.sow(), |input: &[u8]| (SIP.run)(input));
