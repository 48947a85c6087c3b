//! The record that SQLite and Redis hold for a site. Its reader is private, so it is compiled in.
#![no_main]

#[path = "../../../crates/shortbread-store/src/stored/record.rs"]
mod record;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(cookies) = record::decode(bytes) else { return };
    assert_eq!(record::decode(&record::encode(&cookies)).unwrap().len(), cookies.len());
    let jar = shortbread_fuzz::jar().build();
    cookies.iter().for_each(|cookie| drop(jar.insert(cookie)));
    assert_eq!(record::decode(&record::encode(&jar.cookies())).unwrap(), jar.cookies());
    shortbread_fuzz::check(&jar);
});
