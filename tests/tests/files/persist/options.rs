//! `persist_with`, and the jar's own settings.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use futures_util::FutureExt;
use shortbread::{CookieFiles, FileErrorKind, Format, Jar, PersistHandle, PersistOptions};
use shortbread_tests::{FORMAT_NAMES, TestClock, sent, sorted};

use super::{InFlight, PAGE, eventually, hold_lock, new_file, open, receive, saved};
use crate::empty_jar;

fn open_with(file: &Path, options: PersistOptions) -> (Jar, PersistHandle) {
    let jar = empty_jar();
    let handle = jar.persist_with(file, options).unwrap();
    (jar, handle)
}

#[test]
fn without_create_a_missing_file_is_an_error_and_nothing_is_made() {
    let ((folder, file), options) =
        (new_file("typo/cookies.json"), PersistOptions::new().create(false));
    let error = Jar::new().persist_with(&file, options.clone()).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::Io(ErrorKind::NotFound));
    assert!(error.to_string().contains("does not exist"), "{error}");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    receive(&open(&file).0, ["a=1"]);
    assert_eq!(sent(&open_with(&file, options).0, PAGE), "a=1");
}

#[test]
fn without_session_cookies_a_session_ends_with_the_program() {
    let (_folder, file) = new_file("cookies.json");
    let options = PersistOptions::new().session_cookies(false);
    let (jar, _) = open_with(&file, options.clone());
    receive(&jar, ["session=1", "kept=1; Max-Age=60", "demoted=1; Max-Age=60"]);
    receive(&jar, ["demoted=2"]);
    assert_eq!(saved(&file), "kept=1");

    receive(&open(&file).0, ["theirs=1"]);
    assert_eq!(sorted(&sent(&jar, PAGE)), "demoted=2; kept=1; session=1");
    let (next_run, handle) = open_with(&file, options);
    assert_eq!(sent(&next_run, PAGE), "kept=1");
    assert!(handle.load_report().to_string().contains("entry 2: it is a session cookie"));
    receive(&next_run, ["kept=2; Max-Age=60"]);
    assert_eq!(saved(&file), "kept=2; theirs=1");
}

#[test]
fn a_session_only_jar_adds_nothing_to_its_file_and_can_still_log_out() {
    let (_folder, file) = new_file("cookies.json");
    receive(&open(&file).0, ["sid=1; Max-Age=60"]);
    let (before, jar) =
        (fs::read(&file).unwrap(), TestClock::today().jar().session_only(true).build());
    receive(&jar, ["early=1; Max-Age=60"]);
    assert!(jar.persist(&file).unwrap().load_report().to_string().contains("session_only"));
    receive(&jar, ["sid=2; Max-Age=60", "late=1; Max-Age=60"]);
    assert_eq!(sorted(&sent(&jar, PAGE)), "early=1; late=1; sid=2");
    assert_eq!(fs::read(&file).unwrap(), before);
    receive(&jar, ["sid=; Max-Age=0"]);
    assert_eq!(saved(&file), "");
}

#[test]
fn with_write_behind_nothing_waits_and_the_change_is_written_soon_by_sync_or_on_drop() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, handle) = open_with(&file, PersistOptions::new().write_behind(true));
    let (_guard, log) = shortbread_tests::capture_log();
    let held = hold_lock(&file);
    receive(&jar, ["a=1"]);
    assert!(InFlight::start(&jar).answer(&["b=1"]).now_or_never().is_some());
    assert_eq!((saved(&file), log()), (String::new(), String::new()));
    drop(held);
    eventually(|| saved(&file) == "a=1; b=1");

    receive(&jar, ["a=2"]);
    handle.sync().unwrap();
    assert_eq!(saved(&file), "a=2; b=1");
    receive(&jar, ["a=3"]);
    drop((jar, handle));
    assert_eq!(saved(&file), "a=3; b=1");
}

#[test]
fn format_is_for_a_new_file_and_an_old_one_reports_that_it_keeps_its_own() {
    let (_folder, file) = new_file("state.txt");
    for (format, report) in [
        (Format::Playwright, ""),
        (Format::Json, "the file keeps its existing playwright format\n"),
    ] {
        let (jar, handle) = open_with(&file, PersistOptions::new().format(format));
        receive(&jar, [&format!("{format}=1")]);
        assert_eq!(handle.load_report().to_string(), report);
        assert_eq!(Format::for_path(&file).unwrap(), Format::Playwright);
    }
}

#[test]
fn each_format_is_kept_through_an_empty_jar_and_shared() {
    for name in FORMAT_NAMES {
        let ((_folder, file), format) = (new_file("cookies"), name.parse().unwrap());
        let options = PersistOptions::new().format(format);
        let [(here, _), (there, handle)] = [(); 2].map(|()| open_with(&file, options.clone()));
        assert_eq!(handle.load_report().to_string(), "", "{name}");
        for value in ["sid=1", "sid=2"] {
            receive(&there, [&format!("{value}; HttpOnly")]);
            assert_eq!(sent(&here, PAGE), value, "{name}");
            assert_eq!(Format::for_path(&file).unwrap(), format);
            here.clear();
            assert_eq!(sent(&there, PAGE), "", "{name}");
        }
    }
}

#[test]
fn our_own_damaged_file_is_to_be_restored_or_deleted() {
    let (_folder, file) = new_file("cookies.json");
    receive(&open(&file).0, ["a=1"]);
    let whole = fs::read_to_string(&file).unwrap();
    for damaged in [&whole[..60], &whole.replace("\"name\"", "name\"")] {
        fs::write(&file, damaged).unwrap();
        for error in [Jar::new().persist(&file).unwrap_err(), Jar::new().load(&file).unwrap_err()] {
            assert!(
                error.to_string().contains("restore it from a backup, or delete it"),
                "{error}"
            );
        }
    }
}
