//! Jars that share a file, as the tabs of one browser do.

use std::fs;
use std::sync::Arc;

use shortbread::{
    Context, Cookie, CookieFiles, CookieProvider, Format, Jar, Outcome, Refusal, WithCookies,
};
use shortbread_tests::server::Server;
use shortbread_tests::{TestClock, sent, set_cookies, sorted, url};

use super::{FORMATS, InFlight, PAGE, empty_file, new_file, open, receive, saved};

const RENEWAL: &str = "sid=old; Max-Age=7200";

#[tokio::test]
async fn every_client_sends_what_the_file_holds_now() {
    let (server, (_folder, file)) = (Server::http().await, new_file("cookies.json"));
    let ([(here, _), (there, _)], page) = ([open(&file), open(&file)], server.url("/", &[]));
    let builder = || reqwest::Client::builder().no_proxy();

    there.set_cookie(&url(&page), "sid=1").unwrap();
    builder().with_cookies(&here).unwrap().get(&page).send().await.unwrap();

    there.set_cookie(&url(&page), "sid=2").unwrap();
    let provider = Arc::new(CookieProvider::new(here.clone()));
    builder().cookie_provider(provider).build().unwrap().get(&page).send().await.unwrap();

    there.set_cookie(&url(&page), "sid=3").unwrap();
    let send_blocking = move || {
        use shortbread::blocking::WithCookies;
        let client = reqwest::blocking::Client::builder().no_proxy().with_cookies(&here).unwrap();
        client.get(&page).send().unwrap();
    };
    tokio::task::spawn_blocking(send_blocking).await.unwrap();
    assert_eq!(server.take_header("cookie"), ["sid=1", "sid=2", "sid=3"]);
}

#[test]
fn every_way_of_reading_the_jar_sees_another_processs_change() {
    let page = url(PAGE);
    let counts: [&dyn Fn(&Jar) -> usize; 9] = [
        &Jar::len,
        &|jar| jar.cookies().len(),
        &|jar| jar.cookies_for(&page).len(),
        &|jar| jar.get(&page, "a").into_iter().count(),
        &|jar| jar.cookie_header(&page).into_iter().count(),
        &|jar| jar.script_read(&page, &Context::default()).len() / "a=1".len(),
        &|jar| jar.explain(&page).sent().count(),
        &|jar| jar.duplicate().len(),
        &|jar| InFlight::start(jar).cookies.len() / "a=1".len(),
    ];
    for (index, count) in counts.iter().enumerate() {
        let (_folder, file) = new_file("cookies.json");
        let (here, _) = open(&file);
        assert_eq!(count(&here), 0);
        receive(&open(&file).0, ["a=1"]);
        assert_eq!(count(&here), 1, "way {index}");
    }
}

#[test]
fn a_second_write_with_the_same_size_time_and_inode_is_seen() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, _) = open(&file);
    receive(&jar, ["sid=aaa"]);
    assert_eq!(sent(&jar, PAGE), "sid=aaa");
    let time = fs::metadata(&file).unwrap().modified().unwrap();
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("aaa", "bbb")).unwrap();
    fs::File::options().write(true).open(&file).unwrap().set_modified(time).unwrap();
    assert_eq!(sent(&jar, PAGE), "sid=bbb");
}

#[test]
fn a_renewal_in_flight_undoes_neither_a_login_nor_a_logout() {
    for format in FORMATS {
        for (theirs, expected) in [("sid=new; Max-Age=3600", "sid=new"), ("sid=; Max-Age=0", "")] {
            let (_folder, file) = empty_file(format);
            let [(here, _), (there, _)] = [open(&file), open(&file)];
            receive(&there, ["sid=old; Max-Age=3600"]);
            let slow = InFlight::start(&here);
            receive(&there, [theirs]);
            // A later request has already brought the change into this jar.
            assert_eq!(InFlight::start(&here).cookies, expected);
            slow.finish(&[RENEWAL]);
            assert_eq!([saved(&file), sent(&here, PAGE)], [expected; 2], "{format}");
        }
    }
}

#[test]
fn a_renewal_that_waits_for_the_lock_loses_to_the_process_that_has_it() {
    let (_folder, file) = new_file("cookies.json");
    let (here, _) = open(&file);
    receive(&here, ["sid=old; Max-Age=3600"]);
    let held = super::hold_lock(&file);
    let mut response = InFlight::start(&here).answer(&[RENEWAL]);
    assert!(futures_util::FutureExt::now_or_never(&mut response).is_none());
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("old", "newer")).unwrap();
    drop(held);
    pollster::block_on(response).unwrap();
    assert_eq!([saved(&file), sent(&here, PAGE)], ["sid=newer"; 2]);
}

