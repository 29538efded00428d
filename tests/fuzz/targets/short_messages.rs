#![no_main]

use talkgate_tests::fuzz::SHORT_MESSAGES;

libfuzzer_sys::fuzz_target!(init: SHORT_MESSAGES.sow(), |input: &[u8]| (SHORT_MESSAGES.run)(input));
