#![no_main]

use talkgate_tests::fuzz::TOKENS;

libfuzzer_sys::fuzz_target!(init: TOKENS.sow(), |input: &[u8]| (TOKENS.run)(input));
