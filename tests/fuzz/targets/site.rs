#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Without a slash, the site can name no file of this machine.
    let text: Vec<u8> = input.iter().copied().filter(|&byte| byte != b'/').collect();
    if let Err(problem) = talkgate::Site::parse("absent/site.toml".as_ref(), &text) {
        let said = problem.to_string();
        assert!(said.starts_with("absent/") && !said.contains('\n'), "{said:?}");
    }
});
