//! Firefox's database with its log. The input is a list of edits to a real log, whose checksums are
//! then made right, since no random log would get past them.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use shortbread::CookieFiles;
use tempfile::TempDir;

const DATABASE: &[u8] =
    include_bytes!("../../fixtures/cookie-files/as-found/firefox-running/cookies.sqlite");
const LOG: &[u8] =
    include_bytes!("../../fixtures/cookie-files/as-found/firefox-running/cookies.sqlite-wal");
const FRAME_BYTES: usize = 24 + 32_768;

static PROFILE: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("cookies.sqlite"), DATABASE).unwrap();
    folder
});

libfuzzer_sys::fuzz_target!(|edits: &[u8]| {
    let mut log = LOG.to_vec();
    for edit in edits.chunks_exact(3) {
        // A frame's headers are at its start, and its rows at its end.
        let offset = isize::from(i16::from_le_bytes([edit[0], edit[1]]) >> 5);
        let boundary = 32 + FRAME_BYTES * usize::from(edit[0] & 1);
        log[(boundary as isize + offset).rem_euclid(LOG.len() as isize) as usize] = edit[2];
    }
    mend_checksums(&mut log);
    fs::write(PROFILE.path().join("cookies.sqlite-wal"), log).unwrap();
    let jar = shortbread_fuzz::jar().build();
    let result = jar.load(PROFILE.path().join("cookies.sqlite"));
    assert!(result.is_ok() || jar.is_empty());
    assert!(edits.len() >= 3 || jar.len() == 7, "the unedited log must load");
    shortbread_fuzz::check(&jar);
});

fn mend_checksums(log: &mut [u8]) {
    let mut sum = [0_u32; 2];
    let mut add = |bytes: &[u8]| {
        for (index, word) in bytes.chunks_exact(4).enumerate() {
            let word = u32::from_le_bytes(word.try_into().unwrap());
            sum[index % 2] = sum[0].wrapping_add(sum[1]).wrapping_add(word);
        }
        sum.map(u32::to_be_bytes).concat()
    };
    let (header, frames) = log.split_at_mut(32);
    let checksum = add(&header[..24]);
    header[24..].copy_from_slice(&checksum);
    for frame in frames.chunks_exact_mut(FRAME_BYTES) {
        add(&frame[..8]);
        let checksum = add(&frame[24..]);
        frame[16..24].copy_from_slice(&checksum);
    }
}
