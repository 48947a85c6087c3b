//! Every file reader.
#![no_main]

use shortbread::CookieFiles;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let jar = shortbread_fuzz::jar().build();
    match jar.load_from(file) {
        Ok(report) => assert!(report.to_string().is_ascii() && jar.len() <= report.loaded()),
        Err(_) => assert!(jar.is_empty()),
    }
    shortbread_fuzz::check(&jar);
});