#[test]
fn a_renewal_that_loses_is_refused_with_its_cause() {
    let (_folder, file) = new_file("cookies.json");
    let (here, _) = open(&file);
    receive(&here, ["sid=old; Max-Age=3600"]);
    assert_eq!(sent(&here, PAGE), "sid=old");
    receive(&open(&file).0, ["sid=new"]);
    let report = here.receive_with_report(&url(PAGE), &set_cookies([RENEWAL]), &Context::default());
    assert_eq!(report.set_cookie()[0].outcome(), &Outcome::Refused(Refusal::StaleRenewal));
    assert_eq!(saved(&file), "sid=new");
}

#[test]
fn any_other_response_in_flight_wins() {
    for (late, expected) in [("sid=guest", "sid=guest"), ("sid=old; Max-Age=0", "")] {
        let (_folder, file) = new_file("cookies.json");
        let [(here, _), (there, _)] = [open(&file), open(&file)];
        receive(&there, ["sid=old"]);
        let slow = InFlight::start(&here);
        receive(&there, ["sid=new"]);
        slow.finish(&[late]);
        assert_eq!(saved(&file), expected);
    }
}

#[test]
fn a_change_back_to_the_value_of_a_stale_copy_is_saved() {
    let changes: [&dyn Fn(&Jar); 4] = [
        &|jar| jar.set_cookie(&url(PAGE), "lang=en").unwrap(),
        &|jar| jar.insert(&Cookie::new("www.shop.test", "lang", "en")).unwrap(),
        &|jar| InFlight::start(jar).finish(&["lang=en"]),
        &|jar| {
            assert_eq!(sent(jar, PAGE), "lang=fr");
            receive(jar, ["lang=en"]);
        },
    ];
    for (index, change) in changes.iter().enumerate() {
        let (_folder, file) = new_file("cookies.json");
        let (here, _) = open(&file);
        receive(&here, ["lang=en"]);
        receive(&open(&file).0, ["lang=fr"]);
        change(&here);
        assert_eq!(saved(&file), "lang=en", "change {index}");
    }
}

#[test]
fn a_paste_replaces_a_cookie_that_the_jar_had_not_seen() {
    let (_folder, file) = new_file("cookies.json");
    let (here, _) = open(&file);
    receive(&open(&file).0, ["sid=theirs; Domain=shop.test"]);
    assert_eq!(here.paste(&url(PAGE), "sid=pasted").stored(), 1);
    assert_eq!(saved(&file), "sid=pasted");
}

#[test]
fn a_sync_that_supersedes_a_pasted_cookie_keeps_the_real_one_with_its_identity() {
    let (_folder, file) = new_file("cookies.json");
    let [(here, handle), (there, _)] = [open(&file), open(&file)];
    assert_eq!(here.paste(&url(PAGE), "sid=pasted").stored(), 1);
    receive(&there, ["sid=wide; Domain=shop.test"]);
    receive(&there, ["sid=narrow"]);
    handle.sync().unwrap();
    handle.sync().unwrap();
    assert_eq!(saved(&file), "sid=narrow; sid=wide");
}

#[test]
fn a_renewal_outlasts_another_processs_cleanup_of_the_expired_row() {
    let (clock, (_folder, file)) = (TestClock::today(), new_file("cookies.json"));
    let [here, there] = [(); 2].map(|()| clock.jar().build());
    let behind = shortbread::PersistOptions::new().write_behind(true);
    let (handle, _) = (here.persist_with(&file, behind).unwrap(), there.persist(&file).unwrap());
    receive(&there, ["sid=old; Max-Age=10"]);
    receive(&here, [RENEWAL]);
    clock.wait(20);
    receive(&there, ["a=1"]);
    handle.sync().unwrap();
    assert_eq!(saved(&file), "a=1; sid=old");
}

#[test]
fn nobody_writes_back_an_old_session_or_undoes_a_logout() {
    for format in FORMATS {
        let (_folder, file) = empty_file(format);
        let (first, _) = open(&file);
        receive(&first, ["sid=old; SameSite=Strict"]);
        let (second, handle) = open(&file);

        receive(&first, ["sid=new; SameSite=Strict"]);
        receive(&second, ["lang=en"]);
        assert_eq!(saved(&file), "lang=en; sid=new", "{format}");
        assert_eq!(sent(&second, PAGE), "sid=new; lang=en", "{format}");

        receive(&first, ["cart=1"]);
        let same_site = first.get(&url(PAGE), "sid").unwrap().same_site();
        assert_eq!(same_site, Some(shortbread::SameSite::Strict), "{format}");
        receive(&first, ["sid=; Max-Age=0"]);
        receive(&second, ["lang=fr"]);
        assert_eq!(saved(&file), "cart=1; lang=fr", "{format}");

        assert_eq!(first.clear(), 2);
        handle.sync().unwrap();
        assert_eq!((saved(&file), second.len()), (String::new(), 0), "{format}");
        assert_eq!(Format::for_path(&file).unwrap(), format);
    }
}

