use std::sync::mpsc;

use shortbread::{Cause, Cookie, Jar};
use shortbread_tests::{TestClock, headers, sent, set_cookies, url};

const SHOP: &str = "https://shop.test/";

#[test]
fn each_change_comes_with_its_cause() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies(2).build();
    let (sender, heard) = mpsc::channel();
    let subscription = jar.subscribe(move |change| {
        sender
            .send(format!("{:?} {}", change.cause(), change.cookie().name_str().unwrap()))
            .unwrap();
    });
    let after = |lines: &[(&str, &str)]| {
        jar.receive(&url(SHOP), &headers(lines));
        heard.try_iter().collect::<Vec<_>>()
    };
    assert_eq!(after(&[("set-cookie", "a=1")]), ["Set a"]);
    assert_eq!(after(&[("set-cookie", "a=1")]), [""; 0], "nothing differs");
    assert_eq!(after(&[("set-cookie", "a=1; HttpOnly")]), ["Replaced a"]);
    assert_eq!(
        after(&[("set-cookie", "a=2"), ("delete-cookie", "\"a\"")]),
        ["DeleteCookie a", "Set a"]
    );
    assert_eq!(
        after(&[("set-cookie", "b=1; Max-Age=5"), ("set-cookie", "c=1")]),
        ["Set b", "Set c", "Evicted a"]
    );
    clock.wait(5);
    assert_eq!(sent(&jar, SHOP), "c=1");
    assert_eq!(after(&[("set-cookie", "c=; Max-Age=0")]), ["Expired b", "Expired c"]);
    assert_eq!(
        after(&[("set-cookie", "d=1"), ("clear-site-data", "\"cookies\"")]),
        ["Set d", "ClearSiteData d"]
    );
    jar.set_cookie(&url(SHOP), "e=1").unwrap();
    jar.clear();
    assert_eq!(after(&[]), ["Set e", "Cleared e"]);
    drop(subscription);
    assert_eq!(after(&[("set-cookie", "f=1")]), [""; 0]);
}

#[test]
fn a_listener_may_use_the_jar() {
    let jar = Jar::new();
    let inner = jar.clone();
    let _subscription = jar.subscribe(move |change| {
        if change.cause() == Cause::Set && change.cookie().name() == b"a" {
            let seen = sent(&inner, SHOP).replace("; ", "+");
            inner.insert(&Cookie::new("shop.test", "saw", seen)).unwrap();
            drop(inner.subscribe(|_| {}));
        }
    });
    jar.receive(&url(SHOP), &set_cookies(["a=1", "b=2"]));
    assert_eq!(sent(&jar, SHOP), "a=1; b=2; saw=a=1+b=2");
}

#[test]
fn a_listener_that_panics_harms_neither_the_jar_nor_other_listeners() {
    let jar = Jar::new();
    let (sender, heard) = mpsc::channel();
    let _first = jar.subscribe(|_| panic!("a listener's bug"));
    let _second = jar.subscribe(move |change| sender.send(change.cause()).unwrap());
    jar.receive(&url(SHOP), &set_cookies(["a=1", "b=2"]));
    assert_eq!(heard.try_iter().count(), 2);
    assert_eq!((jar.len(), sent(&jar, SHOP).as_str()), (2, "a=1; b=2"));
}
