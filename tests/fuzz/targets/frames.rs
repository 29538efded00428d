#![no_main]

use talkgate_tests::fuzz::FRAMES;

libfuzzer_sys::fuzz_target!(init: FRAMES.sow(), |input: &[u8]| (FRAMES.run)(input));