#[test]
fn a_logout_also_removes_what_another_process_added_since_the_last_write() {
    let header = |name, value| shortbread_tests::headers(&[(name, value)]);
    let page = url(PAGE);
    let logouts: [&dyn Fn(&Jar); 7] = [
        &|jar| assert_eq!(jar.clear(), 1),
        &|jar| assert_eq!(jar.retain(|_| false), 1),
        &|jar| assert!(jar.remove(&Cookie::new("www.shop.test", "remember", ""))),
        &|jar| receive(jar, ["remember=; Expires=Thu, 01 Jan 1970 00:00:00 GMT"]),
        &|jar| jar.set_cookie(&page, "remember=; Max-Age=0").unwrap(),
        &|jar| jar.receive(&page, &header("delete-cookie", "\"remember\"")),
        &|jar| jar.receive(&page, &header("clear-site-data", "\"cookies\"")),
    ];
    for (index, log_out) in logouts.iter().enumerate() {
        let (_folder, file) = new_file("cookies.json");
        let [(here, _), (there, _)] = [open(&file), open(&file)];
        receive(&there, ["remember=1"]);
        log_out(&here);
        assert_eq!((saved(&file), here.len()), (String::new(), 0), "logout {index}");
    }
}

#[test]
fn a_session_that_the_server_only_repeats_is_not_written_back() {
    let (_folder, file) = new_file("cookies.json");
    let (here, _) = open(&file);
    receive(&here, ["sid=old"]);
    receive(&open(&file).0, ["sid=new"]);
    receive(&here, ["sid=old"]);
    assert_eq!(saved(&file), "sid=new");
}

#[test]
fn deleting_one_of_two_cookies_that_share_a_row_keeps_the_other() {
    for (format, new) in [
        (Format::Netscape, "sid=new; Secure; Partitioned"),
        (Format::CookieStore, "sid=new; Domain=www.shop.test"),
    ] {
        let (_folder, file) = empty_file(format);
        let (jar, _) = open(&file);
        receive(&jar, ["sid=old"]);
        receive(&jar, [new, "sid=; Max-Age=0"]);
        assert_eq!(saved(&file), "sid=new", "{format}");
    }
}

#[test]
fn a_pasted_row_that_is_replaced_on_loading_does_not_come_back_after_a_logout() {
    let (_folder, file) = new_file("cookies.txt");
    let rows = "# shortbread provisional cookie: sid\nwww.shop.test\tFALSE\t/\tFALSE\t0\tsid\told\n\
        .shop.test\tTRUE\t/\tFALSE\t0\tsid\tnew\n";
    fs::write(&file, rows).unwrap();
    receive(&open(&file).0, ["sid=; Domain=shop.test; Max-Age=0"]);
    assert_eq!(saved(&file), "");
}

#[test]
fn a_cookie_that_expires_or_is_evicted_here_leaves_a_newer_one_there() {
    let (clock, (_folder, file)) = (TestClock::today(), new_file("cookies.json"));
    let [here, there] = [(); 2].map(|()| clock.jar().max_cookies(2).build());
    here.persist(&file).unwrap();
    receive(&here, ["sid=old; Max-Age=10"]);
    there.persist(&file).unwrap();
    receive(&there, ["sid=new; Max-Age=1000"]);
    clock.wait(20);
    receive(&here, ["a=1"]);
    assert_eq!(saved(&file), "a=1; sid=new");

    clock.wait(1);
    receive(&here, ["a=2"]);
    clock.wait(1);
    receive(&there, ["sid=newer"]);
    clock.wait(1);
    receive(&here, ["b=1"]);
    assert_eq!(saved(&file), "b=1; sid=newer");
    assert_eq!(sorted(&sent(&here, PAGE)), "b=1; sid=newer");
}

#[test]
fn a_cookie_whose_partition_the_format_drops_is_still_replaced_and_deleted() {
    let (_folder, file) = new_file("cookies.txt");
    let [(first, handle), (second, _)] = [open(&file), open(&file)];
    receive(&first, ["sid=1; Secure; Partitioned"]);
    receive(&second, ["a=1"]);
    receive(&first, ["sid=2; Secure; Partitioned"]);
    assert_eq!(saved(&file), "a=1; sid=2");
    receive(&second, ["sid=3; Secure"]);
    handle.sync().unwrap();
    assert_eq!(sorted(&sent(&first, PAGE)), "a=1; sid=3");
}
