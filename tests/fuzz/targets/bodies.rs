#![no_main]

use talkgate_tests::fuzz::BODIES;

libfuzzer_sys::fuzz_target!(init: BODIES.sow(), |input: &[u8]| (BODIES.run)(input));
