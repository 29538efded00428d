#![no_main]

use talkgate_tests::fuzz::MEDIA;

libfuzzer_sys::fuzz_target!(init: MEDIA.sow(), |input: &[u8]| (MEDIA.run)(input));
