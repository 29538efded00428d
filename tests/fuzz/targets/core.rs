#![no_main]

use talkgate_tests::fuzz::CORE;

libfuzzer_sys::fuzz_target!(init: CORE.sow(), |input: &[u8]| (CORE.run)(input));
