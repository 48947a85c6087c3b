//! Cookie files.

mod curl;
mod reading;
#[cfg(unix)]
mod saving;
mod writing;

use shortbread::{CookieFiles, Jar, LoadReport};
use shortbread_tests::TestClock;

#[global_allocator]
static ALLOCATOR: shortbread_tests::heap::Counting = shortbread_tests::heap::Counting;

fn empty_jar() -> Jar {
    TestClock::today().jar().build()
}

fn load(content: impl AsRef<[u8]>) -> (Jar, LoadReport) {
    let jar = empty_jar();
    let report = jar.load_from(content.as_ref()).unwrap();
    (jar, report)
}
