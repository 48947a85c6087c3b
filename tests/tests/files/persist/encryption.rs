//! A file that is encrypted.

use std::fs;
use std::path::Path;

use shortbread::{CookieFiles, FileError, FileErrorKind, Format, Jar, PersistOptions};
use shortbread_tests::{capture_log, every_kind_of_cookie, fixture, sent};

use super::{InFlight, PAGE, new_file, receive};
use crate::empty_jar;

/// The bytes 0 to 31, which the fixture was encrypted with.
fn key() -> [u8; 32] {
    std::array::from_fn(|index| index as u8)
}

fn open(file: &Path, key: [u8; 32]) -> Result<Jar, FileError> {
    let jar = empty_jar();
    jar.persist_with(file, PersistOptions::new().encryption_key(key))?;
    Ok(jar)
}

#[test]
fn version_1_still_opens() {
    let (_folder, file) = new_file("cookies.bin");
    fs::copy(fixture("version-1.encrypted"), &file).unwrap();
    assert_eq!(open(&file, key()).unwrap().cookies(), every_kind_of_cookie());
}

#[test]
fn each_write_has_a_new_nonce_and_no_plain_text() {
    let (folder, file) = new_file("cookies.txt");
    let jar = open(&file, key()).unwrap();
    let nonces = ["session=s3cret-1", "session=s3cret-2", "session=s3cret-1"].map(|line| {
        receive(&jar, [line]);
        for entry in fs::read_dir(&folder).unwrap() {
            let text =
                String::from_utf8_lossy(&fs::read(entry.unwrap().path()).unwrap()).into_owned();
            assert!(!["s3cret", "session", "shop.test"].iter().any(|word| text.contains(word)));
        }
        fs::read(&file).unwrap()[16..40].to_vec()
    });
    assert!(nonces[0] != nonces[1] && nonces[1] != nonces[2] && nonces[0] != nonces[2]);
    assert_eq!(sent(&open(&file, key()).unwrap(), PAGE), "session=s3cret-1");
}

#[test]
fn processes_share_it_as_they_do_a_plain_file() {
    let (_folder, file) = new_file("cookies.bin");
    let [here, there] = [(); 2].map(|()| open(&file, key()).unwrap());
    receive(&there, ["sid=old; Max-Age=60"]);
    let slow = InFlight::start(&here);
    assert_eq!(slow.cookies, "sid=old");
    receive(&there, ["sid=new"]);
    slow.finish(&["sid=old; Max-Age=120", "lang=en"]);
    assert_eq!(sent(&there, PAGE), "sid=new; lang=en");
}

#[test]
fn a_wrong_key_no_key_or_a_key_for_a_plain_file_is_an_error_that_leaves_the_file() {
    let [(_folder, file), (_other, plain)] = ["cookies.bin", "cookies.json"].map(new_file);
    receive(&open(&file, key()).unwrap(), ["a=1"]);
    receive(&super::open(&plain).0, ["a=1"]);
    let before = [&file, &plain].map(|file| fs::read(file).unwrap());
    for (error, kind, advice) in [
        (open(&file, [9; 32]).unwrap_err(), FileErrorKind::WrongKey, "use the key that"),
        (Jar::new().persist(&file).unwrap_err(), FileErrorKind::Encrypted, "`encryption_key`"),
        (Jar::new().load(&file).unwrap_err(), FileErrorKind::Encrypted, "`encryption_key`"),
        (Format::for_path(&file).unwrap_err(), FileErrorKind::Encrypted, "`encryption_key`"),
        (Jar::new().save(&file, Format::Json).unwrap_err(), FileErrorKind::Encrypted, "plain text"),
        (open(&plain, key()).unwrap_err(), FileErrorKind::NotEncrypted, "`load` this one"),
    ] {
        assert_eq!(error.kind(), kind);
        assert!(error.to_string().contains(advice), "{error}");
    }
    assert_eq!([&file, &plain].map(|file| fs::read(file).unwrap()), before);

    let options = PersistOptions::new().encryption_key(key()).format(Format::Netscape);
    let error = Jar::new().persist_with(plain.with_extension("new"), options).unwrap_err();
    assert!(error.to_string().contains("both encrypted and in the netscape format"), "{error}");
}

#[test]
fn any_changed_added_or_missing_byte_is_an_error_that_leaves_the_file() {
    let (_folder, file) = new_file("cookies.bin");
    receive(&open(&file, key()).unwrap(), ["a=1"]);
    let whole = fs::read(&file).unwrap();
    let mut damaged = vec![[&whole[..], b"x"].concat()];
    for index in 0..whole.len() {
        damaged.push(whole.clone());
        damaged.last_mut().unwrap()[index] ^= 1;
        damaged.push(whole[..index.max(1)].to_vec());
    }
    for content in damaged {
        fs::write(&file, &content).unwrap();
        assert!(open(&file, key()).is_err());
        assert_eq!(fs::read(&file).unwrap(), content);
    }
}

#[test]
fn a_running_jar_neither_trusts_nor_overwrites_a_file_that_became_plain() {
    let (_folder, file) = new_file("cookies.bin");
    let (jar, forged) = (open(&file, key()).unwrap(), empty_jar());
    receive(&forged, ["sid=forged"]);
    forged.save_to(fs::File::create(&file).unwrap(), Format::Json).unwrap();
    let (_guard, log) = capture_log();
    receive(&jar, ["mine=s3cret"]);
    assert_eq!(sent(&jar, PAGE), "mine=s3cret");
    assert_eq!(super::saved(&file), "sid=forged");
    assert!(log().contains("is not encrypted"), "{}", log());
}

#[test]
fn the_key_is_in_no_debug_output() {
    let (_folder, file) = new_file("cookies.bin");
    let shown = [[0xAB; 32], [0xCD; 32]].map(|key| {
        let (options, jar) = (PersistOptions::new().encryption_key(key), Jar::new());
        fs::write(&file, "").unwrap();
        format!("{:?} {options:?} {jar:?}", jar.persist_with(&file, options.clone()).unwrap())
    });
    assert_eq!(shown[0], shown[1]);
}
