//! The `Set-Cookie` parser, with dates, domains and paths.
#![no_main]

use shortbread::Context;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    let (jar, url) =
        (shortbread_fuzz::jar().build(), "https://www.shop.co.uk/a/b".parse().unwrap());
    let _ = jar.script_write(&url, line, &Context::default());
    let _ = jar.set_cookie(&url, line);
    assert!(jar.len() <= 1);
    shortbread_fuzz::check(&jar);
});
