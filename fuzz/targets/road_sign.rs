#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| signfleet::fuzzing::road_sign(data));
