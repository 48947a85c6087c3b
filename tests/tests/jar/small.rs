//! A jar starts small, and takes on shards when it needs them.

use std::thread;

use reqwest::cookie::CookieStore;
use shortbread::Jar;
use shortbread_tests::{TestClock, heap, sent, set_cookies, url};

#[test]
fn a_small_jar_takes_less_heap_than_reqwests_at_every_size() {
    drop(Jar::new());
    assert!(heap::measure(Jar::new).1.kept <= 256);

    let response = set_cookies(["sid=0123456789abcdef; HttpOnly", "lang=en", "theme=dark; Path=/"]);
    for sites in [1, 2, 8, 64, 65, 100] {
        let pages: Vec<_> =
            (0..sites).map(|n| url(&format!("https://www.site{n}.test/"))).collect();
        let (_jar, ours) = heap::measure(|| {
            let jar = Jar::new();
            for page in &pages {
                jar.receive(page, &response);
                jar.cookie_header(page).unwrap();
            }
            jar
        });
        let (_jar, theirs) = heap::measure(|| {
            let jar = reqwest::cookie::Jar::default();
            pages.iter().for_each(|page| jar.set_cookies(&mut response.values(), page));
            jar
        });
        assert!(ours.kept < theirs.kept, "{sites} sites: {ours:?} against {theirs:?}");
    }
}

#[test]
fn growing_keeps_expiry_and_the_order_of_eviction() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies(100).build();
    let site = |n| format!("https://site{n}.test/");
    for n in 0..100 {
        let life = if n == 5 { 200 } else { 9_000 };
        jar.set_cookie(&url(&site(n)), format!("n={n}; Max-Age={life}")).unwrap();
        // The second of these is served from the cache, before the jar grows.
        if n == 10 || n == 20 {
            assert_eq!(sent(&jar, &site(0)), "n=0");
        }
        clock.wait(1);
    }
    clock.wait(200);
    assert_eq!(jar.len(), 99);
    (100..116).for_each(|n| jar.set_cookie(&url(&site(n)), "n=new").unwrap());
    let gone: Vec<_> = (0..116).filter(|&n| jar.get(&url(&site(n)), "n").is_none()).collect();
    assert_eq!(gone, (1..=16).collect::<Vec<_>>());
}

#[test]
fn no_cookie_is_lost_or_hidden_while_threads_make_it_grow() {
    for _ in 0..200 {
        let jar = Jar::new();
        let fill = |thread| {
            for n in 0..30 {
                let site = format!("https://t{thread}n{n}.test/");
                jar.set_cookie(&url(&site), "a=1").unwrap();
                assert_eq!(sent(&jar, &site), "a=1");
            }
        };
        thread::scope(|scope| (0..3).for_each(|n| drop(scope.spawn(move || fill(n)))));
        assert_eq!((jar.len(), jar.cookies().len()), (90, 90));
    }
}
